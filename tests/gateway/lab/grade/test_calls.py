"""`grade --ring-call-takers`, on PSAPs whose figures are planted."""

import asyncio
import itertools
import json
import re

import numpy as np
import pytest
from lxml import html

from keypulse.dsp import g711, tones
from keypulse.gateway.directory.ali.settings import PsapDialect
from keypulse.gateway.lab.grade.echo import find_echo, probe_signal
from keypulse.gateway.lab.grade.page import grade_page
from tests.gateway.lab.grade.site import Site, faults
from tests.gateway.rig import COUNTY, configure, virtual

FRAME = 10
TALKS = {"audio": "tone", "flash_after": 5}


def margins(figures):
    return {name: edge.value for name, edge in figures.margins.items()}


@virtual
async def test_planted_margins_are_found_and_judged():
    names = "weakest", "strongest", "twist", "offset", "kp", "digit", "gap"
    good, poor = (-26.4, 0, 8.3, 2.25, 0.0535, 0.0285, 0.03), (-12.2, -4.5, 5.3, 1.12, 0.098, 0.057, 0.045)
    planted = [dict(zip(names, each, strict=True)) for each in (good, poor)]
    card = await Site([TALKS | {"receiver": each} for each in planted], ring=True).graded()
    for figures, receiver in zip(card.trunks, planted, strict=True):
        found = margins(figures)
        decibels = [
            found[name] for name in ("weakest_dbm0", "strongest_dbm0", "twist_up_db", "twist_down_db")
        ]
        twist, offset = receiver["twist"], receiver["offset"]
        assert decibels == pytest.approx(
            [receiver["weakest"], min(-3, receiver["strongest"]), twist, -twist], abs=1
        )
        assert [found["sharp_percent"], found["flat_percent"]] == pytest.approx([offset, -offset], abs=0.1)
        times = [receiver[name] * 1000 for name in ("kp", "digit", "gap")]
        assert [found["kp_ms"], found["digit_ms"], found["gap_ms"]] == pytest.approx(times, abs=2)
    assert [each.margins["strongest_dbm0"].open for each in card.trunks] == [True, False]
    assert faults(card, "t1:1") == {}
    assert faults(card, "t1:2") == {
        **dict.fromkeys(["weakest", "strongest", "twist down", "twist up", "KP"], "warn"),
        **dict.fromkeys(["flat", "sharp", "digit"], "fail"),
    }

    page = html.fromstring(grade_page(card, "<b>site</b>.toml"))
    assert page.findtext(".//h1") == "PSAP equipment on <b>site</b>.toml"
    assert len(page.findall(".//svg")) == 13
    assert not page.xpath("//script | //@src | //@href")
    assert "✗ flat on t1:2: it would misread" in page.text_content()
    assert json.loads(json.dumps(card.to_json()))["trunks"][1]["margins"]["digit_ms"]["value"] in (57, 58)


@virtual
async def test_formats_and_habits_are_learned_from_the_bids():
    psaps = [
        TALKS | {"formats": ["npd8"], "bid_at": "answer", "answer_after": 3, "flash_length": 0.21},
        TALKS | {"formats": ["npd8", "emf10", "emf20"], "bid": "callback", "flash_length": 0.74},
        TALKS | {"flash_length": 1.3, "recovery_after_call": 1.9, "answer_after": 0.2},
        {"answer": False, "recovery_after_call": 1.6},
    ]
    site = Site(psaps, ring=True)
    card = await site.graded()
    assert [[name for name, works in each.formats.items() if works] for each in card.trunks] == [
        ["npd8"],
        ["emf20", "npd8", "emf10"],
        *[["emf20", "npd8", "npa10", "emf10"]] * 2,
    ]
    assert [(each.bids_for, each.bids_at) for each in card.trunks] == [
        (None, "answer"),
        ("callback", "ring"),
        *[("pani", "ring")] * 2,
    ]
    assert [each.flash_ms for each in card.trunks] == [210, 740, 1300, None]
    # The guard starts when the far end is on-hook too, which takes it 150 ms after an answered call.
    after_a_call = [each.recovery_after_call_ms for each in card.trunks]
    assert after_a_call == pytest.approx([200, 200, 1900 - 150, 1600], abs=FRAME)
    assert [faults(card, each.trunk) for each in card.trunks] == [
        {"formats": "fail", "flash": "fail"},
        {"bid": "warn"},
        {"after a call": "fail", "flash": "fail"},
        {"after a call": "fail", "flash": "unknown", "echo": "unknown"},
    ]
    group = configure(COUNTY, card.settings).groups["county"]
    assert (group.format, group.npd, group.timers.guard) == ("npd8", ("919",), 2)
    assert group.timers.flash_min < 0.21 < 1.3 < group.timers.flash_max
    for number, screen in site.screens:
        is_ours = bool(re.fullmatch(r"(0|919)55501\d\d", number))
        assert is_ours or number == "0000000000"
        assert ("NOT AN EMERGENCY" in screen) == is_ours


@pytest.mark.parametrize(
    ("loss", "return_loss", "delay", "verdict", "psap"),
    [(0, 11, 0.004, None, TALKS), (3, 24, 0.09, "fail", {"answer": False}), (1, 2, 0.031, "warn", TALKS)],
)
@virtual
async def test_a_lines_loss_and_echo_are_found(loss, return_loss, delay, verdict, psap):
    line = (
        f"spans.t1.impairments = {{loss = {loss}, return_loss = {return_loss}, delay = {delay}, noise = -60}}"
    )
    card = await Site([psap], line, "ali.listen = []", ring=True, test_call=False).graded()
    [figures] = card.trunks
    assert (figures.loss_db, figures.echo_return_loss_db) == pytest.approx(
        (loss, return_loss + 2 * loss), abs=0.5
    )
    assert figures.echo_delay_ms == pytest.approx(delay * 1000, abs=1)
    assert faults(card, "t1:1").get("echo") == verdict
    assert configure(COUNTY, card.settings).spans["t1"].echo_tail > delay


@pytest.mark.parametrize(
    "back", [tones.sine(1004, 3), tones.progress("ringing"), np.full(24000, 255, np.uint8)]
)
def test_no_echo_is_found_in_a_tone_or_in_silence(back):
    sent = g711.decode(probe_signal()).astype(float)
    reading = find_echo(sent, g711.decode(back)[: len(sent)].astype(float))
    assert reading.return_loss is None
    assert reading.floor > 45


@virtual
async def test_a_receiver_that_reads_no_usual_spill_is_tried_with_others():
    card = await Site([TALKS | {"receiver": {"strongest": -9.75}}], ring=True, test_call=False).graded()
    [figures] = card.trunks
    assert (figures.keying, margins(figures)["strongest_dbm0"]) == ("quieter", -10)
    assert faults(card, "t1:1") == {"formats": "fail", "strongest": "fail"}


@virtual
async def test_a_slow_bid_costs_no_margin_and_still_gets_its_screen():
    site = Site([TALKS], ring=True, test_call=False)
    bid, count, late = site.psap.bidder, itertools.count(), []

    async def slowly(*arguments):
        await asyncio.sleep(6)
        return await bid(*arguments)

    async def at_times_slow(*arguments):
        if next(count) in (8, 9, 10, 30):
            late.append(asyncio.create_task(slowly(*arguments)))
            return await asyncio.shield(late[-1])
        return await bid(*arguments)

    site.psap.bidder = at_times_slow
    card = await site.graded()
    assert margins(card.trunks[0]) == margins(
        (await Site([TALKS], ring=True, test_call=False).graded()).trunks[0]
    )
    assert all("NOT AN EMERGENCY" in screen for number, screen in site.screens if "55501" in number)


@virtual
async def test_advice_that_a_setting_cannot_follow_says_so():
    line = "spans.t1.impairments = {return_loss = 10, delay = 0.15}"
    card = await Site([TALKS], line, "ali.listen = []", ring=True, test_call=False).graded()
    assert "echo_tail = 0.128  # was 0.064; can go no further, though 0.16 is needed" in card.settings


@virtual
async def test_a_psap_that_never_bids_gets_no_margins_and_few_calls():
    site = Site([TALKS | {"test_call": "silence"}], ring=True)
    site.psap.bidder = None
    card = await site.graded()
    assert faults(card, "t1:1") == {"formats": "fail", "test call": "fail"}
    assert not card.trunks[0].margins
    assert sum(each.after == "call" for each in card.trunks[0].seizures) < 8
    [[heard]] = card.link_checks.values()
    assert heard.note.startswith("nothing came on it")


@virtual
async def test_a_dialect_that_is_not_the_configured_one_is_understood_and_fails():
    spoken = PsapDialect(check_digit="absent", position_digits=3, trunk_digits=3, first_trunk=0)
    card = await Site([TALKS] * 2, ring=True, dialect=spoken).graded()
    assert [each.margins["weakest_dbm0"].value for each in card.trunks] == pytest.approx([-31] * 2, abs=1)
    assert card.summary == "0 of 2 trunks failed, and 1 of 1 ALI links."
    ali = configure(COUNTY, card.settings).ali
    assert (ali.check_digit, ali.position_digits, ali.trunk_digits, ali.first_trunk) == ("absent", 3, 3, 0)
