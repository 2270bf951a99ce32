"""A store with its event stream, and call records to put in it."""

import time
from contextlib import asynccontextmanager

from keypulse.gateway.base.events import CallChanged, Note
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.directory.records.settings import StoreSettings
from keypulse.gateway.directory.records.store import CallFilter, Store
from tests.gateway.directory.ali.rig import Events

DAY = 86400


class Rig(Store):
    def __init__(self, path, **settings):
        self.events = Events()
        super().__init__(StoreSettings(path=path, **settings), self.events)

    def record(self, call, stage="ended", **fields):
        fields = {"outcome": "answered" if stage == "ended" else None, "started": time.time()} | fields
        record = CallRecord(id=call, **fields).to_json()
        self.events.publish(CallChanged(call=call, stage=stage, record=record))
        return record

    def note(self, call, label):
        self.events.publish(Note(call=call, label=label))

    async def ids(self, **wanted):
        return [record["id"] for record in await self.calls(CallFilter(**wanted))]


@asynccontextmanager
async def opened(path, **settings):
    store = Rig(path, **settings)
    await store.open()
    try:
        yield store
    finally:
        await store.close()
