"""SIPp as a SIPREC recorder, and the schema of RFC 7865."""

import os
import re
from pathlib import Path

import pytest
from lxml import etree

from tests.interop import sipp
from tests.interop.sipp_scenarios import _CONTACT, _COPIED, _OK, _label, _scenario, _send

_DEMANDS = [
    ("Require:", "siprec"),
    ("Contact:", r";\+sip\.src"),
    ("Content-Type:", "multipart/mixed"),
    (None, "purpose=emergency-CallId"),
    (None, "purpose=emergency-IncidentId"),
    (None, "Content-Disposition: recording-session"),
    (None, "a=sendonly..a=label:1"),
]
_LANGUAGE = '<xs:attribute name="lang" type="xs:string"/>'


def recorder(transport, law, ports, delay=0):
    """Takes one session, whose streams it directs to these pairs of ports, and checks each of its INVITEs."""
    checks = "".join(
        f'<ereg regexp="{form}" check_it="true" assign_to="checked" '
        + (f'search_in="hdr" header="{header}"/>' if header else 'search_in="msg"/>')
        for header, form in _DEMANDS
    )
    streams = (f"m=audio {rtp} RTP/AVP {law}\na=rtcp:{rtcp}\na=recvonly" for rtp, rtcp in ports)
    head = "v=0\no=sipp 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0"
    headers = [f"{_COPIED}{_CONTACT};+sip.srs", "Content-Type: application/sdp", "Content-Length: [len]"]
    answer = "\n".join(["SIP/2.0 200 OK", *headers, "", head, *streams])
    invite = f'<recv request="INVITE"><action>{checks}</action></recv>'
    steps = [invite, _send(_OK.replace("200 OK", "100 Trying")), f'<pause milliseconds="{delay}"/>']
    steps += [_send(answer.replace("[last_To:]", "[last_To:];tag=[pid]")), '<recv request="ACK"/>']
    steps += [_label("up"), '<recv request="BYE" optional="true" next="end"/>', invite, _send(answer)]
    steps += ['<recv request="ACK" next="up"/>', _label("end"), _send(_OK)]
    return sipp._run(_scenario(*steps), transport, {}, None, "-m", 1)


def metadata_schema():
    """From the RFC's own text, without its page breaks, and with `xml:lang` declared in place."""
    path = Path(os.environ.get("RFC_TEXTS", "/nonexistent")) / "rfc7865.txt"
    if not path.is_file():
        pytest.skip("set RFC_TEXTS to a folder that has rfc7865.txt")
    text = re.search(r"<xs:schema .*?</xs:schema>", path.read_text(), re.DOTALL)[0]
    text = re.sub(r"(?m)^.*\[Page \d+\]$|^RFC 7865 .*$|\f|<xs:import[^>]*>", "", text)
    return etree.XMLSchema(etree.fromstring(re.sub('<xs:attribute ref="xml:lang"[^>]*>', _LANGUAGE, text)))
