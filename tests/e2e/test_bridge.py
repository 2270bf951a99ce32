"""Transfers through the simulated bridge, as it fails at each step."""

import re
from contextlib import asynccontextmanager
from itertools import product
from urllib.parse import unquote

import pytest

from keypulse.gateway.lab.bridge import Bridge
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.room import Room
from keypulse.sip.caller import Caller
from keypulse.sip.dialog import ReferProgress, ReferRequested
from tests.e2e.bridged import bridged, is_direct
from tests.e2e.live import free_udp_port
from tests.e2e.test_calls import hears
from tests.gateway.rig import CALLBACK, HOME
from tests.peers import needs_pjsua2
from tests.sip.peer import poll

pytestmark = needs_pjsua2

VOICES = CALLER, TAKER, ADDED = 800, 1900, 2400
# What the ladder last shows when the gateway is waiting at each step.
ASKED = {
    "application": ("> INVITE sip:conference", 1),
    "invite": ("> INVITE sip:room", 1),
    "subscribe": ("> SUBSCRIBE", 1),
    "caller": ("> REFER sip:keypulse", 1),
    "party": ("> REFER sip:poison", 1),
}


class Mobile:
    """A caller who lets a bridge take its call over."""

    def __init__(self, r, call):
        self._phone, self.moved, self.old, self.sends_bye = r.phone, False, call, True
        self._take(call)

    def _take(self, call):
        self.call, call.dialog.on_replaced = call, self._move

    def _move(self, dialog):
        self.moved = True
        self._take(self._phone.adopt(dialog, self.old.caller))
        self.call.answer()
        if self.sends_bye:
            self.old.hang_up()


@asynccontextmanager
async def with_bridge(folder, *layers):
    async with open_phone() as phone:
        bridge = Bridge(phone)
        async with bridged(folder, f'[sip.conference]\napplication = "{bridge.application}"', *layers) as r:
            r.bridge = bridge
            yield r


async def call_in(r, **options):
    caller = Mobile(r, r.live.call(**options))
    await r.answered()
    return caller


async def call_through(r):
    call = r.phone.call(r.bridge.entrance(r.live.target), Caller(callback=CALLBACK), request_uri=None)
    await r.answered()
    return call


async def clear(r, *calls):
    for call in (*calls, r.desk, *r.rung):
        call.hang_up()
    await r.ended()
    for room in r.bridge.rooms.values():
        room.close()
    r.bridge.suffer(None)
    await r.until(
        lambda: r.phone.agent.free_slots == 4 and r.live.gateway.sip.agent.free_slots == capacity(r)
    )


def capacity(r):
    return r.live.gateway.sip.agent.settings.capacity


async def all_hear_each_other(*calls):
    for call, voice in zip(calls, VOICES, strict=True):
        call.speak(voice)
    for call, voice in zip(calls, VOICES, strict=True):
        await hears(call.port, set(VOICES) - {voice}, VOICES)


async def test_whatever_step_fails_the_party_is_rung_once_and_joined(tmp_path):
    async with with_bridge(tmp_path) as r:
        for fault, step in product(["down", "slow", "nonsense"], ASKED):
            r.bridge.suffer(fault, step)
            caller = await call_in(r)
            r.transfer()
            await r.shows(*ASKED[step])
            if fault == "slow" or (fault == "nonsense" and step in ("caller", "party")):
                r.run_out()
            added = await r.connects()
            assert (is_direct(added), caller.moved, r.alarm) == (True, step == "party", True), step
            assert any(each.startswith("the bridge failed: ") for each in r.record["warnings"]), step
            if step == "party":
                await all_hear_each_other(caller.call, r.desk, added)
            assert not caller.call.ended
            await clear(r, caller.call)


async def test_nothing_listens_where_the_application_should_be(tmp_path):
    nowhere = f'[sip.conference]\napplication = "sip:conference@127.0.0.1:{free_udp_port()}"'
    async with bridged(tmp_path, nowhere) as r:
        await call_in(r)
        r.transfer()
        assert is_direct(await r.connects())
        assert r.alarm


async def test_what_a_slow_bridge_does_late_loses_nobody_and_is_taken_back(tmp_path):
    async with with_bridge(tmp_path) as r:
        r.bridge.suffer("slow", "caller")
        caller = await call_in(r)
        r.transfer()
        await r.shows(*ASKED["caller"])
        r.run_out()
        added = await r.connects()
        r.bridge.suffer("slow", "party")
        await r.shows("the caller is now in the conference")
        await all_hear_each_other(caller.call, r.desk, added)

        r.flash()
        r.transfer()
        await r.shows(*ASKED["party"])
        r.run_out()
        added = await r.connects(2)
        r.bridge.suffer(None)
        await r.shows("> REFER CANCEL sip:poison")
        await r.shows("< NOTIFY 487")
        await r.until(lambda: all(each.ended for each in r.rung[2:]))
        assert not (added.ended or caller.call.ended)


async def test_text_keys_and_the_record_follow_a_caller_who_moves_without_a_bye(tmp_path):
    async with with_bridge(tmp_path) as r:
        caller = await call_in(r, media="both")
        await r.until(lambda: r.desk.has_text)
        caller.sends_bye = False
        r.transfer()
        await r.shows("< NOTIFY 200")
        await r.shows("< NOTIFY conference", 2)
        caller.call.type("early\n")
        [(near, far)] = [room.connected for room in r.bridge.rooms.values()]
        await r.until(lambda: "early" in far.heard and not near.dialog.text.unsent)
        r.run_out()
        # A packet may be read in the very turn of the loop in which the dialogs change.
        [call] = r.live.gateway.switch.exchange.calls.values()
        call.bridge._caller.text.on_text("!")
        await caller.old.end()
        await r.until(lambda: set("early!") <= set(r.desk.heard))
        near.dialog.press("5")
        await r.shows("> 5")
        added = await r.connects()
        assert (is_direct(added), caller.moved, r.record["warnings"]) == (False, True, [])
        assert "purpose=emergency-eido" in added.dialog.invite.get("Call-Info")
        caller.call.type("smoke\n")
        await r.until(lambda: "smoke" in r.desk.heard and "smoke" in added.heard)
        r.desk.type("get out\n")
        await r.until(lambda: "get out" in caller.call.heard)
        assert (r.record["callback"], r.record["location"]["lat"]) == (CALLBACK, HOME.lat)

        added.hang_up()
        await r.shows(f"{r.phone.uri('poison')} left the conference")
        assert not r.record["ended"]
        caller.call.hang_up()
        await r.desk.end()
        assert "the caller left the conference" in r.ladder


async def test_a_caller_who_cannot_be_moved_or_hangs_up_meanwhile(tmp_path):
    async with with_bridge(tmp_path) as r:
        caller = r.live.call()
        await r.answered()
        r.transfer()
        assert is_direct(await r.connects())
        assert (r.alarm, caller.ended) == (False, None)
        assert r.record["warnings"] == ["the bridge could not take the caller over: 603 Decline"]
        await clear(r, caller)

        r.bridge.suffer("slow", "caller")
        caller = await call_in(r)
        r.transfer()
        await r.shows(*ASKED["caller"])
        caller.call.hang_up()
        await r.shows("< BYE")
        r.bridge.suffer(None)
        added = await r.connects()
        assert is_direct(added)
        added.hang_up()
        await r.desk.end()


async def test_a_bridge_that_hangs_up_or_leaves_it_unclear_who_has_the_caller(tmp_path):
    async with with_bridge(tmp_path) as r:
        for step, gone in ("subscribe", "bridge"), ("caller", "bridge"), ("caller", "caller"):
            r.bridge.suffer("slow", step)
            caller = await call_in(r)
            r.transfer()
            await r.shows(*ASKED[step])
            if gone == "bridge":
                [*r.bridge.rooms.values()][-1].close()
            else:
                caller.call.hang_up()
                await r.shows("< BYE")
                r.run_out()
            assert is_direct(await r.connects())
            complaint = "it hung up" if gone == "bridge" else "it does not say whether it has the caller"
            assert r.record["warnings"][-1].startswith(f"the bridge failed: {complaint}")
            assert not r.record["ended"]
            await clear(r, caller.call)


async def test_a_call_that_a_bridge_transfers_here_lasts_until_all_who_were_in_it_have_left(tmp_path):
    async with with_bridge(tmp_path) as r:
        r.bridge.rooms["room"] = room = Room(r.bridge._phone, r.bridge._phone.uri("room"))
        for name in ("caller", "transferor"):
            room.call(r.phone.uri(name), None, room.uri, [])
        for count in (1, 2):
            (await r.ringing(count)).answer()
        caller, transferor = sorted(r.rung, key=lambda call: call.dialog.invite.uri)
        await poll(lambda: len(room.connected) == 2)
        target = f"sip:county@{r.live.sip};serviceurn=urn:emergency:service:responder.police"
        room.call(target, None, room.uri, [("Referred-By", f"<{r.phone.uri('transferor')}>")])
        await r.answered()
        await r.shows("< NOTIFY conference")
        transferor.hang_up()
        await r.shows("< NOTIFY conference", 2)
        caller.speak(CALLER)
        await hears(r.desk.port, [CALLER], VOICES)
        assert "the caller left the conference" not in r.ladder
        caller.hang_up()
        await r.desk.end()


async def test_a_state_that_lists_nobody_shows_nobody_leaving(tmp_path):
    async with with_bridge(tmp_path) as r:
        await call_through(r)
        r.transfer()
        await r.connects()
        [room] = r.bridge.rooms.values()
        await r.until(lambda: len(room.connected) == 3)
        [subscriber] = room._versions
        room._tell(subscriber, "full", room._members, last=False)
        room._tell(subscriber, "full", [], last=False)
        await r.shows("< NOTIFY conference", room._versions[subscriber])
        assert not any("left the conference" in each for each in r.ladder)


async def test_a_plain_refer_names_the_service_and_the_eido_and_one_for_a_bye_dials_nobody(tmp_path):
    async with bridged(tmp_path, '[sources.any]\naddresses = ["127.0.0.1"]\ntransfer = "refer"') as r:
        caller, poison = r.live.call(), r.phone.uri("poison")
        await r.answered()
        caller.dialog.refer(f"{poison};method=BYE")
        await r.until(lambda: ReferProgress(403) in caller.events)
        r.transfer()
        [refer] = await r.until(lambda: [each for each in caller.events if isinstance(each, ReferRequested)])
        assert re.fullmatch(
            rf"{poison};serviceurn=urn:service:sos\?Call-Info=<http://\S+>;purpose=emergency-eido",
            unquote(refer.target),
        )


async def test_a_call_taker_who_leaves_early_is_rung_again_unless_the_party_answers(tmp_path):
    async with with_bridge(tmp_path, "[calls]\nrecall_interval = 0.01") as r:
        caller = await call_through(r)
        for count, answers in enumerate([False, True], 1):
            r.transfer()
            (added := await r.ringing(count)).ring()
            await r.shows("< NOTIFY 180", count)
            (desk := r.desk).hang_up()
            await r.until(lambda: r.outcome == "handed over")
            assert not r.record["ended"]
            if answers:
                added.answer()
            else:
                added.hang_up(503)
                await r.until(lambda desk=desk: r.desk is not desk)
                await r.shows("> ACK", 2)
        await r.ended()
        caller.speak(CALLER)
        await hears(added.port, [CALLER], VOICES)
        assert len(r.rung) == 2
        assert not any(each.startswith(("> REFER BYE", "> REFER CANCEL")) for each in r.ladder)


async def test_a_focus_that_never_reports_ringing_or_gives_no_state(tmp_path):
    async with with_bridge(tmp_path) as r:
        r.bridge.suffer("down", "subscribe")
        await call_through(r)
        await r.until(lambda: r.alarm)
        r.transfer()
        first = await r.ringing()
        await r.shows("< NOTIFY 100")
        r.run_out()
        await first.end()
        assert (is_direct(first), is_direct(await r.connects(2))) == (False, True)


@pytest.mark.parametrize(
    "settings",
    ["[sip.conference]\nfocus = false", '[sources.any]\naddresses = ["127.0.0.1"]\ntrusted = false'],
)
async def test_a_focus_that_is_not_wanted_or_not_trusted_is_sent_nothing(tmp_path, settings):
    async with open_phone() as phone, bridged(tmp_path, settings) as r:
        r.bridge = Bridge(phone)
        await call_through(r)
        r.transfer()
        assert is_direct(await r.connects())
        assert not any(each.startswith(("> SUBSCRIBE", "> REFER")) for each in r.ladder)
