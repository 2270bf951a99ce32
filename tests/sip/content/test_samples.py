"""Other people's messages. The expected values come from the files' text and from plane geometry."""

from dataclasses import replace

import pytest

from keypulse.sip.body import SDP, read_parts
from keypulse.sip.content import is_emergency, read_caller, read_document, read_file
from tests.peers import SAMPLES, needs_samples
from tests.sip.content.test_writer import passed_on

pytestmark = needs_samples

TAMU = "2025551212"
MANHATTAN = (40.71668300756087, -73.99069756654683, None, {})
RIVNE = (50.6199, 26.2516, None, {})


def civic(text):
    return dict(item.split("=") for item in text.split("|"))


def derived(lat, lon, radius):
    return pytest.approx(lat, abs=1e-4), pytest.approx(lon, abs=1e-4), pytest.approx(radius, rel=2e-3), {}


EXPECTED = {
    "Comment1.xml": (None, None),
    "DeviceInfo1.xml": (None, None),
    "ServiceInfo1.xml": (None, None),
    "indigital_bcf_no_location.sip": (None, None),
    "tamu_bridge003.sip": (TAMU, MANHATTAN),
    "tamu_chfe007.sip": (TAMU, MANHATTAN),
    "tamu_complex_multipart.sip": (TAMU, RIVNE),
    "tamu_esrp002.sip": (None, (-46.8123, 16.12, None, {"FLR": "10"})),
    "tamu_multipart_sdp_only.sip": (TAMU, None),
    "tamu_nested_multipart.sip": (TAMU, RIVNE),
    "tamu_osp_911_point.sip": (TAMU, MANHATTAN),
    "DeviceAndPerson.xml": (
        None,
        (
            34.247493,
            -118.791885,
            50,
            civic("country=US|A1=CA|A3=Simi Valley|RD=Stonebrook|STS=Street|HNO=311|PC=93065"),
        ),
    ),
    "DeviceCircleDynamic1.xml": (None, (42.5463, -73.2512, 100, {})),
    "DeviceCircleWithConfidence.xml": (None, (41.760537, -88.261914, 50, {})),
    "DeviceCivicLocation.xml": (
        None,
        (
            None,
            None,
            None,
            civic("country=US|A1=IL|A2=KANE|A3=AURORA|PRD=E|RD=NEW YORK|STS=ST|HNO=2106|PCN=AURORA"),
        ),
    ),
    "DeviceDynamicOnly1.xml": (None, None),
    "DevicePointLocation.xml": (None, (41.772035, -88.473291, None, {})),
    "PidfLoProvidedByByReference.xml": (
        None,
        (
            34.247493,
            -118.791885,
            50,
            civic("country=US|A1=CA|A3=Any City|RD=Main|STS=Street|HNO=311|PC=91234"),
        ),
    ),
    # 3,858 m along the bearing 030: 3,341 m north at 111,104 m a degree, and 1,929 m east at 80,790.
    "RFC5491TupleArcBandLocation.xml": (None, derived(-43.5723 + 0.03007, 153.2176 + 0.02388, 755)),
    "RFC5491TupleCircleLocation.xml": (None, (42.5463, -73.2512, 850.24, {})),
    "RFC5491TupleCivicLocation.xml": (
        None,
        (
            None,
            None,
            None,
            civic("country=US|A1=New York|A3=New York|A6=Broadway|HNO=123|LOC=Suite 75|PC=10027-0401"),
        ),
    ),
    "RFC5491TupleEllipseLocation.xml": (None, (42.5463, -73.2512, 1275, {})),
    "RFC5491TupleEllipsoidLocation.xml": (None, (42.5463, -73.2512, 7.7156, {})),
    "RFC5491TuplePointLocation.xml": (None, (37.775, pytest.approx(-122 - 25 / 60 - 10 / 3600), None, {})),
    # Two trapezia, of areas 2:1, centred 0.1167 and 0.2417 degrees above the base, whose ends are farthest.
    "RFC5491TuplePolygonLocation.xml": (None, derived(43.111 + 0.15833, -73.272, 18052)),
    # Half the diagonal of 11,108 m by 8,206 m.
    "RFC5491TuplePrismLocation.xml": (None, derived(42.606844, -73.298157, 6905)),
    "RFC5491TupleSphereLocation.xml": (None, (42.5463, -73.2512, 850.24, {})),
    "RFC6848Figure7Example.xml": (
        None,
        (None, None, None, civic("country=US|A1=CA|A2=Sacramento|RD=I5|MP=248|PN=22-109-689")),
    ),
    "RFC6848Section3.4Example.xml": (
        None,
        (
            None,
            None,
            None,
            civic(
                "country=US|A1=CA|LOC=lamp 2471, pylon AQ-374-4(c), airport LAX, "
                "terminal Tom Bradley, concourse G, gate 36B"
            ),
        ),
    ),
    "dec112_multiple.xml": (None, (12.345, 67.89, None, {})),
    "dec112_wifi.xml": (None, (48.197457, 14.482596, 270, {})),
    "tamu_held_response.xml": (None, MANHATTAN),
}
MESSAGES = [
    path for kind in ("additional-data", "invite", "pidf") for path in sorted(SAMPLES.glob(f"{kind}/*"))
]
each_sample = pytest.mark.parametrize("path", MESSAGES, ids=lambda path: path.name)


def read(data):
    saved = read_file(data)
    return read_document(saved) if isinstance(saved, bytes) else read_caller(saved)


@each_sample
def test_callback_and_location(path):
    caller = read(path.read_bytes())
    at = caller.location
    assert (caller.callback, at and (at.lat, at.lon, at.uncertainty_m, at.civic)) == EXPECTED[path.name]


@each_sample
def test_every_way_of_saving_reads_alike(path):
    text = path.read_bytes().decode("utf-8-sig").replace("\r\n", "\n")
    crlf = text.replace("\n", "\r\n")
    saved = [
        text.encode(),
        crlf.encode("utf-16"),
        text.encode("utf-16-be"),
        f"\n\n{crlf}\n".encode("utf-8-sig"),
    ]
    clean = replace(read(path.read_bytes()), attachments=())
    assert [replace(read(data), attachments=()) for data in saved] == [clean] * len(saved)


@each_sample
def test_a_transfer_loses_nothing(path):
    caller = replace(read(path.read_bytes()), warnings=())
    assert replace(passed_on(caller), attachments=caller.attachments, warnings=()) == caller


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("invite/*")), ids=lambda path: path.name)
def test_each_invite_is_an_emergency_with_one_offer(path):
    saved = read_file(path.read_bytes())
    assert is_emergency(saved)
    assert [part.content[:7] for part in read_parts(saved)[0] if part.content_type == SDP] == [b"v=0\r\no="]
