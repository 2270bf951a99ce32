"""`keypulse`, with a timer on its event loop. On SIGUSR1 it prints the most that the timer was late."""

import asyncio
import signal

from keypulse.gateway.cli.main import main

PERIOD = 0.002


class Policy(asyncio.DefaultEventLoopPolicy):
    longest = 0.0

    def new_event_loop(self):
        loop = super().new_event_loop()
        loop.call_soon(self._tick, loop, None)
        loop.add_signal_handler(signal.SIGUSR1, self._report)
        return loop

    def _tick(self, loop, due):
        now = loop.time()
        self.longest = max(self.longest, now - (due or now))
        loop.call_at(now + PERIOD, self._tick, loop, now + PERIOD)

    def _report(self):
        print(f"longest pause: {self.longest * 1000:.1f}", flush=True)
        self.longest = 0.0


if __name__ == "__main__":
    asyncio.set_event_loop_policy(Policy())
    main()
