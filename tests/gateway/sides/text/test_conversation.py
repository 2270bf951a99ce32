"""Text through whole calls in virtual time: real modems at both ends of each trunk."""

import asyncio

import numpy as np
import pytest

from keypulse.dsp import baudot, modem
from keypulse.gateway.base.events import Typed
from keypulse.gateway.calls.legs import Cause, Offer, new_call_id
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.spans.teletype import Teletype
from keypulse.sip.caller import Caller
from keypulse.sip.text.carrier import Carrier, TextState
from tests.gateway.calls.test_transfer import AGENCIES, dial, hears
from tests.gateway.rig import CALLBACK, COUNTY, HOME, Person, rig, virtual

CALLER, TAKER = 800, 1004
LONG = "THE FIRE IS AT 12 OAK STREET, ON THE SECOND FLOOR, AND TWO OF US ARE INSIDE"


@pytest.fixture(autouse=True, params=["clean", "channel-bank"])
def line(request, monkeypatch):
    """Every test here runs on a line with an echo too, on each of its spans."""
    profile = f'type = "loop"\nimpairments = "{request.param}"'
    for name in "COUNTY", "AGENCIES":
        monkeypatch.setitem(globals(), name, globals()[name].replace('type = "loop"', profile))
    return request.param


class Channel(Carrier):
    """A dialog's text, without the dialog."""

    state, unsent, encrypted = TextState.OFF, "", False

    def __init__(self, state=TextState.OFF, *, srtp=False):
        super().__init__()
        self.state, self.sent = state, ""
        self.srtp_only = self.encrypted = self.audio_encrypted = srtp

    @property
    def screen(self):
        return baudot.apply_backspaces(self.sent)

    def offer(self):
        if self.state is TextState.OFF:
            self.state = TextState.PENDING

    def become(self, state):
        self.state = state
        self.on_change()

    def send(self, text):
        self.sent += text

    def take_back(self):
        return ""


def call(r, state=TextState.OPEN, *, srtp=False, **offer):
    """Whoever the call then reaches by SIP has a channel too."""

    def dial_sip(uri, setup):
        person = r._dial_sip(uri, setup)
        person.text = Channel()
        return person

    r.switch.dial_sip = dial_sip
    person = Person("caller", r._spare_ports(), new_call_id())
    person.text = Channel(state, srtp=srtp)
    r.switch.exchange.offer(
        Offer(call=person.call, leg=person, caller=Caller(callback=CALLBACK, location=HOME), **offer)
    )
    return person


async def talking(r, *arguments, **options):
    caller = call(r, *arguments, **options)
    position = await r.position(caller, Phase.TALKING)
    await r.until(lambda: caller.answered)
    return caller, position


def hang_up(caller):
    caller.text.state = TextState.OFF
    caller.hang_up()


def tty_of(r, person):
    heard = []
    return Teletype(r.switch.services.lines[person.handset], heard.append), heard


@virtual
async def test_text_typed_before_the_answer_comes_after_it():
    async with rig(COUNTY, "spans.t1.psap.answer_after = 20") as r:
        caller = call(r)
        caller.text.on_text("Héllo, fire @ 12 Oak #4\nhurrz\by \ufffd")
        position = await r.position(caller, Phase.TALKING)
        await asyncio.sleep(15)
        assert position.heard == "HELLO, FIRE (AT) 12 OAK NO.4\nHURRY (?)"
        position.type("on our wat\by\nga")
        await r.until(lambda: caller.text.screen == "ON OUR WAY\nGA")


@pytest.mark.parametrize("head_start", [-1, -0.2, -0.05, 0, 0.05, 0.2, 1])
@virtual
async def test_neither_side_loses_text_when_both_type(head_start):
    async with rig(COUNTY) as r:
        caller, position = await talking(r)
        loop = asyncio.get_running_loop()
        loop.call_later(1, caller.text.on_text, "smoke in the hall")
        loop.call_later(1 + head_start, position.type, "where are you")
        await asyncio.sleep(30)
        assert position.heard.endswith("HALL")
        assert {"SMOKE", "IN", "THE", "HALL"} <= set(position.heard.split())
        assert {"WHERE", "ARE", "YOU"} <= set(caller.text.screen.split())


@virtual
async def test_voice_passes_between_bursts_and_the_caller_is_spared_the_tones():
    async with rig(COUNTY, f'spans.t1.psap = {{ audio = "tone", tone = {TAKER} }}') as r:
        caller, position = await talking(r)
        caller.speak(CALLER)
        among = [CALLER, TAKER, 1400, 1800]
        assert await hears(caller, position, among=among) == [{TAKER}, {CALLER}]
        position.type("where are you")
        await asyncio.sleep(1)
        assert await hears(caller, among=among) == [set()]
        caller.text.on_text("home")
        await r.until(lambda: position.heard == "HOME")
        await asyncio.sleep(0.5)
        assert await hears(caller, position, among=among) == [{TAKER}, {CALLER}]


@virtual
async def test_a_ttys_own_tones_cross_untouched(line):
    async with rig(COUNTY, 'spans.t1.psap.audio = "silence"') as r:
        caller, position = await talking(r, TextState.OFF)
        for sender, receiver in (caller.handset, position.line.port), (position.line.port, caller.handset):
            burst = modem.modulate(baudot.encode("help 911"))
            receiver.record(8000 * 4)
            sender.play(burst)
            await asyncio.sleep(4)
            heard = receiver.recording()[1]
            assert [code for code, _ in modem.demodulate(heard)] == [
                code for code, _ in modem.demodulate(burst)
            ]
            assert line != "clean" or np.asarray(burst).tobytes() in heard.tobytes()
        assert not any(isinstance(event, Typed) for event in r.events)


@virtual
async def test_text_can_begin_and_end_in_the_middle_of_a_call():
    async with rig(COUNTY) as r:
        caller, position = await talking(r, TextState.OFF)
        tty, heard = tty_of(r, caller)
        caller.text.become(TextState.OPEN)
        caller.text.on_text(LONG)
        caller.text.become(TextState.OFF)
        await r.until(lambda: position.heard == LONG)
        await asyncio.sleep(2)
        position.type("by tones")
        await r.until(lambda: "".join(heard) == "BY TONES")
        assert (caller.text.sent, r.trunks[position.line.name].line.on_tty) == ("", None)
        tty.close()


@virtual
async def test_the_last_words_of_a_caller_who_hangs_up_still_arrive():
    async with rig(COUNTY) as r:
        caller, position = await talking(r)
        caller.text.on_text(LONG)
        hang_up(caller)
        await r.until(lambda: position.phase is Phase.IDLE, within=20)
        assert (position.heard, r.record(caller)["warnings"]) == (LONG, [])
        assert r.trunks[position.line.name].line.on_tty is None


@pytest.mark.parametrize("layer", ["text.linger = 3", "spans.t1.psap.answer = false"])
@virtual
async def test_text_that_never_arrives_leaves_a_warning(layer):
    async with rig(COUNTY, layer) as r:
        caller = call(r)
        await asyncio.sleep(8)
        caller.text.on_text(LONG)
        hang_up(caller)
        await r.until(lambda: r.record(caller)["ended"], within=4)
        [warning] = r.record(caller)["warnings"]
        assert "characters had reached the call taker" in warning


@virtual
async def test_text_follows_an_overflow():
    async with rig(
        COUNTY,
        AGENCIES,
        'spans.t1.psap.answer = false\ngroups.county = { overflow = ["fire"], no_answer = 10 }',
    ) as r:
        caller = call(r)
        caller.text.on_text("anyone there")
        await r.until(lambda: r.positions["t2:1"].heard == "ANYONE THERE")


@virtual
async def test_three_parties_take_turns_by_name():
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        position.type("hold on")
        await r.until(lambda: caller.text.screen == "HOLD ON")
        await dial(position, "*12")
        caller.text.on_text("ok")
        fire = r.positions["t2:1"]
        await r.until(lambda: fire.heard == position.heard == "OK")
        await asyncio.sleep(2)
        fire.type("fire here")
        await r.until(lambda: caller.text.screen == "HOLD ON\nfire: FIRE HERE")
        await r.until(lambda: position.heard == "OK\nFIRE: FIRE HERE")


@virtual
async def test_a_blind_transfer_loses_nothing():
    async with rig(COUNTY, AGENCIES, "spans.t2.psap.answer_after = 10") as r:
        caller, position = await talking(r)
        caller.text.on_text(LONG)
        await asyncio.sleep(2)
        await dial(position, "*12")
        position.hang_up()
        caller.text.on_text(" HURRY")
        fire = r.positions["t2:1"]
        await r.until(lambda: fire.heard.endswith("HURRY"))
        assert (LONG + " HURRY").startswith(position.heard)
        assert (LONG + " HURRY").endswith(fire.heard)
        assert len(position.heard) + len(fire.heard) >= len(LONG + " HURRY")
        fire.type("coming")
        await r.until(lambda: caller.text.screen == "COMING")


@virtual
async def test_text_waits_for_a_call_taker_who_is_rung_again():
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        await dial(position, "*11")
        position.hang_up()
        await asyncio.sleep(3)
        caller.text.on_text("still ")
        r.dialled[0].hang_up(Cause.BUSY)
        await asyncio.sleep(0.5)
        caller.text.on_text("here")
        await r.until(lambda: any(each.heard == "STILL HERE" for each in r.positions.values()))


@pytest.mark.parametrize("accepts", [True, False])
@virtual
async def test_a_sip_party_is_offered_text_and_gets_baudot_if_it_declines(accepts):
    async with rig(COUNTY, AGENCIES) as r:
        caller = call(r, TextState.PENDING, called="9195550111")
        [taker] = r.dialled
        assert taker.text.state is TextState.PENDING
        tty, heard = tty_of(r, taker)
        caller.text.become(TextState.OPEN)
        caller.text.on_text("Héllo")
        taker.text.become(TextState.OPEN if accepts else TextState.OFF)
        await asyncio.sleep(5)
        assert not taker.text.sent + "".join(heard)
        taker.pick_up()
        await asyncio.sleep(5)
        assert (taker.text.sent, "".join(heard)) == (("Héllo", "") if accepts else ("", "HELLO"))
        taker.text.on_text("GA") if accepts else tty.type("ga")
        await r.until(lambda: caller.text.screen == "GA")


@virtual
async def test_a_sip_party_is_offered_text_only_once_the_caller_has_it():
    async with rig(COUNTY, AGENCIES) as r:
        caller = call(r, TextState.OFF, called="9195550111")
        [taker] = r.dialled
        taker.pick_up()
        await r.until(lambda: caller.answered)
        assert taker.text.state is TextState.OFF
        caller.text.become(TextState.OPEN)
        assert taker.text.state is TextState.PENDING


@virtual
async def test_an_srtp_callers_text_does_not_go_on_in_the_clear():
    async with rig(COUNTY, AGENCIES) as r:
        caller = call(r, srtp=True, called="9195550111")
        [taker] = r.dialled
        assert taker.text.srtp_only
        _, heard = tty_of(r, taker)
        taker.text.become(TextState.OFF)
        taker.pick_up()
        caller.text.on_text("secret")
        await asyncio.sleep(5)
        assert (taker.text.sent, heard) == ("", [])
        assert "the caller asked for SRTP" in r.switch.exchange.calls[caller.call].record.warnings[0]


@virtual
async def test_a_backlog_is_bounded():
    async with rig(COUNTY) as r:
        caller = call(r)
        caller.text.on_text("x" * 10_001)
        assert "over 10,000 characters" in r.switch.exchange.calls[caller.call].record.warnings[0]


@pytest.mark.parametrize(
    ("kept", "labels"), [("true", ["help", "me"]), ("false", ["4 characters", "2 characters"])]
)
@virtual
async def test_the_words_are_on_the_record_only_if_asked_for(kept, labels):
    async with rig(COUNTY, f"text.transcript = {kept}") as r:
        caller, _ = await talking(r)
        caller.text.on_text("helo\bp\nme")
        await asyncio.sleep(4)
        assert r.labels(caller, "text") == labels
        assert [(e.party, e.text) for e in r.events if isinstance(e, Typed)] == [("caller", "helo\bp\nme")]
