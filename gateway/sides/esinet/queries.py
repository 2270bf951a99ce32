"""Shows each fetch about a call on its ladder, and raises the alarm for a server that fails."""

import secrets
from collections.abc import Callable
from functools import partial
from typing import Literal

from keypulse.gateway.base.events import Condition, EventStream, Query
from keypulse.sip.content.dereference import FetchError, Witness
from keypulse.sip.content.text import clean, decode

Kind = Literal["location", "data", "eido"]


class Queries(Witness):
    """For one fetch, or one subscription, at a time."""

    def __init__(self, events: EventStream, call: str, kind: Kind) -> None:
        self._events = events
        self._kind = kind
        self._query: Callable[..., Query] = partial(Query, call=call, protocol=kind)
        self._host = ""
        self._unanswered = False

    def asked(self, uri: str, host: str, method: str, body: bytes = b"") -> None:
        self._host, self._unanswered = host, True
        self._query = partial(self._query, party=host, id=secrets.token_hex(12), uri=uri)
        self._events.publish(self._query(inbound=False, label=f"{method} {self._kind}", raw=body.decode()))

    def answered(self, status: int, label: str, body: bytes = b"") -> None:
        self._unanswered = False
        text = decode(body, None, [])
        self._events.publish(self._query(inbound=True, answer=True, status=status, label=label, raw=text))

    def ended(self, error: FetchError | None) -> None:
        """A host may serve all three kinds, and fail at one."""
        why = clean(str(error or ""), 120)
        if self._unanswered:
            self.answered(0, why)
        self._events.publish(
            Condition(
                name=f"{self._kind}_fetch_failed",
                subject=self._host,
                active=bool(error and error.broken),
                text=why,
                severity="major" if self._kind != "data" else "minor",
            )
        )
