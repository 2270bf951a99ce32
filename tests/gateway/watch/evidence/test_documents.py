"""Whatever a caller sends, the ladder and the report are well formed and show it as text."""

import base64

from hypothesis import example, given, settings
from hypothesis import strategies as st
from lxml import etree, html

from keypulse.gateway.base.events import Note, Signal
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.watch.evidence.bundle import Evidence
from keypulse.gateway.watch.evidence.diagram import ladder_svg
from keypulse.gateway.watch.evidence.pcap import pcap
from keypulse.gateway.watch.evidence.report import Check, report

PIECES = [
    "<b>",
    "</pre>",
    "</svg>",
    "</title>",
    "]]>",
    "<!--",
    "&amp;",
    '"',
    "\x00",
    "\x1b",
    "\ufffe",
    "é",
    "x",
]


def call_saying(text):
    record = CallRecord(id="a1", name=text, ali=text, warnings=[text], location={"civic": {"RD": text}})
    signal = Signal(protocol="sip", party=text, inbound=True, label=text, raw=text)
    return record.to_json() | {"events": [signal.to_json(), Note(label=text).to_json()]}


def shapes(text):
    call = call_saying(text)
    page = report([Evidence(call)], title=text, checks=[Check(text, False, text)])
    documents = etree.fromstring(ladder_svg(call)), html.fromstring(page)
    return [[(each.tag, each.keys()) for each in document.iter()] for document in documents]


@settings(max_examples=50)
@given(st.lists(st.sampled_from(PIECES), min_size=1).map("".join))
@example("\ud800")
def test_no_text_changes_the_shape_of_a_document(text):
    assert shapes(text) == shapes("plain")


def test_a_report_counts_its_checks():
    checks = [Check("rings", True), Check("answers", False, "saw 486"), Check("hangs up", None)]
    text = html.fromstring(report([], checks=checks)).text_content()
    assert all(words in text for words in ("1 of 3 passed", "FAIL", "saw 486", "not run"))


def test_a_call_with_no_events_still_has_its_evidence():
    call = CallRecord(id="a1").to_json()
    assert "No number" in report([Evidence(call)])
    assert len(pcap(call)) == 24


def test_a_message_that_is_not_utf8_is_captured_as_it_came():
    octets = b'INVITE sip:911@gateway.test SIP/2.0\r\nFrom: "Andr\xe9"\r\n\r\n'
    ends = {"peer": "tls:[2001:db8::1]:5061", "local": "[2001:db8::2]:5061"}
    signal = Signal(
        protocol="sip",
        party="caller",
        inbound=True,
        label="",
        octets=base64.b64encode(octets).decode(),
        **ends,
    )
    assert pcap({"events": [signal.to_json()]}).endswith(octets)
