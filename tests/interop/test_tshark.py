"""Wireshark's ANSI dissectors read every kind of ISUP and M3UA message that the gateway sends."""

import subprocess
from itertools import groupby
from xml.etree import ElementTree

import pytest

from keypulse.gateway.calls.legs import Progress
from keypulse.gateway.sides.tandem.asp import Asp, Transmit, wrap
from keypulse.gateway.sides.tandem.isup import Type
from keypulse.gateway.sides.tandem.m3ua import Kind, Packet, Tag
from keypulse.sip.caller import Caller
from tests import peers
from tests.gateway.sides.tandem.rig import (
    CALLBACK,
    WIRELESS,
    Rig,
    far_settings,
    iam,
    plain,
    ranged,
    rel,
    settings,
)

ALL = range(1, 5)
HARMLESS = {
    "No optional parameters are possible with this message type",
    "Status subfield is not present with this message type",
}
# What a message must show, by tshark's name for the field. None is for a field that must be absent.
ISUP = {
    "GRS": {"message_type": 23, "cic": 1, "range_indicator": 4},
    "wireless IAM": {
        "message_type": 1,
        "cic": 1,
        "calling_partys_category": 0xE0,
        "called": "9195550111",
        "calling": CALLBACK,
        "calling_party_nature_of_address_indicator": 3,
        "screening_indicator": 3,
        "originating_line_info": 61,
        "generic_digits": "0d:19:29:11:10:31",
        "user_service_information": "80:90:a2",
        "continuity_check_indicator": 0,
        "geo_loc_shape": 1,
        "hop_counter": 20,
    },
    "wireline IAM": {
        "called": "911",
        "calling": CALLBACK,
        "generic_digits": None,
        "originating_line_info": None,
    },
    "IAM with no number": {"called": "5550111", "calling": None, "originating_line_info": 2},
    "REL": {"message_type": 12, "cic": 1, "cause_indicator": 17},
    "RSC": {"message_type": 18, "cic": 4},
    "ACM": {"message_type": 6, "called_partys_status_indicator": 0, "inband_information_ind": 1},
    "CPG": {"message_type": 44, "event_ind": 1},
    "ANM": {"message_type": 9, "cic": 4},
    "RLC": {"message_type": 16, "cic": 4},
    "ringing ACM": {
        "called_partys_status_indicator": 1,
        "charge_indicator": 1,
        "inband_information_ind": None,
    },
    "GRA": {"message_type": 41, "cic": 1, "range_indicator": 4},
    "BLA": {"message_type": 21, "cic": 2},
    "UBA": {"message_type": 22, "cic": 2},
    "CGBA": {"message_type": 26, "range_indicator": 4, "cgs_message_type": 0, "bitbucket": 5},
    "CGUA": {"message_type": 27, "range_indicator": 4, "bitbucket": 5},
    "LPA": {"message_type": 36, "cic": 3},
    "UCIC": {"message_type": 46, "cic": 9000},
    "CFN": {"message_type": 47, "cause_indicator": 97},
    "BLO": {"message_type": 19, "cic": 4},
    "UBL": {"message_type": 20, "cic": 4},
    "CGB": {"message_type": 24, "range_indicator": 4, "bitbucket": 15},
    "CGU": {"message_type": 25, "range_indicator": 4, "bitbucket": 15},
    "CVR": {
        "message_type": 235,
        "conn_rsp_ind": 1,
        "cg_carrier_ind": 2,
        "cg_char_ind.doubleSeize": 1,
        "cg_alarm_car_ind": 1,
        "cg_alarm_cnt_chk": 1,
    },
    "failed CVR": {"message_type": 235, "cic": 9000, "conn_rsp_ind": 0},
    "CRA": {"message_type": 233, "cic": 2},
    # tshark repeats a field for each circuit, and the last is kept.
    "CQR": {"message_type": 43, "range_indicator": 2, "call_processing_state": 1, "mtc_blocking_state": 2},
    "CQR for a stranger": {"cic": 9, "call_processing_state": None, "mtc_blocking_state": 3},
}
M3UA = {
    Kind.ASPUP: {},
    Kind.ASPUP_ACK: {},
    Kind.ASPAC: {"routing_context": 7},
    Kind.ASPAC_ACK: {"routing_context": 7},
    Kind.NTFY: {"status_type": 1, "status_info": 3},
    Kind.BEAT: {},
    Kind.BEAT_ACK: {"heartbeat_data": "61:62:63"},
    Kind.DAUD: {"affected_point_code_pc": 0x010203, "affected_point_code_mask": 0},
    Kind.DAVA: {"affected_point_code_pc": 0x010203},
    Kind.DUNA: {"affected_point_code_pc": 0x070707},
    Kind.ASPIA_ACK: {},
    Kind.ASPDN_ACK: {},
    Kind.ERR: {"error_code": 6},
}


def isup_frames():
    """Drives the circuits through the messages of `ISUP`, in its order, twins apart."""
    rig = Rig()
    first = rig.dial(WIRELESS, "9195550111")
    rig.dial()
    rig.dial(Caller(), "5550111")
    rig.do("release", first, 17)
    for message in plain(Type.ANM, 4), plain(Type.RLC, 4), iam(4):
        rig.receive(message)
    for ringing in False, True:
        rig.do("progress", rig.arrived[-1].seizure, Progress(ringing, audio=True))
    rig.do("answer", rig.arrived[-1].seizure)
    for message in rel(4), iam(4):
        rig.receive(message)
    rig.do("progress", rig.arrived[-1].seizure, Progress(ringing=True, audio=False))
    for message in plain(Type.ANM, 2), plain(Type.ANM, 3), ranged(Type.GRS, ALL):
        rig.receive(message)
    for kind in Type.BLO, Type.UBL:
        rig.receive(plain(kind, 2))
    for kind in Type.CGB, Type.CGU:
        rig.receive(ranged(kind, ALL, [1, 3]))
    for message in plain(Type.CCR, 3), iam(9000), b"\x01\x00\x7e":
        rig.receive(message)
    for cics, alarm in ([4], True), ([4], False), (ALL, True), (ALL, False):
        for cic in cics:
            rig.group.alarm(cic, alarm, 0)
        rig.settle()
    audit(rig)
    sent = [wrap(each, settings(routing_context=7)) for each, _ in groupby(rig.sent)]
    return dict(zip(ISUP, sent, strict=True))


def audit(rig):
    for message in plain(Type.CVT, 1), plain(Type.CVT, 9000), plain(Type.CRM, 2):
        rig.receive(message)
    rig.group.circuits[2].blocked_there = True
    for cics in range(1, 3), range(9, 10):
        rig.receive(ranged(Type.CQM, cics))


def m3ua_frames():
    client, server = Asp(far_settings(routing_context=7), 0), Asp(settings(routing_context=7), 0)
    codes = {Tag.AFFECTED: bytes([0, 1, 2, 3, 0, 7, 7, 7])}
    for packet in Packet(Kind.ASPUP_ACK), Packet(Kind.ASPAC_ACK), Packet(Kind.DUNA, codes):
        client.receive(packet.encode(), 0)
    client.tick(5)
    for kind, parameters in [
        (Kind.ASPUP, {}),
        (Kind.ASPIA, {}),
        (Kind.ASPAC, {Tag.ROUTING_CONTEXT: (7).to_bytes(4)}),
        (Kind.BEAT, {Tag.HEARTBEAT: b"abc"}),
        (Kind.DAUD, codes),
        (Kind.ASPDN, {}),
        (Kind.ASPAC, {}),
    ]:
        server.receive(Packet(kind, parameters).encode(), 0)
    frames = [action.frame for action in client.take() + server.take() if isinstance(action, Transmit)]
    return {Kind(Packet.decode(frame).kind): frame for frame in frames}


@pytest.fixture(scope="module")
def decoded():
    frames = isup_frames() | m3ua_frames()
    frames["damaged"] = wrap(iam(1), settings()).replace(b"\x03\x80\x90\xa2", b"\x7f\x80\x90\xa2")
    dump = "".join(f"0000 {frame.hex(' ')}\n" for frame in frames.values())
    text2pcap = [peers.program("text2pcap", "tshark"), "-q", "-S", "2905,2905,3", "-", "-"]
    capture = subprocess.run(text2pcap, input=dump.encode(), capture_output=True, check=True).stdout
    tshark = [peers.program("tshark", "tshark"), "-n", "-o", "mtp3.standard:ANSI", "-T", "pdml", "-r", "-"]
    pdml = subprocess.run(tshark, input=capture, capture_output=True, check=True).stdout
    return dict(zip(frames, map(fields_of, ElementTree.fromstring(pdml).iter("packet")), strict=True))


def fields_of(packet):
    fields = {node.get("name", "").replace("ansi_isup", "isup"): node.get("show") for node in packet.iter()}
    remarks = {node.get("show") for node in packet.iterfind(".//*[@name='_ws.expert.message']")}
    return fields | {"marks": (remarks - HARMLESS) | (fields.keys() & {"_ws.malformed"})}


def check(fields, protocol, expected):
    shown = {name: fields.get(f"{protocol}.{name}") for name in expected}
    assert {
        name: int(text, 0) if text and isinstance(expected[name], int) else text
        for name, text in shown.items()
    } == expected
    assert not fields["marks"]


@pytest.mark.parametrize("name", ISUP)
def test_isup(decoded, name):
    check(decoded[name], "isup", ISUP[name])
    label = {"opc": 0x010203, "dpc": 0x040506, "si": 5, "ni": 2}
    check(decoded[name], "m3ua", {f"protocol_data_{key}": value for key, value in label.items()})


@pytest.mark.parametrize("kind", M3UA, ids=lambda kind: kind.name)
def test_m3ua(decoded, kind):
    check(decoded[kind], "m3ua", {"message_class": kind >> 8, "message_type": kind & 0xFF} | M3UA[kind])


def test_tshark_does_mark_a_damaged_message(decoded):
    assert decoded["damaged"]["marks"]
