"""From a LoST server's name, as a redirect gives it, to its URL (RFC 5222 section 4, RFC 4848)."""

import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Any

from yarl import URL

from keypulse.gateway.directory.routing.settings import LostSettings

Lookup = Callable[[str, str], Awaitable[list[Any]]]
"""Takes a name and a type of record, and gives the records in their order."""

_RULE = re.compile(rb"!\^?\.\*\$?!([^!]+)!")
_SERVICES = re.compile(rb"lost(:https?)+", re.IGNORECASE)


async def url_of(name: str, settings: LostSettings, lookup: Lookup) -> URL | None:
    """The ECRF is believed, but DNS is not: it may lead only to a server whose certificate will show that
    it is within the name, or to one that the configuration has."""
    if name in settings.servers:
        return settings.servers[name]
    for url in _urls(await lookup(name, "NAPTR")):
        if settings.has_server(url) or (url.scheme == "https" and f".{url.host}".endswith(f".{name}")):
            return url
    return None


def _urls(records: list[Any]) -> Iterator[URL]:
    for record in records:
        rule = _RULE.fullmatch(record.regexp)
        if rule and record.flags.lower() == b"u" and _SERVICES.fullmatch(record.service):
            with suppress(ValueError):
                if (url := URL(rule[1].decode())).host:
                    yield url.with_user(None)
