"""Every type of log event, from two real calls that use every service."""

import json
import re
from typing import get_args

import pytest

from keypulse.gateway.lab.scenario.runner import run_all
from keypulse.gateway.lab.scenario.script import load
from keypulse.gateway.watch.logging_service.settings import EventType
from keypulse.sip.message import parse
from tests.gateway.watch.logging_service.schema import faults, needs_schema
from tests.gateway.watch.logging_service.test_reporter import of_type
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

SCENARIO = """
patience: 120
gateway:
  groups.county: {trunks: [t1:1], timing: fast}
  location.wait: 10
  routing.lost.wait: 5
  recorders.recorder: {timeout: 32, probe: 0}
  text.transcript: true
services: [logger, ecrf, lis, recorder]
phones:
  caller: {service: wireless, location: {lat: 35.78, lon: -78.64, uncertainty_m: 20, method: GPS}}
  texter:
  patrol:
steps:
  - ecrf maps: police
    to: patrol
  - lis locates: {phone: caller, by: held}
  - lis describes: caller
  - caller calls: {media: all}
  - county answers
  - recorder hears: caller and county
  - county flashes
  - county dials: *11
  - patrol answers
  - patrol fetches eido
  - caller hears: county and patrol
  - caller hangs up
  - patrol hangs up
  - county hangs up
  - logger receives: [CallEndLogEvent, RecCallEndLogEvent]
  - texter texts: Help
  - t2 fails
  - logger receives: [MessageLogEvent, ElementStateChangeLogEvent]
"""


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    (path := tmp_path_factory.mktemp("logged") / "everything.yaml").write_text(SCENARIO)
    [result] = run_all([script := load(path)], jobs=1)
    assert not result.error, result.explain()
    return script.lab._parties["logger"]._service.events


@pytest.fixture(scope="module")
def call(events):
    """The events of the first call."""
    name = of_type(events, "CallStart")[0]["callId"]
    return [each for each in events if each.get("callId") == name]


def test_every_type_is_logged(events):
    assert {each["logEventType"] for each in events} == set(get_args(EventType))


@needs_schema
def test_nenas_schema_takes_each_and_would_notice_a_fault(events):
    assert [fault for each in events for fault in faults(each)] == []
    for each in {each["logEventType"]: each for each in events}.values():
        assert faults(each | {"timestamp": "today"})
    assert faults(of_type(events, "CallStart")[0] | {"direction": "sideways"})


def test_all_but_the_states_belong_to_a_call_and_its_incident(events):
    starts = {(each["callId"], each["incidentId"]) for each in of_type(events, "CallStart")}
    others = [each for each in events if not re.match("(Element|Service|Queue)State", each["logEventType"])]
    assert len(starts) == 2
    assert {(each["callId"], each["incidentId"]) for each in others} == starts


def test_each_sip_message_is_logged_whole_under_its_own_dialog(call):
    logged = [(each, parse(each["text"].encode())) for each in of_type(call, "CallSignalingMessage")]
    assert all(each["callIdSip"] == message.get("Call-ID") for each, message in logged)
    first, invite = logged[0]
    assert (first["direction"], invite.method, invite.uri) == ("incoming", "INVITE", "urn:service:sos")
    assert b"m=audio" in invite.body
    [transfer] = of_type(call, "CallTransfer")
    onward = [
        (each["direction"], m.method)
        for each, m in logged
        if each["callIdSip"] == transfer["targetCallIdSip"]
    ]
    assert onward[0] == ("outgoing", "INVITE")


def test_the_calls_states_come_in_order(call):
    states = [each["state"] for each in of_type(call, "CallStateChange")]
    assert states == ["callBegin", "callAnswered", "partyAdd", "callEnd"]


@pytest.mark.parametrize(
    ("kind", "member", "text"),
    [
        ("Location", "text", "35.78"),
        ("AdditionalData", "text", "wireless"),
        ("Lost", "responseAdapter", "patrol"),
    ],
)
def test_each_query_has_its_response(call, kind, member, text):
    queries, responses = of_type(call, f"{kind}Query"), of_type(call, f"{kind}Response")
    assert sorted(each["queryId"] for each in queries) == sorted(each["responseId"] for each in responses)
    assert any(text in each[member] and each["responseStatus"] == "200" for each in responses)


def test_each_dialogs_media_starts_and_ends_with_what_was_measured(call):
    starts, ends = of_type(call, "MediaStart"), of_type(call, "MediaEnd")
    assert sorted(each["callIdSip"] for each in starts) == sorted(each["callIdSip"] for each in ends)
    assert {each["direction"] for each in starts} == {"incoming", "outgoing"}
    assert all("m=audio" in each["sdp"] for each in starts)
    report = next(each["mediaQualityStats"] for each in ends if each["direction"] == "incoming")
    assert re.search(
        r"Codec=PCMU\r\n.*LocalMetrics:\r\nJitter:[\d.]+\r\nPacketLoss:[\d.]+", report, re.DOTALL
    )
    assert "MOSLQ" not in report


def test_the_recording_is_logged_in_order_under_its_own_dialog(call):
    steps = [each for each in call if each["logEventType"].startswith("Rec")]
    assert [each["logEventType"].removesuffix("LogEvent") for each in steps] == [
        *("RecCallStart", "RecMediaStart", "RecMediaEnd", "RecCallEnd")
    ]
    names = {each.get("clientAssignedIdentifier", each["callIdSip"]) for each in steps}
    assert names == {each["callIdSip"] for each in of_type(call, "SipRecMetadata")}
    assert "patrol" in "".join(each["text"] for each in of_type(call, "SipRecMetadata"))


def test_the_eido_and_the_message_are_logged_with_their_contents(events, call):
    [eido] = of_type(call, "Eido")
    assert json.loads(eido["body"])["$id"] == eido["incidentId"]
    assert of_type(events, "Message")[0]["text"] == "Help"
