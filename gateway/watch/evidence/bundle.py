"""All that is known of one call."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from keypulse.gateway.base.events import Json
from keypulse.gateway.directory.records.store import Store
from keypulse.gateway.watch.evidence.tape import SUFFIX, Tape


@dataclass(frozen=True)
class Evidence:
    call: Json
    """As the HTTP API shows it, with its events."""
    tapes: Sequence[Tape] = ()
    """Of its signalling, in order."""

    @classmethod
    async def load(cls, store: Store, id: str) -> Self | None:
        call = await store.call(id)
        return cls(call, await load_tapes(store, id)) if call else None


def is_conversation(name: str) -> bool:
    return name.endswith(f"conversation{SUFFIX}")


async def load_tapes(store: Store, call: str, *, conversation: bool = False) -> list[Tape]:
    """Those of the signalling, or else those of the conversation."""
    names = await store.evidence_names(call)
    wanted = [name for name in names if name.endswith(SUFFIX) and is_conversation(name) == conversation]
    kept = [data for name in wanted if (data := await store.evidence(call, name))]
    return await asyncio.to_thread(lambda: sorted(map(Tape.from_bytes, kept), key=lambda tape: tape.time))
