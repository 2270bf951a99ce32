"""A test phone's SIP messages: those that it sends to one address, and those that it is sent."""

from dataclasses import dataclass

from keypulse.sip.agent import UserAgent
from keypulse.sip.body import Part
from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from keypulse.sip.content.chat import read_chat
from keypulse.sip.content.numbers import user_of
from keypulse.sip.dialog import Hop
from keypulse.sip.edge.pages import Page
from keypulse.sip.headers import NameAddr, Uri
from keypulse.sip.message import Message

DOMAIN = "phone.invalid"


@dataclass(frozen=True)
class Received:
    user: str
    """Whom it is to."""
    text: str

    @classmethod
    def accept(cls, page: Page) -> "Received":
        page.reply(200)
        return cls(user_of(NameAddr.parse(page.request.get("To")).uri), read_chat(page.request).text)

    def is_for(self, caller: Caller) -> bool:
        return self.user == user_of(Uri.parse(address_of(caller)))


class Thread:
    """Its messages share a Call-ID, without which those of an anonymous sender would each be a new call."""

    def __init__(self, agent: UserAgent, target: str, request_uri: str | None, caller: Caller) -> None:
        self._errand = agent.errand(Hop(target, request_uri), address_of(caller))

    async def send(self, text: str, caller: Caller) -> Message:
        """The final response. The message describes `caller` as an INVITE would."""
        headers, parts = describe(caller, DOMAIN)
        words = Part("text/plain", text.encode(), charset="UTF-8")
        return await self._errand.ask("MESSAGE", headers, [words, *parts])


def address_of(caller: Caller) -> str:
    number = f"+1{caller.callback}" if caller.callback else caller.other_number
    unnamed = "anonymous@anonymous.invalid" if caller.anonymous else "unavailable@unknown.invalid"
    return f"sip:{number}@{DOMAIN}" if number and "@" not in number else f"sip:{number or unnamed}"
