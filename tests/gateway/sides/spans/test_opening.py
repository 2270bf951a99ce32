import asyncio
import socket

import pytest

from keypulse.dsp.events import HookChanged
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.lab.far import open_far_end
from keypulse.gateway.sides.spans import dahdi
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.spans.switchboard import Switchboard
from tests.gateway.rig import COUNTY, configure

CARD = 'spans.t1.type = "dahdi"'


@pytest.fixture
async def board():
    board = Switchboard()
    yield board
    board.close()


def plant(board, *layers, events=None):
    config = configure(COUNTY, *layers)
    return Plant(board, config.spans, events or EventStream(), config.signalling())


def udp(listen, peer):
    return f'[spans.t1]\ntype = "udp"\nlisten = "{listen}"\npeer = "{peer}"'


async def test_the_far_end_of_a_udp_span_clears_its_alarm_and_hears_a_seizure(board):
    events, conditions, heard, changes = EventStream(), [], [], Changes()
    events.subscribe(conditions.append)
    events.subscribe(changes.notify)
    with socket.socket(type=socket.SOCK_DGRAM) as reserved:
        reserved.bind(("127.0.0.1", 0))
        peer = f"127.0.0.1:{reserved.getsockname()[1]}"
        near = plant(board, udp("127.0.0.1:0", peer), events=events)
    far = open_far_end(board, configure(COUNTY, udp(near.addresses["t1"], peer)), "t1")
    far[2].listener = lambda event: (heard.append(event), changes.notify())
    near.lines["t1:3"].port.set_hook(True)
    board.start()
    async with asyncio.timeout(120):
        await changes.until(lambda: conditions[1:] and any(isinstance(each, HookChanged) for each in heard))
    assert [each.text for each in conditions[:2]] == ["span t1 is in red alarm", ""]


async def test_a_port_in_use_names_its_key(board):
    taken = plant(board, udp("127.0.0.1:0", "127.0.0.1:4001")).addresses["t1"]
    with pytest.raises(UserError, match=r"spans\.t1\.listen: cannot listen .* choose another port"):
        plant(board, udp(taken, "127.0.0.1:4001"))
    with pytest.raises(UserError, match=r"spans\.t1\.peer: cannot listen"):
        open_far_end(board, configure(COUNTY, udp("127.0.0.1:4000", taken)), "t1")


@pytest.mark.parametrize(
    ("listen", "peer", "message"),
    [
        ("127.0.0.1:4000", "[::1]:4001", "both IPv4 or both IPv6"),
        ("127.0.0.1:4000", "127.0.0.1:4000", "its own"),
    ],
)
def test_udp_addresses_that_cannot_work(listen, peer, message):
    with pytest.raises(UserError, match=message):
        configure(COUNTY, udp(listen, peer))


@pytest.mark.parametrize(("name", "message"), [("t1", "has its own PSAP"), ("t9", "no span 't9'; use t1")])
async def test_a_far_end_that_cannot_be_opened(board, name, message):
    with pytest.raises(UserError, match=message):
        open_far_end(board, configure(COUNTY), name)


async def test_a_missing_driver_names_the_fix(board, monkeypatch, tmp_path):
    monkeypatch.setattr(dahdi, "DEVICE", str(tmp_path / "channel"))
    with pytest.raises(UserError, match=r"spans\.t1: cannot open .*; load the card's driver"):
        plant(board, CARD)


async def test_a_card_port_that_nothing_uses(board):
    with pytest.raises(UserError, match=r"spans\.spare: none of its channels is used"):
        plant(board, 'spans.spare.type = "dahdi"')
