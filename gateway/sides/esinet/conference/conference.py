"""One call's use of an outside bridge: the one that it came through, or one that is made for it."""

from functools import cached_property

from keypulse.gateway.calls.legs import Cause, Failed, Leg, Setup
from keypulse.gateway.sides.esinet.conference.adhoc import AdHoc
from keypulse.gateway.sides.esinet.conference.desk import FOCUS, Desk
from keypulse.gateway.sides.esinet.conference.focus import Focus
from keypulse.gateway.sides.esinet.conference.guest import Guest
from keypulse.gateway.sides.esinet.leg import SipLeg
from keypulse.sip.content.references import is_eido
from keypulse.sip.content.roster import Presence, identity
from keypulse.sip.edge.relay import Relay
from keypulse.sip.headers import NameAddr
from keypulse.sip.message import Message
from keypulse.sip.text.carrier import REAL_TIME


class Conference:
    """It follows the dialog of the caller's `leg`, and ends with that."""

    def __init__(self, desk: Desk, leg: SipLeg) -> None:
        self._desk = desk
        self._leg = leg
        self._invite = leg.dialog.invite
        self._focus: Focus | None = None
        self._awaited: Relay | None = None
        self._ad_hoc: AdHoc | None = None
        self._guests: list[Guest] = []
        self._caller_listed = self._caller_left = False
        self._trouble: str | None = None
        leg.on_dialog = self._follow_dialog
        self._follow_dialog()

    @property
    def available(self) -> bool:
        """A bridge that failed, and may yet take the caller, is not asked for another conference."""
        if self._focus:
            return True
        if self._ad_hoc and not self._ad_hoc.over:
            return self._convening
        movable = self._dialog and self._dialog.confirmed and self._dialog.text.form == REAL_TIME
        return bool(self._desk.settings.application and movable)

    def add(self, target: str, setup: Setup) -> Leg:
        if not self.available:
            return Failed(target, Cause.FACILITY_REJECTED)
        if not (self._focus or self._convening):
            self._ad_hoc = AdHoc(self._desk, self._leg, self._identities, setup, self._on_convened)
        self._guests.append(guest := Guest(self._desk, target, setup, self._review))
        if self._focus and not self._convening:
            self._focus.watch()
            guest.invite(self._focus)
        return guest

    @cached_property
    def _identities(self) -> set[str]:
        """Read late, as few calls meet a bridge."""
        return _identities(self._invite)

    @property
    def _convening(self) -> bool:
        return bool(self._ad_hoc and not (self._ad_hoc.decided or self._ad_hoc.over))

    @property
    def _dialog(self) -> Relay | None:
        """The caller's, while it is up and the addresses that it names may be used."""
        dialog = self._leg.dialog
        if isinstance(dialog, Relay) and dialog.wire and dialog.wire.paths.trusted and not dialog.ended:
            return dialog
        return None

    def _on_convened(self, moved: bool) -> None:
        for guest in list(self._guests):
            if moved and self._focus:
                guest.invite(self._focus)
            else:
                guest.give_up()

    def _follow_dialog(self) -> None:
        dialog, made = self._dialog, self._ad_hoc.focus if self._ad_hoc else None
        if self._focus and self._focus.dialog is not dialog:
            self._leave()
        if made and made.dialog is dialog:
            self._focus, made.on_change = made, self._on_state
            self._caller_listed |= made.roster.presence(self._identities) >= Presence.LISTED
        elif dialog and dialog.confirmed:
            self._recognise()
        elif dialog:
            if dialog is not self._awaited:
                dialog.when_confirmed(self._recognise)
            self._awaited = dialog
        else:
            self._leave()

    def _recognise(self) -> None:
        dialog = self._dialog
        if (
            dialog
            and dialog.wire
            and dialog.wire.far.is_focus
            and self._desk.settings.focus
            and not self._focus
        ):
            self._focus = Focus(self._desk, dialog, FOCUS, self._on_state)

    def _leave(self) -> None:
        focus, self._focus = self._focus, None
        if focus:
            focus.close()
        if self._ad_hoc:
            self._ad_hoc.close()
        for guest in list(self._guests):
            guest.give_up()

    def _on_state(self) -> None:
        focus = self._focus
        assert focus
        if focus.trouble and focus.trouble != self._trouble:
            self._desk.failed(focus.name, focus.trouble)
        elif self._trouble and not focus.trouble:
            self._desk.worked(focus.name)
        self._trouble = focus.trouble
        if self._ad_hoc and self._ad_hoc.focus is focus:
            self._ad_hoc.follow_roster()
        if focus.informed and focus.roster.present:
            self._follow_caller(focus)
        for guest in list(self._guests):
            guest.follow_roster()
        self._review()

    def _follow_caller(self, focus: Focus) -> None:
        """In a call that was transferred here, the caller is one of those who were there before us."""
        if not (self._identities or self._guests) and len(others := focus.others) > 1:
            self._identities = {identity(uri) for uris in others for uri in uris}
        presence = focus.roster.presence(self._identities)
        left = self._caller_listed and presence is Presence.GONE
        if left and not self._caller_left:
            self._desk.note("the caller left the conference")
        self._caller_left = left
        self._caller_listed |= presence >= Presence.LISTED

    def _review(self) -> None:
        """A caller who was never listed may still be there, so only one who was seen to go ends the call."""
        self._guests = [guest for guest in self._guests if not guest.over]
        focus = self._focus
        if focus and self._caller_left and focus.is_empty and not self._guests:
            self._leg.hang_up()


def _identities(invite: Message) -> set[str]:
    """A call that was transferred here may bear the name of whoever transferred it, and so has none."""
    transferred = invite.get("Referred-By") or any(map(is_eido, invite.values("Call-Info")))
    names = () if transferred else ("From", "P-Asserted-Identity", "Contact")
    addresses = (NameAddr.parse(value) for name in names for value in invite.values(name)[:2])
    return {identity(str(each.uri)) for each in addresses if not each.is_focus}
