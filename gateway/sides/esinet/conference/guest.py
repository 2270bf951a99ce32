"""A party that a bridge is asked to add, as a leg with no audio of its own.

| Before the party has been rung, the bridge      | Then                                              |
|-------------------------------------------------|---------------------------------------------------|
| Refuses the REFER, hangs up, or is silent       | The leg fails so that the gateway calls the party |
| Reports 408 or 5xx, which may be its own        | The same                                          |
| Reports any other failure, which is the party's | The leg is released with that cause               |

A call that the bridge may still be placing is taken back, so that the party does not get two.
"""

from collections.abc import Callable

from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Answered, Cause, Leg, Progress, Released, Setup
from keypulse.gateway.sides.esinet.causes import cause_for
from keypulse.gateway.sides.esinet.conference.desk import Desk
from keypulse.gateway.sides.esinet.conference.focus import Focus
from keypulse.gateway.sides.esinet.referral import on_behalf, refer_to
from keypulse.sip.content.roster import Presence, identity
from keypulse.sip.edge.refer import LoneRefer, with_request

_STATUS = {Presence.CALLED: 100, Presence.RINGING: 180, Presence.CONNECTED: 200}


class Guest(Leg):
    """`on_end` is called when the bridge no longer has it, or is no longer to."""

    remote = True

    def __init__(self, desk: Desk, target: str, setup: Setup, on_end: Callable[[], None]) -> None:
        super().__init__(target)
        self.over = False
        self._desk = desk
        self._setup = setup
        self._on_end = on_end
        self._focus: Focus | None = None
        self._refer: LoneRefer | None = None
        self._status = 0
        """The furthest that the bridge's call has got."""
        self._presence = Presence.GONE
        self._timer = Timer()

    def invite(self, focus: Focus) -> None:
        if self.over or self._focus:
            return
        self._focus, self._presence = focus, focus.roster.presence([identity(self.name)])
        self._refer = refer = self._send(refer_to(self.name, self._setup))
        refer.on_status, refer.on_refused = self._advance, self._fail
        self._timer.start(self._desk.settings.wait, lambda: self._fail("it reported nothing of the REFER"))

    def follow_roster(self) -> None:
        """Only a change counts, since the same party may have been in the conference before.

        A state that lists nobody, not even the gateway, tells nothing.
        """
        if self.over or not (self._focus and self._focus.roster.present):
            return
        before, self._presence = self._presence, self._focus.roster.presence([identity(self.name)])
        if self._presence is before or not self._focus.informed:
            return
        if self._presence in _STATUS:
            self._advance(_STATUS[self._presence])
        elif self._presence is Presence.GONE and self._status == 200:
            self._desk.note(f"{self.name} left the conference")
            self._end(Cause.NORMAL)

    def give_up(self) -> None:
        """There is no conference for it, or none any longer."""
        self._end(Cause.NORMAL if self._status > 100 else Cause.FACILITY_REJECTED)

    def _clear(self, cause: int) -> None:
        if not self.over:
            self._take_back()
            self._end(cause)

    def _advance(self, status: int) -> None:
        if self.over or self._status >= 200 or status <= self._status:
            return
        assert self._focus
        if status >= 300:
            self._refused(status)
            return
        self._status = min(status, 200)
        if status == 100:
            self._timer.start(self._desk.settings.ring_wait, lambda: self._fail("it reported no ringing"))
        else:
            self._timer.cancel()
            self._desk.worked(self._focus.name)
        self._report(Answered() if status >= 200 else Progress(ringing=status > 100, audio=False))

    def _refused(self, status: int) -> None:
        if self._status <= 100 and (status == 408 or status // 100 == 5):
            self._desk.note(f"the bridge could not reach {self.name}: {status}", warning=True)
            self.give_up()
        else:
            self._end(cause_for(status))

    def _fail(self, why: str) -> None:
        assert self._focus
        if not self.over and self._status <= 100:
            self._desk.failed(self._focus.name, why)
            self._take_back()
            self.give_up()

    def _take_back(self) -> None:
        """A slow bridge may start the call later still, and an answer may cross the CANCEL."""
        asked = set[str]()

        def drop(status: int) -> None:
            if 0 < status < 300 and (method := "BYE" if status >= 200 else "CANCEL") not in asked:
                asked.add(method)
                request = self._send(with_request(self.name, {"method": method}))
                request.on_refused = request.on_failed = lambda why: refused(method, why)

        def refused(method: str, why: str) -> None:
            if method == "CANCEL":
                drop(200)
            else:
                self._desk.note(f"the bridge may not have dropped {self.name}: {why}", warning=True)

        if self._refer:
            self._refer.on_status = drop
            drop(self._status or 100 * self._refer.accepted)

    def _send(self, target: str) -> LoneRefer:
        assert self._focus
        return self._focus.refer(target, on_behalf(self._setup, self._desk.sip.domain))

    def _end(self, cause: int) -> None:
        if not self.over:
            self.over = True
            self._timer.cancel()
            if self._refer:
                self._refer.close()
            self._report(Released(cause))
            self._on_end()
