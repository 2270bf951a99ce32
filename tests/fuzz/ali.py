"""The fuzz target for an ALI link: a PSAP's requests, another server's replies, and the screens in them."""

import re
from dataclasses import replace

from keypulse.gateway.directory.ali.protocol import (
    ACK,
    HEARTBEAT,
    NAK,
    Bid,
    Frame,
    ReplyReader,
    RequestReader,
)
from keypulse.gateway.directory.ali.screens import Screens, quote_screen, read_screen
from keypulse.gateway.directory.ali.settings import AliSettings, Dialect
from keypulse.gateway.directory.ali.template import COLUMNS, LINES
from keypulse.sip.caller import Caller, Location, Service
from keypulse.sip.content import write_pidf
from tests.gateway.directory.ali.rig import HOME, SECTOR, listing

LONGEST = 4096
"""One read of the client's. The server reads less at a time."""
SERVER_READ = 1024
DIALECTS = [
    Dialect(),
    Dialect(check_digit="absent", trunk_digits=0, line_end="\r\n"),
    Dialect(check_digit="ignore", position_digits=3, trunk_digits=4, line_end="\n"),
    Dialect(position_digits=1, trunk_digits=1, max_text=255),
]
SCREENS = Screens(AliSettings())


def link(data, meter):
    """The first byte chooses the dialect. The rest is read as each end would read it."""
    dialect, data = DIALECTS[sum(data[:1]) % len(DIALECTS)], data[1:]
    with meter:
        requests, replies = RequestReader(dialect).feed(data[:SERVER_READ]), ReplyReader(dialect).feed(data)
        frames = [reply for reply in replies if isinstance(reply, Frame)]
        # A bid is answered by one frame.
        callback, location = quote_screen(text := frames[0].text if frames else "")
    assert read_screen(text)[0] == callback
    assert requests == _in_pieces(RequestReader(dialect), data[:SERVER_READ])
    assert replies == _in_pieces(ReplyReader(dialect), data)
    for bid in (request for request in requests if isinstance(request, Bid)):
        assert RequestReader(dialect).feed(bid.encode(dialect).encode()) == [bid]
    assert all(re.fullmatch(r"[ -~\n]*", frame.text) for frame in frames)
    assert callback is None or re.fullmatch(r"[0-9]{10}", callback)
    if location:
        assert location.lat is None or (abs(location.lat) <= 90 and abs(location.lon) <= 180)
        assert location.confidence is None or 0 <= location.confidence <= 100
        write_pidf(location, "pres:caller@example.com")
        check_screen(draw(Caller(callback=callback, location=location), Service.WIRELESS))


def _in_pieces(reader, data):
    size = len(data) // 3 + 1
    return [item for at in range(0, len(data), size) for item in reader.feed(data[at : at + size])]


def draw(caller, service, sector=None):
    return SCREENS.render(replace(listing(sector=sector), caller=replace(caller, service=service)), None)


def check_screen(screen):
    rows = screen.split("\n")
    assert len(rows) <= LINES
    assert all(re.fullmatch(r"[ -~]*", row) and len(row) <= COLUMNS for row in rows), screen


def seeds():
    fix = Location(lat=35.78, lon=-78.64, uncertainty_m=25, confidence=90, method="GPS")
    home = Caller(callback="9195550100", name="A Caller", location=Location(civic=HOME | {"FLR": "2"}))
    screens = [
        draw(home, Service.WIRELINE),
        draw(home, Service.VOIP),
        draw(replace(home, location=fix), Service.WIRELESS),
        draw(replace(home, location=None), Service.WIRELESS, SECTOR),
        draw(replace(home, location=replace(fix, method="Default")), Service.VOIP),
        "(919) 555-0100 WPH1\n9 MAST HILL RD - SE\nCELL SITE\nLAT:+035.900000 LONG:-078.900000",
        "NO RECORD FOUND",
    ]
    return [
        bytes([number]) + text.encode()
        for number, dialect in enumerate(DIALECTS)
        for text in [
            Bid("9195550100", 1, 2).encode(dialect) + HEARTBEAT + Bid("05550100", 3, 4).encode(dialect),
            *(NAK + ACK + Frame(1, 1, screen).encode(dialect) for screen in screens),
        ]
    ]
