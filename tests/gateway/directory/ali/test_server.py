import asyncio
import os
import socket
import termios
import tty
from contextlib import AsyncExitStack

import pytest

from keypulse.gateway.base.events import Signal
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali import links
from keypulse.gateway.directory.ali.client import AliClient, AliError
from keypulse.gateway.directory.ali.server import AliServer
from keypulse.gateway.directory.ali.settings import Dialect, parse_link
from tests.gateway.directory.ali.rig import ESRD, Rig, at, listing

NUMBER, BID = "2025550123", b"202555012301051\r"
PATIENT = 60


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def serve(stack):
    async def serve(npds=(), refresh=None, **settings):
        rig = Rig(**settings)
        rig.server = AliServer(
            rig.settings, rig.database, rig.events, npds=npds, refresh=refresh, clock=rig.clock
        )
        await rig.server.start()
        stack.push_async_callback(rig.server.stop)
        for address in rig.server.addresses[:1]:
            rig.client = AliClient(address, Dialect(heartbeat_s=0), wait_s=PATIENT)
            stack.push_async_callback(rig.client.close)
        rig.list = lambda call, number, trunk=None: rig.database.publish(
            number, listing(call, number, location=at(f"{call} street")), trunk
        )
        return rig

    return serve


@pytest.fixture
def connect(stack):
    async def connect(rig, link=0):
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.server.addresses[link].address.port)
        stack.callback(writer.close)
        return reader, writer

    return connect


@pytest.fixture
def closed_port():
    """Ours for the length of the test, with nothing listening. A server can still take it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield f"tcp:127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture
def scripted(stack):
    """A server that gives these replies in turn, one to each request."""

    async def scripted(*replies):
        script = list(replies)

        async def play(reader, writer):
            stack.callback(writer.close)
            while script and await reader.read(100):
                writer.write(script.pop(0))

        server = await asyncio.start_server(play, "127.0.0.1", 0)
        stack.callback(server.close)
        return f"tcp:127.0.0.1:{server.sockets[0].getsockname()[1]}"

    return scripted


def steer(to, **more):
    return [
        {
            "numbers": ["200-000-0000..999-999-9999"],
            "to": str(to),
            "wait_s": PATIENT,
            "heartbeat_s": 0,
            **more,
        }
    ]


async def test_the_bytes_on_the_wire(serve, connect):
    rig = await serve()
    rig.list("a", NUMBER)
    reader, writer = await connect(rig)
    writer.write(b"H\r" + BID + b"202555012301052\r202555012407052\r")
    writer.write_eof()
    screen = rig.database.render(rig.database.lookup(NUMBER), None).replace("\n", "\r").encode()
    assert (
        await reader.read()
        == b"\x06\x06\x02101" + screen + b"\x03\x15\x06\x02907202-555-0124 NO RECORD FOUND\x03"
    )
    signals = [
        (event.inbound, event.raw) for event in rig.events.seen if isinstance(event, Signal) and event.call
    ]
    assert signals == [(True, BID.decode()), (False, screen.decode().replace("\r", "\n"))]


async def test_many_positions_bid_through_one_client(serve):
    rig = await serve()
    keys = [rig.issue(call, location=at(f"{call} street")) for call in "abc"]
    answers = await asyncio.gather(*(rig.client.bid(key) for key in [*keys * 8, ESRD, NUMBER]))
    assert [answer.text.split("\n")[3] for answer in answers[:24]] == ["A STREET", "B STREET", "C STREET"] * 8
    assert "PANI 919-511-0001" in answers[1].text
    assert answers[24].text.startswith("SECTOR RECORD")
    assert [answer.found for answer in answers[-2:]] == [True, False]


async def test_an_npd_means_whichever_area_code_has_the_call(serve):
    rig = await serve(npds=[["919", "518"], ["202"]])
    rig.list("a", "9195550100", trunk=1)
    rig.list("b", "5185550100")
    assert "A STREET" in (await rig.client.bid("45550100", trunk=7)).text
    assert "B STREET" in (await rig.client.bid("15550100")).text
    assert "SECTOR RECORD" in (await rig.client.bid("02110100")).text
    rig.list("c", "2025550100", trunk=2)
    assert "C STREET" in (await rig.client.bid("05550100", trunk=2)).text
    assert "AMBIGUOUS" in (await rig.client.bid("05550100", position=2, trunk=7)).text
    for number in ("25550100", "85550100"):
        assert not (await rig.client.bid(number, trunk=7)).found
    rig.database.release("a")
    assert "A STREET" in (await rig.client.bid("05550100", trunk=1)).text


async def test_a_rebid_shows_a_fresh_location(serve):
    async def refresh(call):
        await asyncio.sleep(0)
        rig.database.update(listing(call, NUMBER, location=at("new street")))

    rig = await serve(refresh=refresh, refresh_wait_s=PATIENT)
    rig.list("a", NUMBER)
    assert "A STREET" in (await rig.client.bid(NUMBER)).text
    assert "NEW STREET" in (await rig.client.bid(NUMBER)).text


async def test_a_first_bid_waits_for_a_location_that_is_on_its_way(serve):
    async def refresh(call):
        rig.database.update(listing(call, NUMBER, location=at("late street")))

    rig = await serve(refresh=refresh, refresh_wait_s=PATIENT)
    rig.database.publish(NUMBER, listing("a", NUMBER))
    assert "LATE STREET" in (await rig.client.bid(NUMBER)).text


async def test_a_refresh_that_hangs_or_fails_costs_only_its_news(serve):
    asked, fail = [], asyncio.Event()

    async def refresh(call):
        asked.append(call)
        await fail.wait()
        raise RuntimeError

    rig = await serve(refresh=refresh, refresh_wait_s=0.001)
    rig.list("a", NUMBER)
    assert all([(await rig.client.bid(NUMBER)).found for _ in range(3)])
    assert asked == ["a"]
    fail.set()
    assert "A STREET" in (await rig.client.bid(NUMBER)).text


async def test_a_slow_bid_does_not_hold_up_another_position(serve, connect):
    rig = await serve(refresh=lambda call: asyncio.Event().wait(), refresh_wait_s=PATIENT)
    rig.list("a", NUMBER)
    await rig.client.bid(NUMBER)
    reader, writer = await connect(rig)
    writer.write(BID + b"202555012407052\r")
    assert (await reader.readuntil(b"\x03")).startswith(b"\x06\x06\x02907")


async def test_two_links_and_the_alarm_when_one_falls_silent(serve, connect):
    rig = await serve(listen=["tcp:127.0.0.1:0"] * 2)
    rig.list("a", NUMBER)
    first, second = await connect(rig, 0), await connect(rig, 1)

    async def answer_type(link):
        link[1].write(BID)
        return (await link[0].readuntil(b"\x03"))[2:3]

    assert [await answer_type(first), await answer_type(second)] == [b"1", b"2"]
    rig.clock.now += 150
    await answer_type(first)
    rig.server.check()
    assert rig.events.alarms == set()
    rig.clock.now += 1
    rig.server.check()
    assert (rig.events.alarms, await answer_type(first)) == ({"ali_link_down"}, b"1")
    assert (await answer_type(second), rig.events.alarms) == (b"2", set())


async def test_the_clients_heartbeat_brings_a_link_up(serve, stack):
    rig = await serve()
    rig.clock.now += 151
    rig.server.check()
    assert rig.events.alarms == {"ali_link_down"}
    client = AliClient(rig.server.addresses[0], wait_s=PATIENT)
    stack.push_async_callback(client.close)
    client.start()
    await rig.events.until(lambda: not rig.events.alarms)


async def test_stopping_tells_the_psap_and_the_client_comes_back(serve, connect, closed_port):
    rig = await serve(listen=[closed_port])
    reader, writer = await connect(rig)
    writer.write(b"H\r")
    assert await reader.readexactly(1) == b"\x06"
    assert not (await rig.client.bid(NUMBER)).found
    await rig.server.stop()
    assert (await reader.read()).startswith(b"\x02500")
    again = await serve(listen=[closed_port])
    again.list("a", NUMBER)
    assert (await rig.client.bid(NUMBER)).found
    await again.server.stop()
    with pytest.raises(AliError, match=closed_port):
        await rig.client.bid(NUMBER)


async def test_a_peer_that_is_not_allowed_gets_nothing(serve):
    rig = await serve(allow=["127.0.0.2"])
    with pytest.raises(AliError):
        await rig.client.bid(NUMBER)
    assert rig.events.seen == []


async def test_idle_connections_do_not_push_the_psap_out(serve, connect):
    rig = await serve(max_connections=2)
    reader, writer = await connect(rig)
    writer.write(b"H\r")
    await reader.readexactly(1)
    idle, _ = await connect(rig)
    await connect(rig)
    assert await idle.read() == b""
    writer.write(bytes(range(256)) * 50 + b"\r" + BID)
    assert b"NO RECORD" in await reader.readuntil(b"\x03")


async def test_a_port_that_is_taken_is_named(serve):
    taken = str((await serve()).server.addresses[0])
    with pytest.raises(UserError, match=f"ali.listen: cannot listen on {taken}: Address already in use"):
        await serve(listen=[taken])


async def test_gateways_that_steer_to_each_other_find_any_caller_and_do_not_loop(serve, closed_port):
    north = await serve(steering=steer(closed_port), npds=[["202"]])
    south = await serve(steering=steer(north.server.addresses[0]), listen=[closed_port])
    assert not (await north.client.bid(NUMBER)).found
    assert [
        sum(event.inbound for event in rig.events.seen if event.kind == "signal") for rig in (north, south)
    ] == [1, 1]
    north.list("a", NUMBER)
    assert "A STREET" in (await south.client.bid(NUMBER)).text
    assert "A STREET" in (await north.client.bid(NUMBER)).text
    north.database.release("a")
    assert "A STREET" in (await north.client.bid(NUMBER)).text
    south.list("b", NUMBER)
    assert "B STREET" in (await north.client.bid("05550123", position=2)).text
    assert "B STREET" in (await north.client.bid(NUMBER, trunk=2)).text
    assert "B STREET" in (await north.server.steered(NUMBER)).text
    assert await north.server.steered("1005550100") is None


async def test_a_twins_caller_is_not_shown_for_ours_nor_ours_for_the_twins(serve):
    twin = await serve()
    rig = await serve(steering=steer(twin.server.addresses[0]))
    for site, call, callback in ((rig, "a", NUMBER), (twin, "b", "2025550124")):
        for number in (ESRD, NUMBER):
            site.database.publish(number, listing(call, callback, key=ESRD, location=at(f"{call} street")), 1)
    assert "A STREET" in (await rig.client.bid(ESRD, position=1, trunk=1)).text
    assert (await rig.client.bid(ESRD, position=2, trunk=5)).text.startswith("AMBIGUOUS")
    rig.database.release("a")
    assert "A STREET" in (await rig.client.bid(NUMBER, position=1, trunk=1)).text


async def test_among_three_gateways_the_first_to_know_a_number_does_not_settle_it(serve):
    one, other = await serve(), await serve()
    rig = await serve(steering=[steer(each.server.addresses[0], locate=False)[0] for each in (one, other)])
    other.database.publish(ESRD, listing("c", "2025550124", key=ESRD, location=at("c street")), 1)
    assert "C STREET" in (await rig.client.bid(ESRD)).text

    one.list("a", NUMBER)
    one.database.release("a")
    other.list("a", NUMBER)
    assert "A STREET" in (await rig.client.bid(NUMBER)).text

    neighbour = "2025550125"
    one.list("d", neighbour)
    one.database.release("d")
    other.list("e", neighbour)
    screen = (await rig.client.bid(neighbour)).text
    assert screen.startswith("AMBIGUOUS")
    assert "STREET" not in screen


async def test_a_dead_steering_server_is_an_alarm_and_the_sector_still_answers(serve, closed_port):
    rig = await serve(steering=steer(closed_port))
    assert "SECTOR RECORD" in (await rig.client.bid(ESRD)).text
    assert rig.events.alarms == {"ali_steering_down"}
    await serve(listen=[closed_port])
    assert not (await rig.client.bid(NUMBER)).found
    assert rig.events.alarms == set()


async def test_another_servers_screen_is_cleaned_before_it_is_passed_on(serve, scripted):
    to = await scripted(
        b"\x15", b"\x06\x02399NOTICE\x03\x02198NOT OURS\x03\x02199ONE\x1b\r\nTWO" + b"!" * 600 + b"\x03"
    )
    rig = await serve(steering=steer(to))
    assert (await rig.client.bid(NUMBER)).text == "ONE\nTWO".ljust(511, "!")


async def test_a_silent_server_is_a_clear_error(scripted):
    client = AliClient(parse_link(await scripted(b"")), Dialect(heartbeat_s=0), wait_s=0.01)
    with pytest.raises(AliError, match="gave no answer"):
        await client.bid(NUMBER)


async def terminal(stack):
    """A pty: its device, and the PSAP's end."""
    master, slave = os.openpty()
    tty.setraw(slave)
    stack.callback(os.close, slave)
    reader = asyncio.StreamReader()
    transport, _ = await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(reader), os.fdopen(master, "rb", 0)
    )
    stack.callback(transport.close)
    return slave, master, reader, transport


@pytest.mark.parametrize(("options", "speed"), [("", termios.B1200), (",9600,8N2", termios.B9600)])
async def test_a_serial_link(serve, stack, options, speed):
    slave, master, reader, _ = await terminal(stack)
    rig = await serve(listen=[f"serial:{os.ttyname(slave)}{options}"])
    rig.list("a", NUMBER)
    assert (rig.events.alarms, termios.tcgetattr(slave)[4]) == (set(), speed)
    # A pty has no framing of its own, so the parity bit is put in by hand.
    os.write(master, bytes(byte | byte.bit_count() % 2 << 7 for byte in BID) if options else BID)
    answer = await reader.readuntil(b"\x03")
    assert answer.startswith(b"\x06\x02101202-555-0123\r")
    assert answer.isascii()
    await rig.server.stop()
    assert (await reader.readuntil(b"\x03")).startswith(b"\x02500")


async def test_a_port_that_refuses_its_framing_is_an_alarm(serve, monkeypatch):
    async def refuse(**options):
        assert (options["baudrate"], options["bytesize"], options["parity"]) == (1200, 7, "E")
        raise termios.error(22, "Invalid argument")

    monkeypatch.setattr("serial_asyncio_fast.open_serial_connection", refuse)
    [alarm] = (await serve(listen=["serial:/dev/null,7E1"])).events.seen
    assert (alarm.name, "refuses 1200 bit/s 7E1" in alarm.text) == ("ali_link_down", True)


async def test_a_serial_adapter_can_come_and_go(serve, stack, tmp_path, monkeypatch):
    monkeypatch.setattr(links, "_REOPEN_S", 0.01)
    opened, open_link, device = asyncio.Queue(), links.open_link, tmp_path / "ttyUSB0"

    async def observed(link):
        streams = await open_link(link)
        opened.put_nowait(link)
        return streams

    monkeypatch.setattr(links, "open_link", observed)
    rig = await serve(listen=[f"serial:{device}"])
    for _ in range(2):
        assert rig.events.alarms == {"ali_link_down"}
        slave, master, reader, cable = await terminal(stack)
        device.symlink_to(os.ttyname(slave))
        await opened.get()
        os.write(master, b"H\r")
        assert (await reader.readexactly(1), rig.events.alarms) == (b"\x06", set())
        device.unlink()
        cable.close()
        await rig.events.until(lambda: rig.events.alarms)
