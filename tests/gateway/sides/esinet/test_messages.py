"""SIP MESSAGE from the socket to the PSAP's TTY and back, in virtual time."""

import asyncio
import json

import pytest

from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.esinet import texter
from keypulse.gateway.sides.text.conversation import UNREAD
from keypulse.gateway.sides.text.seat import MOST_WAITING
from keypulse.sip.body import Part
from keypulse.sip.content.alerts import CAP
from tests.gateway.calls.test_transfer import AGENCIES, dial
from tests.gateway.rig import virtual
from tests.gateway.sides.esinet.texting import texting
from tests.sip.content.build import located, point
from tests.sip.content.test_chat import ALERT, COMPOSING

ANONYMOUS = "sip:anonymous@anonymous.invalid"
NOBODY_ANSWERS = "spans.t1.psap.answer = false"
SOURCES = """
[sources.east]
addresses = ["127.0.1.0/24"]
[sources.west]
addresses = ["127.0.2.0/24"]
[sources.public]
addresses = ["127.0.3.0/24"]
trusted = false
"""


def at(position):
    return located(point(position))


@virtual
async def test_messages_ring_are_typed_and_are_answered():
    async with texting("spans.t1.psap.answer_after = 10") as net:
        phone = net.sender()
        assert await phone.send("Fire at 12 Oak", at("35.5 -78.5")) == 200
        assert await phone.send("two inside") == 200
        position = await net.position()
        assert "919-555-0100" in position.screen
        assert "TEXT CALL" in position.screen
        assert "+35.500000" in position.screen
        assert await phone.send("hurry GA") == 200
        await net.reads(position, "HURRY GA\n")
        assert position.heard == "TEXT CALL\nFIRE AT 12 OAK GA\nTWO INSIDE GA\nHURRY GA\n"

        position.type("ON OUR WAY GA IS GAS ON\nSTAY OUT")
        await phone.is_told("STAY OUT")
        position.hang_up()
        await phone.is_told(texter.ENDED)
        assert phone.texts == ["ON OUR WAY GA", "IS GAS ON", "STAY OUT", texter.ENDED]
        reply = phone.requests[0]
        assert (reply.uri, reply.get("From").partition(";")[0]) == (phone.name, "<urn:service:sos>")
        assert [(each["outcome"], each["medium"]) for each in net.records] == [("answered", "text")]
        assert not net.alarms

        assert await phone.send("again") == 200
        assert len(net.records) == 2


@pytest.mark.parametrize(
    ("uri", "status"),
    [
        ("urn:service:sos.fire", 200),
        ("sip:911@gateway.example", 200),
        ("sip:9195550111@gateway.example", 200),
        ("sip:9195550199@gateway.example", 404),
        ("urn:service:test.sos", 404),
    ],
)
@virtual
async def test_it_is_taken_where_an_invite_would_be(uri, status):
    async with texting('routing.numbers.9195550111 = "county"') as net:
        assert await net.sender().send("help", uri=uri) == status
        assert len(net.records) == (status == 200)


@virtual
async def test_a_later_message_moves_the_caller_and_a_late_one_does_not():
    async with texting() as net:
        phone, thread = net.sender(), {"Call_ID": "one"}
        await phone.send("A", at("35.5 -78.5"), CSeq="1 MESSAGE", **thread)
        await phone.send("C", at("35.7 -78.5"), CSeq="3 MESSAGE", **thread)
        await phone.send("B", at("35.6 -78.5"), CSeq="2 MESSAGE", **thread)
        await net.reads(await net.position(), "A GA\nC GA\n(SENT EARLIER) B GA\n")
        assert net.records[0]["location"]["lat"] == 35.7
        assert await phone.send(at("35.8 -78.5")) == 200
        await asyncio.sleep(5)
        assert net.records[0]["location"]["lat"] == 35.8
        assert (await net.position()).heard.endswith("B GA\n")


@virtual
async def test_a_copy_is_typed_once_and_starts_no_second_call():
    async with texting() as net:
        phone = net.sender()
        first = phone.compose("one")
        forked = first.copy()
        forked.set("Via", phone.compose().get("Via"))
        for message in first, first, forked:
            phone.put(message)
        await asyncio.sleep(1)
        assert [each.status for each in phone.responses] == [482, 200]
        assert (await phone.ask(first), await phone.ask(forked)) == (200, 200)
        first.body = b"two"
        await phone.ask(first)
        position = await net.position()
        await net.reads(position, "TWO GA\n")
        assert position.heard == "TEXT CALL\nONE GA\nTWO GA\n"
        position.hang_up()
        await phone.is_told(texter.ENDED)
        assert (await phone.ask(first), len(net.records)) == (200, 1)


ONE, OTHER = "sip:+19195550100@a.example", "sip:+19195550101@a.example"
EAST, PUBLIC = "127.0.1.1", "127.0.3.1"
THREAD = {"Call_ID": "thread", "From": f"<{ANONYMOUS}>;tag=1"}


def asserted(*uris):
    return {"P_Asserted_Identity": ", ".join(f"<{uri}>" for uri in uris)}


@pytest.mark.parametrize(
    ("first", "second", "joined"),
    [
        ((ONE, EAST, {}), (ONE, "127.0.1.2", {}), True),
        ((ONE, EAST, {}), (OTHER, EAST, {}), False),
        ((ONE, EAST, {}), (ONE, "127.0.2.1", {}), False),
        ((ONE, PUBLIC, {}), (ONE, PUBLIC, {}), True),
        ((ONE, PUBLIC, {}), (ONE, "127.0.3.2", {}), False),
        ((ONE, EAST, asserted(ONE)), (ONE, EAST, asserted(OTHER)), False),
        ((ONE, EAST, asserted(ONE)), (ONE, EAST, asserted("sip:mallory@a.example")), False),
        ((ONE, EAST, asserted(ONE)), (ONE, EAST, asserted(ONE, "tel:+19195550100")), True),
        ((ANONYMOUS, EAST, {}), (ANONYMOUS, EAST, {}), False),
        ((ANONYMOUS, EAST, THREAD), (ANONYMOUS, EAST, THREAD), True),
        ((ANONYMOUS, EAST, asserted(ONE)), (ANONYMOUS, EAST, asserted(ONE)), True),
        ((ANONYMOUS, PUBLIC, asserted(ONE)), (ANONYMOUS, PUBLIC, asserted(ONE)), False),
        (("sip:unknown@a.example", EAST, {}), ("sip:unknown@a.example", EAST, {}), False),
        (("sip:0000000000@a.example", EAST, {}), ("sip:0000000000@a.example", EAST, {}), False),
        (("sip:9110000000@a.example", EAST, {}), ("sip:9110000000@a.example", EAST, {}), False),
    ],
)
@virtual
async def test_only_the_same_sender_joins_a_session(first, second, joined):
    async with texting(SOURCES) as net:
        for text, (name, host, headers) in zip("AB", (first, second), strict=True):
            assert await net.sender(name, host).send(text, **headers) == 200
        assert len(net.records) == 2 - joined


@pytest.mark.parametrize(("host", "address"), [(EAST, OTHER), (PUBLIC, "sip:eve@127.0.9.9:7")])
@virtual
async def test_a_reply_goes_back_the_way_that_the_message_came(host, address):
    async with texting(SOURCES, 'spans.t1.psap.tty_reply = "YES GA"') as net:
        phone, elsewhere = net.sender("sip:eve@127.0.9.9:7;maddr=127.0.9.9?Route=x", host), "<sip:127.0.9.9>"
        lures = {"Contact": elsewhere, "Reply_To": elsewhere, "Record_Route": elsewhere}
        await phone.send("hi", To="<sip:bank@example.com>", **lures, **asserted(OTHER))
        await phone.is_told("YES GA")
        reply = phone.requests[0]
        assert (reply.uri, reply.get("Route")) == (address, "")
        assert reply.get("From").startswith("<sip:911@keypulse.invalid>")


@virtual
async def test_no_text_is_lost_to_an_overflow():
    overflow = '[groups.county]\noverflow = ["fire"]\nno_answer = 8'
    async with texting(AGENCIES, NOBODY_ANSWERS, overflow, "text.answer_wait = 10") as net:
        phone = net.sender()
        for number in range(7):
            assert await phone.send(f"N{number}") == 200
            await asyncio.sleep(2)
        position = await net.position()
        await net.reads(position, "N6 GA\n")
        assert position.line.name.startswith("t2")
        assert position.heard == "TEXT CALL\n" + "".join(f"N{number} GA\n" for number in range(7))


@virtual
async def test_a_transfer_takes_the_unread_text_and_the_sender_with_it():
    async with texting(AGENCIES) as net:
        phone = net.sender()
        await phone.send("the barn is on fire and the horses are still inside it")
        first = await net.position()
        await net.reads(first, "BARN")
        await dial(first, "*12", voice=None)
        first.hang_up()
        await phone.send("come now")
        second = await net.rig.until(
            lambda: next((p for p in net.rig.psaps["t2"].positions.values() if p.heard), 0)
        )
        await net.reads(second, "HORSES ARE STILL INSIDE IT GA\nCOME NOW GA\n")
        assert second.heard.startswith("TEXT CALL\n")
        assert "TEXT CALL" in second.screen
        second.type("COMING GA")
        await phone.is_told("COMING GA")
        assert (phone.texts, len(net.records)) == (["COMING GA"], 1)


@virtual
async def test_past_the_limit_a_message_is_refused_whole():
    async with texting(NOBODY_ANSWERS) as net:
        phone = net.sender()
        assert await phone.send("x" * (MOST_WAITING + 1)) == 413
        assert await phone.send("\N{FIRE}" * (MOST_WAITING // 6 + 1)) == 413
        assert not net.records
        assert await phone.send("\N{FIRE}" * (MOST_WAITING // 6 - 10)) == 200
        assert await phone.send("y" * 100) == 486
        assert phone.responses[-1].get("Retry-After")
        assert await phone.send("short") == 200
        (await net.position(phase=Phase.RINGING)).answer()
        await net.position()
        assert ["refused" in each for each in net.records[0]["warnings"] if "wait" in each] == [True]


@pytest.mark.parametrize("treatment", ["none", "busy"])
@virtual
async def test_with_no_trunk_the_message_itself_is_refused(treatment):
    async with texting('groups.county.trunks = ["t1:1"]', f'calls.treatment = "{treatment}"') as net:
        first, second = net.sender(ONE), net.sender(OTHER)
        assert (await first.send("A"), await second.send("B")) == (200, 486)
        await asyncio.sleep(60)
        assert (second.texts, net.records[1]["outcome"]) == ([], "busy")
        assert "text_undelivered" in net.alarms


@pytest.mark.parametrize(
    ("fault", "notice"), [(NOBODY_ANSWERS, texter.UNANSWERED), ("spans.t1.psap.wink = false", texter.FAILED)]
)
@virtual
async def test_a_sender_who_was_accepted_and_not_delivered_is_told(fault, notice):
    async with texting(fault, "text.answer_wait = 20") as net:
        phone = net.sender()
        assert await phone.send("help") == 200
        await phone.is_told(notice)
        assert (phone.texts, net.records[0]["answered"]) == ([notice], None)
        assert "text_undelivered" in net.alarms
        await net.rig.until(lambda: not any(trunk.call for trunk in net.rig.trunks.values()))


@virtual
async def test_a_sender_is_told_of_a_hang_up_with_text_untyped():
    async with texting() as net:
        phone = net.sender()
        await phone.send("the address is at the very end of this long message: 12 Oak")
        position = await net.position()
        await net.reads(position, "ADDRESS")
        position.hang_up()
        await phone.is_told(UNREAD)
        assert phone.texts == [UNREAD]
        assert any("had reached the call taker" in each for each in net.records[0]["warnings"])


@virtual
async def test_a_hang_up_during_the_gateways_own_ga_loses_nothing():
    async with texting() as net:
        phone = net.sender()
        await phone.send("ok")
        position = await net.position()
        await net.reads(position, "OK ")
        position.hang_up()
        await phone.is_told(texter.ENDED)


@pytest.mark.parametrize("status", [480, None])
@virtual
async def test_the_call_taker_is_told_of_a_reply_that_failed(status):
    async with texting('spans.t1.psap.tty_reply = "WHERE GA"') as net:
        phone = net.sender()
        phone.status = status
        await phone.send("hi")
        position = await net.position()
        await net.reads(position, "(YOUR TEXT MAY NOT HAVE REACHED CALLER)")
        assert (len(phone.requests) > 1) == (status is None)
        assert "text_undelivered" in net.alarms
        phone.status = 200
        position.type("HELLO GA")
        await phone.is_told("HELLO GA")


@virtual
async def test_an_idle_session_ends_but_not_while_its_text_is_being_typed():
    async with texting("text.idle = 5") as net:
        phone = net.sender()
        await phone.send("this takes a good deal longer than five seconds to type on a teletype")
        position = await net.position()
        await phone.is_told(texter.IDLE)
        await net.rig.until(lambda: net.records[0]["ended"])
        assert position.heard.endswith("TELETYPE GA\n\n(TEXT SESSION TIMED OUT: REPLIES WILL NOT BE SENT)\n")
        assert (phone.texts, net.alarms) == ([texter.IDLE], set())


@virtual
async def test_draining_keeps_sessions_and_stopping_tells_their_senders():
    async with texting() as net:
        phone, late = net.sender(ONE), net.sender(OTHER)
        await phone.send("A")
        net.side.agent.draining = net.rig.switch.exchange.draining = True
        assert (await late.send("B"), await phone.send("C")) == (503, 200)
        assert net.records[1]["outcome"] == "refused"
        await net.reads(await net.position(), "A GA\nC GA\n")
    assert phone.texts == [texter.CUT_OFF]


@virtual
async def test_senders_sources_and_sessions_are_limited_as_calls_are():
    async with texting(SOURCES, "sources.east.max_calls = 1", "sip.max_calls = 2") as net:
        hosts = ["127.0.9.9", EAST, EAST, "127.0.2.1", "127.0.2.1"]
        phones = [net.sender(f"sip:+1919555010{n}@a.example", host) for n, host in enumerate(hosts)]
        assert [await phone.send("help") for phone in phones] == [403, 200, 486, 200, 486]
        assert await phones[1].send("more") == 200
        assert "sender_refused" in net.alarms
        assert (net.side.refusals.counts["403"], net.side.refusals.counts["486"]) == (1, 2)


@virtual
async def test_a_flood_of_senders_who_never_answer_leaves_nothing_behind():
    async with texting("sip.max_calls = 3", "text.answer_wait = 1", NOBODY_ANSWERS) as net:
        phone, inbox = net.sender(ANONYMOUS), net.side.inbox
        phone.status = None
        for _ in range(200):
            phone.put(phone.compose("help"))
            await asyncio.sleep(0.1)
            assert len(inbox._open) <= 3 >= len(inbox._leaving)
        await asyncio.sleep(80)
        assert not (inbox._open or inbox._leaving or net.side.agent._errands._by_tag)


@virtual
async def test_what_is_not_words():
    async with texting() as net:
        phone = net.sender()
        assert await phone.send(COMPOSING) == 200
        assert not net.records
        assert await phone.send(Part("image/jpeg", b"\xff\xd8")) == 200
        await phone.is_told(texter.TEXT_ONLY)
        await phone.send(COMPOSING)
        await phone.send("see it")
        await net.reads(await net.position(), "(ATTACHMENT NOT SHOWN: IMAGE/JPEG) GA\nSEE IT GA\n")
        assert await net.sender(OTHER).send() == 200
        await net.reads(await net.position(1), "(NO TEXT COULD BE READ)")


@virtual
async def test_an_alert_is_shown():
    async with texting() as net:
        assert await net.sender("sip:sensor@alarm.example").send(Part(CAP, ALERT), at("35.5 -78.5")) == 200
        position = await net.position()
        assert "AUTO ALERT" in position.screen
        await net.reads(position, "AUTOMATIC ALERT\nSMOKE\nDETECTOR 4 HAS TRIPPED\n")


@pytest.mark.parametrize("kept", [False, True])
@virtual
async def test_words_are_on_the_ladder_only_with_a_transcript(kept):
    async with texting(
        f"text.transcript = {json.dumps(kept)}", 'spans.t1.psap.tty_reply = "OTTER GA"'
    ) as net:
        phone = net.sender()
        await phone.send("badger", at("35.5 -78.5"))
        await phone.is_told("OTTER")
        signals = [each for each in net.rig.events if each.kind == "signal" and each.protocol != "ali"]
        ladder = json.dumps([each.to_json() for each in signals])
        assert ("badger" in ladder, "OTTER" in ladder, "35.5 -78.5" in ladder) == (kept, kept, True)
        sip = [(each.inbound, each.label) for each in signals if each.protocol == "sip"]
        assert sip[:3] == [(True, "MESSAGE"), (False, "200 OK (MESSAGE)"), (False, "MESSAGE")]
