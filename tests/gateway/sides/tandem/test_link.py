"""The link over real loopback sockets."""

import asyncio
import errno
import socket

import pytest
from pydantic import ValidationError

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem import link as link_module
from keypulse.gateway.sides.tandem.asp import wrap
from keypulse.gateway.sides.tandem.link import MOST_CONNECTIONS, SocketLink
from tests.gateway.sides.tandem.rig import far_settings, iam, plain, settings

QUICK = {"reconnect": 0.01, "reconnect_max": 0.04}


class End(SocketLink):
    def __init__(self, config):
        super().__init__("north", config)
        self.changes, self.received = asyncio.Queue(), asyncio.Queue()
        self.on_change = lambda up, why: self.changes.put_nowait((up, why))
        self.on_isup = lambda data, frame: self.received.put_nowait(isup.decode(data))

    async def becomes(self, wanted):
        while (change := await self.changes.get())[0] != wanted:
            pass
        return change[1]


@pytest.fixture
async def start():
    ends = []

    def start(config):
        ends.append(End(config))
        ends[-1].start()
        return ends[-1]

    yield start
    await asyncio.gather(*(end.stop() for end in ends))


def client_of(server, **changes):
    return far_settings(m3ua=f"tcp:{server.address}", timers=QUICK, **changes)


async def joined(start, **changes):
    server = start(settings(**changes))
    client = start(client_of(server))
    await asyncio.gather(server.becomes(True), client.becomes(True))
    return server, client


async def test_a_burst_of_messages_is_read_over_several_turns_of_the_loop(start):
    server, client = await joined(start)
    burst = [wrap(plain(isup.Type.RSC, cic), far_settings()) for cic in range(250)]
    client.send(b"".join(burst))
    await server.received.get()
    assert server.received.qsize() < 249
    assert [(await server.received.get()).cic for _ in range(249)] == list(range(1, 250))


async def test_isup_passes_both_ways_in_order(start):
    server, client = await joined(start)
    for cic in range(50):
        client.send(wrap(iam(cic), far_settings()))
    server.send(wrap(iam(7), settings()))
    assert [await server.received.get() for _ in range(50)] == [iam(cic) for cic in range(50)]
    assert await client.received.get() == iam(7)


async def test_a_client_returns_when_its_server_does(start):
    server, client = await joined(start)
    await server.stop()
    assert "ended" in await client.becomes(False)
    assert "Connection refused" in await client.becomes(False)
    server.start()
    await asyncio.gather(server.becomes(True), client.becomes(True))


async def test_reconnection_backs_off_to_its_limit(start, monkeypatch):
    waits, sleep = asyncio.Queue(), asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: (waits.put_nowait(seconds), sleep(0))[1])
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        client = start(far_settings(m3ua=f"tcp:127.0.0.1:{deaf.getsockname()[1]}", timers=QUICK))
        assert [await waits.get() for _ in range(4)] == [0.01, 0.02, 0.04, 0.04]
        await client.stop()


async def test_only_allowed_peers_may_connect(start):
    server = start(settings(allow=["127.0.0.2"]))
    stranger = start(client_of(server))
    assert "127.0.0.1, which is not in allow" in await server.becomes(False)
    await stranger.stop()
    start(client_of(server, bind="127.0.0.2:0"))
    await server.becomes(True)


async def test_idle_and_babbling_connections_leave_the_peer_alone(start):
    server, client = await joined(start)
    address = server.address.host, server.address.port
    streams = [await asyncio.open_connection(*address) for _ in range(MOST_CONNECTIONS + 2)]
    assert await streams[0][0].read() == b""
    streams[-1][1].write(b"not M3UA at all")
    assert (await streams[-1][0].read())[:4] == b"\1\0\0\0"
    client.send(wrap(iam(1), far_settings()))
    assert await server.received.get() == iam(1)
    assert server.changes.empty()
    for _, writer in streams:
        writer.close()


async def test_a_peer_that_falls_silent_is_dropped(start):
    server = start(settings(timers={"heartbeat": 0.05}))
    with socket.create_connection((server.address.host, server.address.port)) as mute:
        mute.sendall(bytes.fromhex("0100030100000008 0100040100000008"))
        await server.becomes(True)
        assert "heartbeats" in await server.becomes(False)


async def test_a_port_in_use_is_the_users_to_fix(start):
    server = start(settings())
    with pytest.raises(UserError, match=r"tandems\.north\.m3ua: cannot use .*choose another"):
        start(settings(m3ua=f"tcp-listen:{server.address}"))


@pytest.mark.parametrize("m3ua", ["sctp:127.0.0.1:2905", "sctp-listen:127.0.0.1:0"])
async def test_a_kernel_without_sctp_is_named_with_the_fix(start, monkeypatch, m3ua):
    def refuse(*_):
        raise OSError(errno.EPROTONOSUPPORT, "Protocol not supported")

    monkeypatch.setattr(link_module.socket, "socket", refuse)
    with pytest.raises(UserError, match="modprobe sctp`, or use tcp:"):
        start(settings(m3ua=m3ua))


@pytest.mark.parametrize(
    ("changes", "fix"),
    [
        ({"m3ua": "tcp-listen:0.0.0.0:2905"}, "list its peers"),
        ({"m3ua": "tcp:127.0.0.1:0"}, "usually 2905"),
        ({"m3ua": "udp:127.0.0.1:2905"}, "must start with"),
        ({"point_code": "1-1-256"}, "up to 255"),
        ({"point_code": "4-5-6"}, "each end needs its own"),
        ({"circuits": {"t1:1-4": 1, "t1:5-8": 4}}, "CIC 4 twice"),
        ({"circuits": {"t1:1-4": 16383}}, "the last is 16383"),
    ],
)
def test_a_bad_section_says_how_to_fix_it(changes, fix):
    with pytest.raises(ValidationError, match=fix):
        settings(**changes)
