"""One conference of the simulated bridge: it mixes voices and text, reports its state, and follows REFERs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from urllib.parse import parse_qsl

from lxml import etree
from lxml.builder import ElementMaker

from keypulse.gateway.lab.phone import Phone, PhoneCall
from keypulse.sip.body import Part, write_parts
from keypulse.sip.caller import Caller
from keypulse.sip.content.roster import CONFERENCE_INFO
from keypulse.sip.dialog import Confirmed, DialogEvent, Ended, Headers, Provisional
from keypulse.sip.edge.compose import phrase
from keypulse.sip.edge.errand import Errand
from keypulse.sip.edge.relay import Relay
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.headers import NameAddr

_NAMESPACE = "urn:ietf:params:xml:ns:conference-info"
_XML = ElementMaker(namespace=_NAMESPACE, nsmap={None: _NAMESPACE})
_GARBLE = b"<conference-info SIP/9 maybe"


@dataclass(eq=False)
class _Member:
    uri: str
    call: PhoneCall
    status: str = "dialing-out"
    report: Callable[[int], None] = lambda status: None


class Room:
    def __init__(self, phone: Phone, uri: str) -> None:
        self.uri = uri
        self._phone = phone
        self._contact = f"<{uri}>;isfocus"
        self._members: list[_Member] = []
        self._versions: dict[Errand, int] = {}
        """That of each subscriber's last document."""

    @property
    def connected(self) -> list[PhoneCall]:
        return [each.call for each in self._members if each.status == "connected"]

    def admit(self, call: PhoneCall) -> None:
        member = self._seat(str(NameAddr.parse(call.dialog.invite.get("From")).uri), call)
        self._connect(member)
        call.answer()

    def call(
        self, target: str, uri: str | None, from_: str, headers: Headers, parts: Sequence[Part] = ()
    ) -> _Member:
        dialog = self._phone.agent.dial(
            target,
            request_uri=uri,
            from_=from_,
            headers=headers,
            parts=parts,
            dress=lambda invite: invite.set("Contact", self._contact),
        )
        typing = any(each.has_text for each in self.connected)
        return self._seat(target, self._phone.adopt(dialog, Caller(), "both" if typing else "voice"))

    def serve(self, errand: Errand, server: ServerTransaction, *, garbled: bool) -> None:
        """A SUBSCRIBE or a REFER."""
        assert errand.wire
        errand.wire.alias, request = self._contact, server.request
        subscribes, expires = request.method == "SUBSCRIBE", request.get("Expires", "3600")
        server.reply(200 if subscribes else 202, errand.contact(), *[("Expires", expires)] * subscribes)
        if garbled:
            _notify(errand, request.get("Event", "refer"), Part(CONFERENCE_INFO, _GARBLE), last=False)
        elif subscribes:
            self._tell(errand, "full", self._members, last=expires == "0")
        else:
            self._follow(request.get("Refer-To"), request.get("Referred-By"), _reporter(errand))

    def close(self) -> None:
        for member in list(self._members):
            member.call.hang_up()
        self._members.clear()

    def _follow(self, refer_to: str, referrer: str, report: Callable[[int], None]) -> None:
        uri = NameAddr.parse(refer_to).uri
        params = {name: value for name, value in uri.params.items() if name not in ("method", "serviceurn")}
        target = str(replace(uri, params=params, headers=""))
        report(100)
        if "method" not in uri.params:
            wanted = str(replace(uri, headers=""))
            headers = [*parse_qsl(uri.headers), ("Referred-By", referrer)]
            member = self.call(wanted, None, self.uri, headers)
            member.uri, member.report = target, report
        elif found := next((each for each in self._members if each.uri == target), None):
            found.call.hang_up()
            self._on_event(found, Ended(487, None, "dropped"))
            report(200)
        else:
            report(404)

    def _seat(self, uri: str, call: PhoneCall) -> _Member:
        def listen(event: DialogEvent) -> None:
            assert inner
            inner(event)
            self._on_event(member, event)

        def relay(text: str) -> None:
            for other in self.connected:
                if other is not call:
                    other.type(text)

        self._members.append(member := _Member(uri, call))
        inner, call.dialog.listener, call.on_text = call.dialog.listener, listen, relay
        return member

    def _on_event(self, member: _Member, event: DialogEvent) -> None:
        match event:
            case Provisional(status):
                member.report(status)
                self._change(member, "alerting")
            case Confirmed():
                member.report(200)
                self._connect(member)
            case Ended(status):
                if member.status != "connected":
                    member.report(status)
                self._members.remove(member)
                member.call.port.hear()
                self._change(member, "disconnected")

    def _connect(self, member: _Member) -> None:
        dialog = member.call.dialog
        assert isinstance(dialog, Relay)
        assert dialog.wire
        dialog.wire.alias = self._contact
        self._change(member, "connected")

    def _change(self, member: _Member, status: str) -> None:
        member.status = status
        calls = self.connected
        for call in calls:
            call.port.hear(*(other.port for other in calls if other is not call))
        for errand in list(self._versions):
            self._tell(errand, "partial", [member], last=not self._members)

    def _tell(self, errand: Errand, state: str, members: Sequence[_Member], *, last: bool) -> None:
        version = self._versions[errand] = self._versions.get(errand, 0) + 1
        users = _XML.users(*map(_user, members), state=state)
        root = _XML("conference-info", users, entity=self.uri, state=state, version=str(version))
        _notify(errand, "conference", Part(CONFERENCE_INFO, etree.tostring(root)), last=last)
        if last:
            del self._versions[errand]


def _user(member: _Member) -> etree._Element:
    return _XML.user(_XML.endpoint(_XML.status(member.status), entity=member.uri), entity=member.uri)


def _reporter(errand: Errand) -> Callable[[int], None]:
    def report(status: int) -> None:
        fragment = Part("message/sipfrag;version=2.0", f"SIP/2.0 {status} {phrase(status)}\r\n".encode())
        _notify(errand, "refer", fragment, last=status >= 200)

    return report


def _notify(errand: Errand, event: str, body: Part, *, last: bool) -> None:
    assert errand.wire
    standing = "terminated;reason=noresource" if last else "active;expires=3600"
    notify = errand.wire.request("NOTIFY", [("Event", event), ("Subscription-State", standing)])
    write_parts(notify, [body])
    errand.wire.start(notify)
    if last:
        errand.close()
