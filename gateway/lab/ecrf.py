"""A simulated ECRF, which answers as it is told. It shares no code with the gateway's LoST."""

import asyncio
from collections.abc import Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal
from xml.sax.saxutils import escape

from aiohttp import web
from lxml import etree

from keypulse.gateway.base.settings import Address
from keypulse.gateway.base.web import service, serving

Role = Literal["psap", "police", "fire", "medical"]
_ROLES = {"sos": "psap", "responder.police": "police", "responder.fire": "fire", "responder.ems": "medical"}
_START = 'xmlns="urn:ietf:params:xml:ns:lost1"'
_SOURCE = 'source="ecrf.example"'


@dataclass(frozen=True)
class Asked:
    role: str | None
    place: Mapping[str, Any]
    """`lat` and `lon`, or the elements of an address."""

    def is_about(self, role: str | None, place: Mapping[str, Any]) -> bool:
        return role in (None, self.role) and all(self.place.get(name) == place[name] for name in place)


@dataclass(frozen=True, kw_only=True)
class Rule:
    """For one service or all, at the places that have all of `place`."""

    role: Role | None = None
    place: Mapping[str, Any] = field(default_factory=dict)
    uri: str = ""
    name: str = ""
    expires: float | str = "NO-EXPIRATION"
    """Seconds from each answer, or one of LoST's words."""
    exception: str | None = None
    """A warning beside a `uri`, and an error without one."""


class Ecrf:
    def __init__(self) -> None:
        self.rules = [Rule(exception="notFound")]
        """The last that fits decides."""
        self.asked: list[Asked] = []
        self.fault: str | None = None
        self._stopped = asyncio.Event()

    async def start(self, stack: AsyncExitStack, listen: Address | None = None, path: str = "/lost") -> str:
        """Gives its URL."""
        app = service([web.post(path, self._answer)])
        listen = listen or Address("127.0.0.1", 0)
        bound = await stack.enter_async_context(serving(app, listen, None, "routing.lost.url"))
        stack.callback(self._stopped.set)
        return f"http://{bound}{path}"

    async def _answer(self, request: web.Request) -> web.Response:
        root = etree.fromstring(await request.read(), etree.XMLParser(resolve_entities=False))
        urn = root.findtext("{*}service", "")
        asked = Asked(_ROLES.get(urn.rpartition(":")[2]), _place(root))
        self.asked.append(asked)
        rule = next(rule for rule in reversed(self.rules) if asked.is_about(rule.role, rule.place))
        text = "<findServiceResponse><mapping" if self.fault == "nonsense" else _response(rule, urn)
        if self.fault == "down" and request.transport:
            request.transport.abort()
        elif self.fault == "slow":
            await self._stopped.wait()
        return web.Response(text=text, content_type="application/lost+xml")


def _place(request: etree._Element) -> dict[str, Any]:
    if position := request.findtext(".//{*}pos"):
        return dict(zip(("lat", "lon"), map(float, position.split()), strict=False))
    return {etree.QName(each).localname: each.text for each in request.iterfind(".//{*}civicAddress/*")}


def _response(rule: Rule, urn: str) -> str:
    if not rule.uri:
        return f"<errors {_START} {_SOURCE}><{rule.exception}/></errors>"
    now = datetime.now(UTC)
    expires = (
        rule.expires if isinstance(rule.expires, str) else _moment(now + timedelta(seconds=rule.expires))
    )
    mapped = "urn:service:sos" if rule.exception == "serviceSubstitution" else urn
    return (
        f'<findServiceResponse {_START}><mapping expires="{expires}" lastUpdated="{_moment(now)}" {_SOURCE} '
        f'sourceId="{id(rule)}"><displayName xml:lang="en">{escape(rule.name)}</displayName>'
        f"<service>{escape(mapped)}</service><uri>{escape(rule.uri)}</uri></mapping>"
        + (f"<warnings {_SOURCE}><{rule.exception}/></warnings>" if rule.exception else "")
        + f"<path><via {_SOURCE}/></path></findServiceResponse>"
    )


def _moment(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
