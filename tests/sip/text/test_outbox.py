import asyncio

import pytest

from keypulse.sip.text import outbox
from keypulse.sip.text.outbox import Gatherer, Outbox
from tests.gateway.rig import virtual


class Far:
    def __init__(self, delay=1):
        self.got, self.failures, self.delay = [], 0, delay
        self.outbox = Outbox(self._deliver, self._failed)

    async def _deliver(self, text):
        await asyncio.sleep(self.delay)
        self.got.append(text)
        return text != "BAD"

    def _failed(self):
        self.failures += 1


@pytest.mark.parametrize(
    ("typed", "messages", "left"),
    [
        ("WHERE ARE YOU GA OK", ["WHERE ARE YOU GA"], "OK"),
        ("IS THE GAS ON IN THE OMEGA WING", [], "IS THE GAS ON IN THE OMEGA WING"),
        ("ONE\n\n \nTWX\bO\n\b\b", ["ONE", "TWO"], ""),
        ("BYE SKSK ", ["BYE SKSK"], ""),
    ],
)
def test_where_a_message_ends(typed, messages, left):
    gatherer = Gatherer()
    assert (gatherer.type(typed), gatherer.text) == (messages, left)


@pytest.mark.parametrize("word", ["WORDS ", "火"])
def test_a_long_line_is_cut_between_words_and_characters(word):
    gatherer = Gatherer()
    messages = [*gatherer.type(word * 500), gatherer.flush()]
    assert max(len(each.encode()) for each in messages) <= outbox.LONGEST
    assert sum(each.count(word.strip()) for each in messages) == 500


@virtual
async def test_a_pause_ends_a_message_and_a_shorter_one_does_after_ga():
    far = Far(delay=0)
    for text, pause in ("IS THE GA", 1), ("S ON", 3), (" GA", 2), ("HELLO", 5):
        far.outbox.type(text)
        await asyncio.sleep(pause)
    assert far.got == ["IS THE GAS ON GA", "HELLO"]


@virtual
async def test_messages_go_one_at_a_time_and_a_failure_stops_no_other():
    far, closed = Far(), asyncio.Event()
    far.outbox.type("A\nBAD\nC")
    await asyncio.sleep(1.5)
    assert (far.got, far.outbox.unsent) == (["A"], "BAD\nC")
    far.outbox.post("BYE")
    far.outbox.close(closed.set)
    far.outbox.type("LATE\n")
    await closed.wait()
    assert (far.got, far.failures) == (["A", "BAD", "C", "BYE"], 1)


@virtual
async def test_the_queue_and_the_closing_are_bounded():
    far, closed = Far(delay=30), asyncio.Event()
    far.outbox.type("A\n" * (outbox.MOST_WAITING + 2))
    far.outbox.close(closed.set)
    await closed.wait()
    assert (far.got, far.failures, asyncio.get_running_loop().time()) == (["A"], 2, outbox.CLOSING)
