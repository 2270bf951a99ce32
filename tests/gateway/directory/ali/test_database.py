import asyncio
import time
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali import holds
from keypulse.gateway.lab.virtual import run_virtually
from keypulse.sip.caller import Attachment
from tests.gateway.directory.ali.rig import ESRD, SECTOR, Rig, at, listing, pool

KEYS = ["9195110000", "9195110001", "9195110002"]


class Journal(dict):
    def save_binding(self, call, text):
        self[call] = text

    def bindings(self):
        return {call: text for call, text in self.items() if text}


def test_keys_are_issued_least_recently_used_first():
    rig = Rig(hold_s=0)
    assert [rig.issue(call) for call in "aba"] == [KEYS[0], KEYS[1], KEYS[0]]
    rig.database.release("b")
    rig.database.release("a")
    assert [rig.issue(call) for call in "cdef"] == [KEYS[2], KEYS[1], KEYS[0], None]


def test_a_key_answers_and_stays_out_of_use_until_its_hold_ends():
    rig = Rig(pool(KEYS[0]))
    rig.issue("a")
    rig.database.release("a")
    rig.clock.now += 599
    assert (rig.issue("b"), rig.finds(KEYS[0])) == (None, "a")
    rig.clock.now += 1
    assert (rig.finds(KEYS[0]), rig.issue("b")) == (None, KEYS[0])


def test_a_hold_can_be_cut_short_but_a_live_key_is_never_taken():
    rig = Rig(pool(KEYS[0]), reuse_after_s=30)
    rig.issue("a")
    rig.clock.now += 100
    assert rig.issue("b") is None
    rig.database.release("a")
    rig.clock.now += 29
    assert rig.issue("b") is None
    rig.clock.now += 1
    assert (rig.issue("b"), rig.finds(KEYS[0])) == (KEYS[0], "b")


def test_a_carrier_uses_its_own_pool_and_then_the_groups():
    rig = Rig(pool(KEYS[0]), pool(KEYS[1], carrier="Acme Mobile"), pool(KEYS[2], carrier="Other"))
    assert rig.issue("a", sector=SECTOR) == KEYS[1]
    assert [rig.issue(call, carrier="ACME MOBILE") for call in "bc"] == [KEYS[0], None]


def test_each_group_gives_a_key_of_its_own_that_fits_its_trunks():
    rig = Rig(pool(), pool("518-511-0000", "city"), pool("919-511-0100", "city"))
    assert rig.issue("a") == KEYS[0]
    assert rig.database.issue_key("city", listing(), lambda key: key[:3] == "919") == "9195110100"
    assert rig.database.issue_key("village", listing()) is None


@pytest.mark.parametrize(
    ("pools", "message"),
    [
        ([pool(), pool(KEYS[2], "city")], "of county overlap .* of city"),
        ([pool("9190000000..9999999")], "narrow"),
    ],
)
def test_wrong_pools_are_refused(pools, message):
    with pytest.raises(UserError, match=message):
        Rig(*pools)


def test_holds_end_and_alarms_clear_with_nobody_asking(monkeypatch):
    async def main():
        journal, alarms = Journal(), []
        rig = Rig(journal=journal, clock=holds.steady_clock(), low_percent=50)
        monkeypatch.setattr(time, "time", lambda: 4e9)
        for call in "abc":
            rig.issue(call)
            rig.database.release(call)
            alarms.append(rig.events.alarms)
            await asyncio.sleep(100)
        assert alarms == [set(), {"pool_low"}, {"pool_low", "pool_empty"}]
        await asyncio.sleep(299)
        assert len(journal.bindings()) == 3
        await asyncio.sleep(2)
        assert (list(journal.bindings()), rig.events.alarms) == (["b", "c"], {"pool_low"})
        await asyncio.sleep(100)
        assert (list(journal.bindings()), rig.events.alarms) == (["c"], set())
        rig.database.close()
        await asyncio.sleep(1000)
        assert list(journal.bindings()) == ["c"]

    run_virtually(main())


def test_live_calls_with_one_callback_are_told_apart_by_trunk():
    rig = Rig()
    for trunk, call in enumerate("ab", 1):
        rig.database.publish("9195550100", listing(call), trunk)
    assert [rig.finds("9195550100", trunk) for trunk in (1, 2, 3)] == ["a", "b", "b"]
    rig.database.release("a")
    assert rig.finds("9195550100", 1) == "b"


def test_a_shared_callback_finds_no_call_once_its_callers_differ_and_each_keeps_its_key():
    rig = Rig()
    for call in "ab":
        rig.issue(call)
        rig.database.publish("9195550100", listing(call))
    assert rig.finds("9195550100") == "b"
    rig.database.update(listing("a", location=at("Elm")))
    assert [rig.finds(number) for number in ("9195550100", *KEYS)] == [None, "a", "b", None]
    assert rig.database.lookup(KEYS[0]).caller.location == at("Elm")


def test_publishing_cannot_take_a_key_from_another_call():
    rig = Rig()
    rig.issue("a")
    assert not rig.database.publish(KEYS[0], listing("b"))
    rig.database.release("a")
    assert not rig.database.publish(KEYS[0], listing("b"))
    assert rig.finds(KEYS[0]) == "a"


def test_a_key_that_came_with_a_call_is_not_issued():
    rig = Rig()
    assert rig.database.publish(KEYS[0], listing("a"))
    assert [rig.issue(call) for call in "bcd"] == [KEYS[1], KEYS[2], None]


def test_callers_on_one_esrd_are_told_apart_by_trunk_or_not_shown():
    rig = Rig()
    assert rig.finds(ESRD) == ""
    rig.database.publish(ESRD, listing("a", "9195550101"), trunk=1)
    assert rig.finds(ESRD, 9) == "a"
    rig.database.publish(ESRD, listing("b", "9195550102"), trunk=2)
    assert [rig.finds(ESRD, trunk) for trunk in (1, 2, 3, None)] == ["a", "b", "", ""]
    rig.clock.now += 1
    rig.database.release("a")
    assert [rig.finds(ESRD, trunk) for trunk in (1, 2, 3)] == ["a", "b", ""]
    rig.database.publish(ESRD, listing("c", None), trunk=2)
    assert rig.finds(ESRD, 2) == ""


def test_a_key_that_the_carrier_uses_again_stays_with_each_trunks_own_call():
    rig = Rig()
    for trunk, call in enumerate("ab", 1):
        rig.clock.now += 1
        rig.database.publish("9192119999", listing(call, f"919555010{trunk}"), trunk)
        assert [rig.finds("9192119999", each) for each in (1, trunk)] == ["a", call]
        rig.clock.now += 1
        rig.database.release(call)
    assert [rig.finds("9192119999", trunk) for trunk in (1, 2, 3)] == ["a", "b", None]


def test_a_number_bound_after_the_release_is_still_forgotten():
    rig = Rig()
    rig.database.publish("9195550100", listing())
    rig.database.release("a")
    key = rig.issue("a")
    rig.clock.now += 600
    assert rig.finds(key) is None
    assert rig.database.pools()[0]["free"] == 3


def test_a_flood_of_calls_is_forgotten_before_any_key(monkeypatch):
    monkeypatch.setattr(holds, "MAX_KEYLESS", 5)
    rig = Rig()
    rig.issue("keyed")
    rig.database.release("keyed")
    numbers = [f"91955501{index:02}" for index in range(20)]
    for number in numbers:
        rig.database.publish(number, listing(number, number))
        rig.database.release(number)
    assert [number for number in numbers if rig.finds(number)] == numbers[-5:]
    assert rig.finds(KEYS[0]) == "keyed"


def test_a_restart_starts_the_hold_once_and_skips_a_damaged_entry():
    journal = Journal(broken='{"listing": 1}')
    rig = Rig(journal=journal)
    rig.issue("a", name="Caf\xe9 \udc80", sector=SECTOR, attachments=(Attachment("text/xml", b"\xff"),))
    before = rig.database.lookup(KEYS[0])
    for wait, expected in [(5000, before), (599, before), (1, None)]:
        rig.clock.now += wait
        assert Rig(journal=journal, clock=rig.clock).database.lookup(KEYS[0]) == expected
    assert journal.bindings() == {}


def test_calls_keep_their_order_when_the_clock_is_set_back_across_a_restart():
    journal = Journal()
    Rig(journal=journal).database.publish("9195550100", listing("a"))
    rig = Rig(journal=journal, clock=lambda: 900)
    rig.database.publish("9195550100", listing("b"))
    rig.database.release("b")
    assert rig.finds("9195550100") == "b"


@given(
    st.lists(
        st.tuples(st.sampled_from(["call", "call", "end", "wait", "restart"]), st.integers(0, 400)),
        max_size=40,
    ),
    st.sampled_from([None, 0, 200]),
)
def test_the_pool_agrees_with_a_plain_model(steps, reuse):
    journal = Journal()
    rig = Rig(journal=journal, reuse_after_s=reuse)
    owner, ended, calls = {}, {}, {}
    for index, (step, amount) in enumerate(steps):
        now, live = rig.clock.now, sorted(owner.keys() - ended.keys())
        if step == "call":
            free = [key for key in KEYS if key not in owner]
            aged = [key for key in ended if reuse is not None and now - ended[key] >= reuse]
            key = rig.issue(str(index))
            assert key in (free or [key for key in aged if ended[key] == min(ended.values())] or [None])
            owner |= {key: str(index)} if key else {}
            calls |= {str(index): inf} if key else {}
            ended.pop(key, None)
        elif step == "end" and live:
            rig.database.release(owner[key := live[amount % len(live)]])
            ended[key] = calls[owner[key]] = now
        elif step == "restart":
            rig = Rig(journal=journal, clock=rig.clock, reuse_after_s=reuse)
            ended |= dict.fromkeys(live, now)
            calls |= {owner[key]: now for key in live}
        else:
            rig.clock.now += amount
        for key in [key for key in ended if rig.clock.now - ended[key] >= 600]:
            del owner[key], ended[key]
        assert [rig.finds(key) for key in KEYS] == [owner.get(key) for key in KEYS]
        [counts] = rig.database.pools()
        assert (counts["held"], counts["free"]) == (len(ended), 3 - len(owner))
        assert set(journal.bindings()) == {call for call, end in calls.items() if rig.clock.now - end < 600}
