"""Makes a conference for a call that has none, and moves the caller into it (RFC 4579 sections 5.4, 5.10).

Only the caller's own BYE shows that it has moved, so its dialog is kept until then. And a bridge that has
been asked to take the caller may do so late, so its dialog is kept until it no longer can.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

from keypulse.dsp.terminal import BACKLOG
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Setup
from keypulse.gateway.sides.esinet.conference.desk import Desk
from keypulse.gateway.sides.esinet.conference.focus import Focus
from keypulse.gateway.sides.esinet.leg import SipLeg
from keypulse.gateway.sides.esinet.referral import on_behalf, referrer
from keypulse.sip.content.roster import Presence
from keypulse.sip.dialog import Confirmed, Dialog, DialogEvent, Ended, Hop, Noted
from keypulse.sip.edge.refer import LoneRefer, with_request
from keypulse.sip.edge.relay import Relay
from keypulse.sip.languages import Languages
from keypulse.sip.text.channel import TextState


class AdHoc:
    """`on_outcome` is told, once, whether the caller is in. `identities` are the caller's."""

    def __init__(
        self,
        desk: Desk,
        leg: SipLeg,
        identities: Collection[str],
        setup: Setup,
        on_outcome: Callable[[bool], None],
    ) -> None:
        assert desk.settings.application
        self.focus: Focus | None = None
        self.decided = self.over = False
        self._desk = desk
        self._leg = leg
        self._identities = identities
        self._headers = on_behalf(setup, desk.sip.domain)
        self._on_outcome = on_outcome
        self._name = desk.settings.application
        self._refer: LoneRefer | None = None
        self._moved = self._confirmed = False
        self._early_text = ""
        """What came by way of the bridge before the caller's BYE did."""
        self._timer = Timer()
        self._dialog = self._dial(desk.hops.to(self._name), referrer(setup, desk.sip.domain))
        if setup.caller.languages:
            self._dialog.languages = Languages(setup.caller.languages)
        self._await("it did not answer the INVITE")

    def close(self) -> None:
        """Once the caller's leg has the bridge's dialog, that and the focus are no longer ours."""
        if self.over:
            return
        self.over, self._leg.successor = True, None
        self._timer.cancel()
        if self._refer:
            self._refer.close()
        if not self._moved:
            self._dialog.release()
            if self.focus:
                self.focus.close()

    def follow_roster(self) -> None:
        assert self.focus
        if self.over:
            return
        if self._refer:
            self._settle()
        elif self.focus.informed:
            self._refer_caller(self.focus)
        elif self.focus.trouble:
            self._abandon(self.focus.trouble)

    @property
    def _listed(self) -> bool:
        return bool(self.focus and self.focus.roster.presence(self._identities) >= Presence.LISTED)

    def _dial(self, hop: Hop, sender: str) -> Dialog:
        """The application is one that the configuration names, so it may name any bridge."""
        dialog = self._desk.agent.dial(
            hop.target,
            from_=sender,
            headers=[("P-Asserted-Identity", sender), *(h for h in self._headers if h[0] != "Referred-By")],
            credentials=hop.credentials,
            redirect=lambda uri: replace(self._desk.hops.to(uri), request_uri=None, readdressed=True),
        )
        dialog.listener, dialog.tracer = self._on_dialog, self._desk.trace
        dialog.text.on_text = self._keep_text
        dialog.text.srtp_only = self._leg.dialog.text.srtp_only
        if self._leg.dialog.text.state is TextState.OPEN:
            dialog.text.offer()
        return dialog

    def _keep_text(self, text: str) -> None:
        self._early_text = (self._early_text + text)[:BACKLOG]

    def _on_dialog(self, event: DialogEvent) -> None:
        match event:
            case Confirmed():
                self._enter()
            case Ended(status, _, reason):
                self._abandon("it hung up" if status == 200 else f"INVITE: {status} {reason[:120]}")
            case Noted(text, warning):
                self._desk.note(text, warning=warning)

    def _enter(self) -> None:
        dialog = self._dialog
        assert isinstance(dialog, Relay)
        assert dialog.wire
        if not dialog.wire.far.is_focus:
            self._abandon("what answered is not a focus")
        elif self._leg.dialog.text.state is TextState.OPEN and dialog.text.state is not TextState.OPEN:
            self._abandon("it does not carry the caller's text")
        else:
            self.focus = Focus(self._desk, dialog, self._name, self.follow_roster)
            self._await("it sent no conference state")

    def _refer_caller(self, focus: Focus) -> None:
        """The tags are named as the caller has them (RFC 3891 section 3); the header's, as we do."""
        old = self._leg.dialog
        assert isinstance(old, Relay)
        assert old.wire
        far, headers = old.wire.far, self._headers
        if self._desk.settings.replaces_header:
            headers = [*headers, ("Replaces", f"{old.call_id};to-tag={old.key};from-tag={far.tag}")]
        replaces = ("Replaces", f"{old.call_id};to-tag={far.tag or 0};from-tag={old.key}")
        self._refer = focus.refer(with_request(far.target, {}, [replaces]), headers)
        self._refer.on_status, self._refer.on_refused = self._on_status, self._on_refusal
        self._refer.on_failed = self._on_failure
        self._leg.successor = self._take_over
        self._timer.start(self._desk.settings.wait, self._run_out)

    def _take_over(self) -> None:
        """The caller has sent BYE: because it has moved, or because it has hung up."""
        self._moved, self._leg.successor = True, None
        self._timer.start(0 if self._confirmed else self._desk.settings.wait, self._run_out)
        self._leg.move_to(self._dialog, lambda: self._early_text)

    def _on_status(self, status: int) -> None:
        self._confirmed = status // 100 == 2
        self._settle()

    def _on_refusal(self, why: str) -> None:
        """A BYE that came meanwhile was a hang-up."""
        if self._moved and not (self.over or self._listed):
            self._decide(False)
            self.close()
            self._leg.hang_up()
        elif not self._moved:
            self._abandon(why)

    def _on_failure(self, why: str) -> None:
        """The caller may be one that cannot be moved, which is no fault of the bridge's."""
        if not (self._moved or self.decided or self.over):
            self._desk.note(f"the bridge could not take the caller over: {why}", warning=True)
            self._decide(False)
        self._on_refusal(why)

    def _settle(self) -> None:
        if self._moved and self._confirmed and not self.over:
            self._succeed()

    def _run_out(self) -> None:
        if self._confirmed and self._listed and not self._moved:
            self._take_over()
        if self._moved and (self._confirmed or self._listed):
            self._succeed()
        elif self._moved:
            self._fail("it does not say whether it has the caller, who may have hung up")
            self.close()
        else:
            self._fail("it did not take the caller over")
            self._timer.start(64 * self._desk.agent.settings.t1, self.close)

    def _succeed(self) -> None:
        assert self.focus
        self._desk.note(f"the caller is now in the conference {self.focus.uri[:120]!a}")
        self._desk.worked(self._name)
        self.close()
        self._decide(True)

    def _await(self, complaint: str) -> None:
        self._timer.start(self._desk.settings.wait, lambda: self._abandon(complaint))

    def _abandon(self, why: str) -> None:
        if not self.over:
            self._fail(why)
            self.close()

    def _fail(self, why: str) -> None:
        if not self.decided:
            self._desk.failed(self._name, why)
            self._decide(False)

    def _decide(self, moved: bool) -> None:
        if not self.decided:
            self.decided = True
            self._on_outcome(moved)
