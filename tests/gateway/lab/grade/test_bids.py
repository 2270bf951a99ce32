"""Reading a PSAP's dialect from its bids."""

import asyncio
import itertools
import os
import random
from contextlib import AsyncExitStack

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali.protocol import Bid, Garbled
from keypulse.gateway.directory.ali.settings import AliSettings, PsapDialect
from keypulse.gateway.lab.grade.desk import Desk, Visit
from keypulse.gateway.lab.grade.links import dialect, judge_link


class Link:
    def __init__(self, **configured):
        self.desk = Desk(AliSettings(**configured).every_link())
        [self.figures] = self.desk.links
        self.reader = self.desk.reader(self.figures)

    def call(self, place, line):
        visit = Visit("county", place, f"55501{line:02}", f"55501{line + 50}", "919", "TEST", lambda: None)
        self.desk.expect(visit)
        return visit

    def hear(self, write, trunks=4):
        for line in range(40):
            place = line % trunks + 1
            self.reader.feed(write("919" + self.call(place, line).callback, place).encode())
        return dialect(self.figures)

    def faults(self):
        return {each.what: each.note for each in judge_link(self.figures) if each.verdict != "pass"}


@pytest.mark.parametrize("trunks", [1, 4, 12])
@pytest.mark.parametrize("any_position", [False, True])
def test_every_usual_layout_is_told_from_the_others(trunks, any_position):
    chance = random.Random(0)
    for check, position, trunk in itertools.product(["verify", "absent"], [2, 3], [0, 2, 3]):
        spoken = PsapDialect(check_digit=check, position_digits=position, trunk_digits=trunk)

        def write(number, place, spoken=spoken):
            return Bid(number, chance.randint(1, 9) if any_position else 7, place).encode(spoken)

        expected = {"check_digit": check, "position_digits": position, "trunk_digits": trunk}
        assert Link().hear(write, trunks) == expected | ({"first_trunk": 1} if trunk else {})


@pytest.mark.parametrize(
    ("quoted", "first"), [(lambda place: place - 1, 0), (lambda place: place + 20, 21), (lambda _: 0, "none")]
)
def test_the_numbering_of_trunks_is_found(quoted, first):
    link = Link(first_trunk=1)
    found = link.hear(lambda number, place: Bid(number, place, quoted(place)).encode(PsapDialect()))
    assert found == {"check_digit": "verify", "position_digits": 2, "trunk_digits": 2, "first_trunk": first}
    assert list(link.faults()) == ["first_trunk"]


def test_a_check_digit_of_another_kind_is_to_be_ignored():
    link = Link()
    found = link.hear(lambda number, place: f"{number}03{place:02}{sum(map(int, number)) % 10}\r")
    assert found == {"check_digit": "ignore", "position_digits": 2, "trunk_digits": 2, "first_trunk": 1}
    assert list(link.faults()) == ["check_digit"]


async def test_a_bid_for_another_number_is_never_told_that_it_is_a_test():
    link = Link()
    visit = link.call(1, 42)
    for number in "9845550142", "9195550143", "9195552368", "0000000000":
        [bid] = link.reader.feed(Bid(number, 1, 1).encode(PsapDialect()).encode())
        frame = await link.desk.answer(link.figures, bid)
        assert (frame.type, frame.text.splitlines()[0]) == (9, "NO RECORD")
    assert (visit.bid_for, link.figures.other_bids, link.figures.example) == (None, 4, None)


def test_noise_from_a_wrong_speed_is_named():
    link = Link()
    assert [type(each) for each in link.reader.feed(b"x\xf8\x80~\r")] == [Garbled]
    assert "speed and framing" in link.faults()["bids"]


async def test_bids_are_read_from_a_serial_line_with_their_parity_bits():
    psap, port = os.openpty()
    settings = AliSettings(listen=[f"serial:{os.ttyname(port)}"])
    desk, bid = Desk(settings.every_link()), asyncio.Event()
    async with AsyncExitStack() as stack:
        stack.callback(os.close, psap)
        stack.callback(os.close, port)
        await desk.listen(settings, stack)
        desk.expect(visit := Visit("county", 1, "5550100", "5550150", "919", "TEST", bid.set))
        os.write(psap, bytes(code | code.bit_count() % 2 << 7 for code in b"9195550150001001\r"))
        await bid.wait()
        reply = b""
        while not reply.endswith(b"\x03"):
            reply += await asyncio.to_thread(os.read, psap, 100)
    assert (visit.bid_for, reply) == ("pani", b"\x06\x021001TEST\x03")


async def test_nobody_is_rung_for_a_link_that_will_not_open(tmp_path):
    settings = AliSettings(listen=[f"serial:{tmp_path}/ttyUSB0"])
    async with AsyncExitStack() as stack:
        with pytest.raises(UserError, match="ttyUSB0 cannot be opened"):
            await Desk(settings.every_link()).listen(settings, stack)
