"""What recording costs: the same calls with no recorder, and with two. It fails if a recording has a gap."""

import argparse
import asyncio
from contextlib import ExitStack, closing

from keypulse.gateway.lab.recorder import Recorder
from keypulse.gateway.service.host.limits import take_all_files
from tests.bench.load import gateway
from tests.bench.world import CHANNELS

CASES = {
    "no recorder": (0, ""),
    "two recorders": (2, ""),
    "two, mixed": (2, 'streams = "mixed"'),
    "two, SRTP": (2, 'srtp = "always"'),
}


async def measure(spans, seconds, count, setting):
    with ExitStack() as exits:
        recorders = [exits.enter_context(closing(Recorder())) for _ in range(count)]
        for each in recorders:
            await each.start()
        sections = (f'[recorders.r{n}]\nuri = "{each.uri}"\n{setting}\n' for n, each in enumerate(recorders))
        async with gateway(spans, settings="".join(sections)) as ours:
            await ours.fill(spans * CHANNELS)
            cost = await ours.cost(seconds)
            for each in recorders:
                streams = [stream for session in each.sessions for stream in session.streams]
                assert len(each.sessions) == spans * CHANNELS, "a session was begun again"
                assert all(len(one.packets) > 50 * seconds and not one.gaps for one in streams), (
                    "audio is missing"
                )
            return cost


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.recording", description=__doc__)
    parser.add_argument("--spans", type=int, default=4)
    parser.add_argument("--seconds", type=int, default=15)
    chosen = parser.parse_args()
    take_all_files()
    for name, case in CASES.items():
        cost = asyncio.run(measure(chosen.spans, chosen.seconds, *case))
        print(f"{name:14} {cost.cpu:5.1f}% of a core  {cost.memory:4.0f} MB", flush=True)


if __name__ == "__main__":
    main()
