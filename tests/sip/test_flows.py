import asyncio
import socket
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from keypulse.sip.dialog import Peer
from keypulse.sip.edge import flows
from keypulse.sip.edge.flows import UdpSocket


def bound():
    sock = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    sock.bind(("127.0.0.1", 0))
    return sock


async def test_retransmissions_to_a_caller_who_has_vanished_do_not_keep_another_from_being_heard():
    heard, unreachable = [], set()
    listener = UdpSocket(bound(), lambda message, flow: heard.append(flow.peer), unreachable.add)
    with closing(listener), bound() as vanished, bound() as caller:
        # Connected elsewhere, its port answers us as a closed one does.
        vanished.connect(caller.getsockname())
        gone = Peer("udp", *vanished.getsockname())
        caller.sendto(b"OPTIONS sip:gateway SIP/2.0\r\n\r\n", listener.address)
        for _ in range(10_000):
            listener.send(b"BYE", gone)
            await asyncio.sleep(0)
            if heard and unreachable:
                break
        assert (heard, unreachable) == ([Peer("udp", *caller.getsockname())], {gone})


@pytest.mark.parametrize(("waited", "kept"), [(-3600, 100), (30, 16)])
async def test_a_long_backlog_is_skipped_once_it_is_stale(monkeypatch, waited, kept):
    heard = []
    listener = UdpSocket(bound(), lambda message, flow: heard.append(message), print)
    with closing(listener), bound() as caller:
        monkeypatch.setattr(flows, "time", SimpleNamespace(time=lambda: time.time() + waited))
        for _ in range(100):
            caller.sendto(b"OPTIONS sip:gateway SIP/2.0\r\n\r\n", listener.address)
        for _ in range(100):
            await asyncio.sleep(0)
        assert len(heard) == kept


LARGE = b"OPTIONS sip:gateway SIP/2.0\r\nContent-Length: 2500\r\n\r\n" + b"x" * 2500


async def counts_by_turn(heard, total):
    counts = [len(heard)]
    while len(heard) < total:
        await asyncio.sleep(0)
        counts.append(len(heard) - sum(counts))
    return counts


async def test_a_burst_of_large_datagrams_leaves_the_loop_a_turn_after_each():
    heard = []
    listener = UdpSocket(bound(), lambda message, flow: heard.append(message), print)
    with closing(listener), bound() as caller:
        for _ in range(20):
            caller.sendto(LARGE, listener.address)
        assert max(await counts_by_turn(heard, 20)) <= 2


async def test_so_does_a_burst_on_a_connection_and_none_of_it_is_lost_when_that_closes():
    heard, loop = [], asyncio.get_running_loop()
    with socket.create_server(("127.0.0.1", 0)) as server:
        with socket.create_connection(server.getsockname()) as caller:
            caller.sendall(LARGE * 20)
        connection = flows.Connection(Peer("tcp", "", 0), lambda message, flow: heard.append(message))
        connecting = loop.create_task(loop.connect_accepted_socket(lambda: connection, server.accept()[0]))
        assert max(await counts_by_turn(heard, 20)) <= 2
    await connecting
    connection.close()
