"""The Python API, and that each expectation can fail."""

import numpy as np
import pytest
import soundfile

from keypulse.gateway.lab.scenario import Lab, ScenarioError, StepError
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

PATIENCE = 120
HOME = {"lat": 35.7796, "lon": -78.6382, "HNO": 12, "RD": "Alder"}


@pytest.fixture
def lab(tmp_path):
    with Lab(patience=PATIENCE, folder=tmp_path) as lab:
        yield lab


@pytest.fixture
def refuted(lab):
    """Takes a step that must not hold, and returns what was seen. It would fail after any wait."""

    def take(step, *values, wait=0.7, **options):
        lab.patience = wait
        with pytest.raises(StepError) as caught:
            step(*values, **options)
        lab.patience = PATIENCE
        return caught.value.seen

    return take


def test_wrong_expectations_of_a_call_fail(lab, refuted):
    caller, county = lab.phone("caller", location=HOME), lab.psap("county")
    assert refuted(county.receives) == "no new call; every trunk is idle"
    assert refuted(county.flashes) == "county has had no call"
    caller.calls(headers={"Subject": "a drill"})
    seen = refuted(county.receives, "KP 40 9195550199 ST KP 919511xxxx ST", wait=PATIENCE)
    assert seen == "spill KP 40 9195550100 ST KP 9195110000 ST"
    assert "12 ALDER" in refuted(county.sees, "13 Alder", wait=PATIENCE)
    assert refuted(caller.is_answered) == "caller has a call that is not answered"
    assert refuted(county.has_no_call) == "county has a call that is not answered"
    county.answers()
    assert refuted(caller.gets, 486, wait=PATIENCE).endswith("200 OK")
    assert refuted(caller.gets, 200, headers={"Contact": "none"}).startswith("Contact: <sip:")
    assert refuted(caller.is_answered, within=0.001).startswith("after ")
    assert refuted(caller.is_released) == "caller is on an answered call"
    assert refuted(county.is_released) == "county is on an answered call"
    assert refuted(lab.gateway.records, callback="919-555-0199") == "callback 9195550100"
    assert refuted(lab.gateway.alarms, "span_alarm") == "alarm none"
    assert "is up" in refuted(lab.gateway.is_idle)
    lab.gateway.sends("seize")
    refuted(lab.gateway.sends, "seize")
    assert "Subject: a drill" in next(each["raw"] for each in lab.records()[0]["events"] if each.get("raw"))
    with pytest.raises(ScenarioError, match="the scenario has begun"):
        lab.phone("late")


def test_wrong_expectations_of_a_transfer_fail(lab, refuted):
    peers = {"sip:poison": {"username": "keypulse", "password": "right"}}
    lab.configure({"transfer.codes": {"*21": "sip:poison"}, "sip.peers": peers})
    caller, poison, county = lab.phone("caller", location=HOME), lab.phone("poison"), lab.psap("county")
    caller.calls()
    county.answers()
    for wrong, seen in [
        ({"callback": "919-555-0199"}, "callback 9195550100"),
        ({"location": {"lat": 35.7797, "lon": -78.6382}}, "lat: 35.7796,"),
        ({"headers": {"Referred-By": "police"}}, "Referred-By: <sip:county@"),
    ]:
        county.flashes()
        county.dials("*21")
        assert seen in refuted(poison.receives, wait=PATIENCE, **wrong)
        poison.refuses()
        lab.gateway.records(transfer="busy")
    county.flashes()
    county.dials("*21")
    assert refuted(poison.challenges, "wrong", wait=PATIENCE).startswith('Digest username="keypulse"')
    poison.answers()
    caller.hears(county, poison)
    assert refuted(county.never_heard, "dial tone").startswith("county heard dial tone")


def test_text_is_read_once_and_shown_in_the_ladder(lab):
    caller, county = lab.phone("caller"), lab.psap("county")
    caller.calls(media="both")
    county.answers()
    caller.types("Smoke")
    lab.gateway.receives("Smoke")
    county.reads("smo")
    county.reads("ke")
    with pytest.raises(StepError) as caught:
        county.reads("smoke", within=0.5)
    assert caught.value.seen.startswith("no new text")
    assert "- Smoke -" in caught.value.__notes__[0]


def test_a_saved_invite_reaches_a_psap_that_answers_by_itself(lab, tmp_path):
    lines = ["INVITE urn:service:sos SIP/2.0", "From: <sip:2025550177@carrier.invalid>;tag=1"]
    lines += ["To: <urn:service:sos>", "Call-ID: saved", "CSeq: 1 INVITE", "Content-Length: 0"]
    (tmp_path / "saved.sip").write_text("\n".join(lines) + "\n\n")
    caller, county = lab.phone("caller", invite="saved.sip"), lab.psap("county")
    county.behaves({"answer": True, "answer_after": "200 ms"})
    caller.calls()
    county.receives("KP 40 2025550177 STP")
    caller.hears(county)


def test_hearing_takes_the_named_voices_and_no_others(lab, refuted):
    """On trunks alone, as a stalled RTP stream really is silence."""
    office, county, police = lab.office("larkfield"), lab.psap("county"), lab.psap("police")
    office.calls()
    county.answers()
    county.flashes()
    county.dials("*11")
    police.answers()
    office.hears(county, police)
    for wrong in [county], ["nobody"], [office, county, police], ["busy"]:
        refuted(office.hears, *wrong)


def test_a_party_can_fall_silent_and_play_a_recording(lab, refuted, tmp_path):
    time = np.arange(16000) / 16000
    key_five = 0.15 * (np.sin(2 * np.pi * 770 * time) + np.sin(2 * np.pi * 1336 * time))
    soundfile.write(tmp_path / "five.wav", np.tile(key_five, 2), 16000)
    office, county = lab.office("larkfield"), lab.psap("county")
    office.calls()
    county.answers()
    county.hears(office)
    office.falls_silent()
    county.hears("nobody")
    county.never_heard("digits")
    office.plays("five.wav")
    assert refuted(county.never_heard, "digits").startswith("county heard digits")
    office.speaks()
    county.hears(office)


def test_wrong_expectations_of_keys_screens_and_trunks_fail(lab, refuted):
    peers = {"sip:menu": {"dtmf": "info"}}
    lab.configure({"routing.numbers": {"9195550111": "sip:menu"}, "sip.peers": peers})
    caller, other, menu = lab.phone("caller", location=HOME), lab.phone("other"), lab.phone("menu")
    county, gateway = lab.psap("county"), lab.gateway
    assert refuted(county.does_not_see, "Alder", wait=0.1) == "county has no screen"
    caller.calls(srtp=True)
    other.calls("919-555-0111")
    assert "hlang" in refuted(menu.receives, body="m=video", wait=PATIENCE)
    menu.answers()
    assert "RTP/AVP" in refuted(other.gets, 200, body="RTP/SAVP", wait=PATIENCE)
    other.dials("12", by="events")
    assert refuted(menu.receives_keys, "13", wait=PATIENCE) == "keys 12"
    assert refuted(menu.receives_keys, "12", by="events", wait=PATIENCE) == "by info"
    assert refuted(caller.holds) == "caller has a call that is not answered"
    other.vanishes()
    assert refuted(other.resumes) == "other has ended its call itself"
    refuted(gateway.receives, "BYE", wait=0.1)

    county.answers()
    caller.gets(200, body="RTP/SAVP")
    assert "12 ALDER" in refuted(county.does_not_see, "Birch", "alder", wait=PATIENCE)
    county.sees("919-555-0100", row=1, column=1)
    for place in {"row": 2}, {"column": 2}:
        assert "919-555-0100" in refuted(county.sees, "919-555-0100", **place)
    caller.dials("11", by="info")
    assert refuted(county.receives_keys, "111", wait=0.5).startswith("keys ")
    county.receives_keys("11")
    county.bids(position=7, trunk=3)
    gateway.receives("bid 9195110000, position 7, trunk 3")
    assert refuted(gateway.shows, "t1:1", state="idle", wait=0.1) == "state answered"
    assert refuted(gateway.shows, "t1:2", service="busied", wait=0.1) == "service in_service"
    assert refuted(gateway.shows, "t1:1", return_loss=12, wait=0.1) == "return loss none"
    assert refuted(gateway.tests, "t1:1") == "failure the trunk has a call"
    assert "is up" in refuted(gateway.restarts, wait=0.1)


def test_wrong_expectations_of_circuits_and_a_reload_fail(lab, refuted, tmp_path):
    (tmp_path / "lines.csv").write_text("Number,House,Street,Community\n919-555-0165,40,Birch Rd,Millpond\n")
    north, county, gateway = lab.tandem("north"), lab.psap("county"), lab.gateway
    county.bids("919-555-0165")
    county.sees("NO RECORD")
    assert "nowhere" in refuted(gateway.reloads, {"routing.default": "nowhere"})
    assert refuted(gateway.fails_to_reload, {"ali.subscribers": "lines.csv"}) == "it worked"
    north.blocks()
    gateway.restarts()
    county.bids("919-555-0165")
    county.sees("MANUAL QUERY", "40 Birch")

    assert refuted(north.validates, 9, wait=PATIENCE) == "result failure"
    assert refuted(north.queries, 9, state="idle", wait=PATIENCE) == "state unequipped"
    assert refuted(north.queries, 1, blocked_by="tandem", wait=PATIENCE) == "blocked by none"
    lab.span("north-t1").degrades({"loss": 40})
    assert refuted(north.calls, continuity=True, wait=0.3) == "it did not"
    refuted(north.checks_continuity, 2, wait=0.3)
    north.fails()
    for step in north.blocks, north.resets:
        assert refuted(step, wait=0.1) == "it is not"
