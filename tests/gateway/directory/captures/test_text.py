"""Logs, files of several INVITEs, and SIPp scenarios. tests/interop reads real programs' logs."""

import io
import json
import re
import tarfile
import textwrap

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.sip.content import read_caller, read_file
from tests.gateway.directory.captures import wire
from tests.gateway.directory.captures.wire import ELM, calls, found, invite, request, response

INVITE = invite()
OTHER, OAK = invite("9195550177", "Oakhaven", "two@example.com"), ("9195550177", "1204 Oakhaven Ave")
MESSAGES = [
    request(invite(call_id="ping"), "OPTIONS", 1),
    INVITE,
    INVITE,
    response(INVITE, 486, "Busy."),
    OTHER,
]
NOISE = '    -- Executing [911@in:1] Dial("PJSIP/a-01", "b") in new stack\n'
PJSIP = "<--- Received SIP request (9 bytes) from UDP:192.0.2.1:5062 --->\n"
SYSLOG = "Mar  2 14:05:07 sbc proxy[71]: INFO: <script>: "
FROM = "from 192.0.2.1:5062 over UDP"
BOTH = "192.0.2.1:5062 -> 192.0.2.2:5080"


def stamped(text):
    return "".join(f"[Mar  2 14:05:{n % 60:02}] {line}" for n, line in enumerate(text.splitlines(True), 7))


LOGS = {
    "sngrep": (lambda m: f"2027/01/15 08:00:00.5 {BOTH}\n{m}\n\n", "2027/01/15 08:00:00.5", BOTH),
    "ngrep": (
        lambda m: f"#\nU 2027/01/15 08:00:00.5 {BOTH} #1\n{m.replace(chr(13), '.')}\n",
        "2027/01/15 08:00:00.5",
        f"{BOTH} over UDP",
    ),
    "pjsip": (lambda m: f"{PJSIP}{m}\n{NOISE}", "", FROM),
    "console": (lambda m: f"pbx*CLI> \x1b[0K{PJSIP}\x1b[0m{m}\n\x1b[1;30m{NOISE}\x1b[0m", "", FROM),
    "full": (
        lambda m: (
            f"[2027-01-15 08:00:00] VERBOSE[71] res_pjsip_logger.c: {PJSIP}{m}\n[2027-01-15 08:00:01] {NOISE}"
        ),
        "2027-01-15 08:00:00",
        FROM,
    ),
    "chan_sip": (
        lambda m: stamped(
            f"<--- SIP read from UDP:192.0.2.1:5062 --->\n{m}<------------->\n--- (9 headers) ---\n"
        ),
        "Mar 2 14:05:07",
        FROM,
    ),
    "chan_sip out": (
        lambda m: f"Reliably Transmitting (no NAT) to [2001:db8::2]:5080:\n{m}\n---\n",
        "",
        "to [2001:db8::2]:5080",
    ),
    "freeswitch": (
        lambda m: (
            "recv 9 bytes from udp/[192.0.2.1]:5062 at 08:00:00.5:\n"
            + textwrap.indent(f"{'-' * 72}\n{m}{'-' * 72}\n", "   ", bool)
        ),
        "08:00:00.5",
        FROM,
    ),
    "pjsua": (
        lambda m: (
            "08:00:00.500   pjsua_core.c  .RX 9 bytes Request msg INVITE/cseq=1 (rdata0x1) "
            f"from UDP 192.0.2.1:5062:\n{m}\n--end msg--\n"
        ),
        "08:00:00.500",
        FROM,
    ),
    "tcpdump": (
        lambda m: f"08:00:00.5 IP 192.0.2.1.5062 > 192.0.2.2.5080: SIP: {m.splitlines()[0]}\nE..x@.@...{m}\n",
        "08:00:00.5",
        BOTH,
    ),
    "journalctl": (lambda m: SYSLOG + m.replace("\n", "\n" + " " * 30) + "\n", "Mar 2 14:05:07", ""),
    "rsyslog": (
        lambda m: SYSLOG + m.replace("\r", "#015").replace("\n", "#012") + "\n",
        "Mar 2 14:05:07",
        "",
    ),
    "cat -v": (lambda m: PJSIP + m.replace("\r", "^M"), "", FROM),
    "docker": (
        lambda m: "".join(json.dumps({"log": each}) + "\n" for each in (PJSIP + m).splitlines(True)),
        "",
        FROM,
    ),
    "tcpdump -v": (
        lambda m: (
            "08:00:00.5 IP (tos 0x0)\n    192.0.2.1.5062 > 192.0.2.2.5080: SIP\n" + textwrap.indent(m, "\t")
        ),
        "",
        BOTH,
    ),
    "mail": (lambda m: textwrap.indent(m, "> ", bool) + "\nAnd then:\n", "", ""),
    "plain": (lambda m: m, "", ""),
}


def log(name, messages=MESSAGES):
    return "".join(LOGS[name][0](each.decode()) for each in messages)


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [
        ("utf-8", None),
        ("utf-8", "\n"),
        ("utf-8", "\r\r\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\r"),
    ],
)
@pytest.mark.parametrize("name", LOGS)
def test_every_log_however_it_was_saved(name, encoding, line_end, caplog):
    text = re.sub(r"\r?\n", line_end, log(name)) if line_end else log(name)
    first, second = calls(text.encode(encoding))
    assert (wire.told(first), wire.told(second)) == (ELM, OAK)
    assert (first.outcome, first.time, first.path) == ("got 486 Busy.", *LOGS[name][1:])
    assert (read_caller(first.invite).warnings, read_caller(second.invite).warnings, caplog.text) == (
        (),
        (),
        "",
    )


@pytest.mark.parametrize("then", ["", "\n\n" + log("pjsip", [OTHER])], ids=["at the end", "before another"])
def test_a_log_that_is_cut_anywhere_shows_no_half_of_a_number_or_a_street(then):
    text, shown = log("pjsip", [INVITE]), set()
    for end in range(len(PJSIP), len(text) - len(NOISE), 2):
        try:
            ours = [call for call in calls((text[:end] + then).encode()) if wire.told(call) != OAK]
        except UserError:
            ours = []
        shown |= set(map(wire.told, ours))
        assert all(wire.told(call) == ELM or "cut short" in call.invite.warnings[0] for call in ours), end
    assert shown == {ELM, (ELM[0], None)}


@pytest.mark.parametrize(
    "between",
    ["08:00:00.6 IP6 2001:db8::a > 2001:db8::b: frag\nE..x", "\n#\nU 192.0.2.1 -> 192.0.2.2 +7@1480:99\n"],
)
def test_a_fragment_s_heading_is_never_part_of_a_street(between):
    assert found(log("tcpdump", [INVITE]).replace("Elmh", f"Elm\n{between}h").encode()) == [(ELM[0], None)]


def test_a_log_that_was_copied_from_the_middle_of_a_location():
    text = log("pjsip", [INVITE, OTHER])
    assert found(text[text.index("<ca:civicAddress>") :].encode()) == [OAK]


def test_a_first_line_with_no_break_spaces():
    assert found(log("pjsip").replace(" SIP/2.0\r", "\xa0SIP/2.0\r").encode()) == [ELM, OAK]


def test_a_log_whose_messages_were_double_spaced():
    assert found(log("pjsip").replace("\r\n", "\n\n").encode()) == [ELM, OAK]


def test_a_saved_invite_whose_body_was_deleted_keeps_every_header():
    (call,) = calls(b"INVITE sip:911@a SIP/2.0\nContent-Length: 900\nFrom: <tel:9195550142>\n")
    assert (wire.told(call), "end of its body" in call.invite.warnings[0]) == ((ELM[0], None), True)


def test_a_saved_invite_that_is_cut_loses_the_part_that_was_cut():
    (call,) = calls(INVITE[: INVITE.index(b"<ca:STS>")])
    assert (wire.told(call), "cut short" in call.invite.warnings[0]) == ((ELM[0], None), True)


@pytest.mark.parametrize(
    "data",
    [
        INVITE,
        INVITE + b"\x00\xff\r\r\n",
        INVITE.replace(b"--edge--\r\n", b"").replace(b"Content-Length", b"X"),
        invite(To="<sip:911@example.com>;tag=9"),
        invite(X_Last_Try="SIP/2.0 503 from 192.0.2.1:5060"),
        b"invite  sip:911@example.com  sip/2.0\nFrom: <tel:9195550142>",
        INVITE.replace(
            b"--edge--",
            b"--edge\r\nContent-Type: message/sip\r\n\r\n" + request(OTHER, "INVITE", 1) + b"--edge--",
        ),
    ],
    ids=["whole", "binary", "unclosed", "re-INVITE", "quoting", "typed", "enclosing"],
)
def test_a_lone_invite_is_read_to_the_byte(data):
    (call,) = calls(data)
    assert (call.invite, call.invite.warnings, call.outcome) == (read_file(data), [], "")


@pytest.mark.parametrize("call_id", ["same", ""])
def test_copies_of_one_invite_that_were_edited_are_calls_of_their_own(call_id):
    moved = invite(street="Oakhaven", call_id=call_id)
    data = b"\n# the next\n".join(
        [invite(call_id=call_id), moved, moved, invite("9195550177", "Oakhaven", call_id)]
    )
    assert found(data) == [ELM, (ELM[0], OAK[1]), OAK]


@pytest.mark.parametrize("sender", ["192.0.2.1", "192.0.2.1:5062"], ids=["fragments", "segments"])
def test_ngrep_s_packets_are_joined_only_if_they_make_the_whole_body(sender):
    text = INVITE.decode().replace("\r", ".")
    first, second = text.index("<ca:HNO>") + 10, text.index("hurst")
    pieces = [f"U {sender} -> 192.0.2.2 #2\n{each}\n#\n" for each in (text[first:second], text[second:])]
    start, end = f"U {BOTH} #1\n{text[:first]}\n#\n", log("ngrep", [OTHER])[2:]
    assert [call.sighting.data for call in calls("".join([start, *pieces, end]).encode())] == [INVITE, OTHER]
    for wrong in pieces[1:], [pieces[0], *pieces]:
        assert found("".join([start, *wrong, end]).encode()) == [(ELM[0], None), OAK]


@pytest.mark.parametrize("name", ["ngrep", "tcpdump", "plain"])
@pytest.mark.parametrize("spoilt", [{"street": "Pe..a"}, {"From": '"Ren.." <tel:9195550142>'}])
def test_dots_in_place_of_letters_are_named(name, spoilt):
    (call,) = calls(log(name, [invite(**spoilt)]).encode())
    assert "a dot for each byte" in call.invite.warnings[0]
    assert calls(log(name, [invite(call_id="a..b")]).encode())[0].invite.warnings == []


def followed(*packets):
    """As tshark writes it, which tests/interop checks."""
    head = "Follow: tcp,ascii\nFilter: tcp.stream eq 0\nNode 0: 192.0.2.1:5062\nNode 1: 192.0.2.2:5080\n"
    return (
        head.encode() + b"".join(b"%b%d\n%b\n" % (tab, len(each), each) for tab, each in packets) + b"=" * 67
    )


@pytest.mark.parametrize("line_end", [None, b"\n", b"\r\n"])
def test_a_followed_stream_is_joined_wherever_its_segments_end(line_end):
    for at in range(40, len(INVITE), 3):
        if line_end and INVITE[at - 1 : at + 1] == b"\r\n":
            continue
        text = followed((b"", INVITE[:at]), (b"\t", response(INVITE, 200)), (b"", INVITE[at:] + OTHER))
        first, second = calls(re.sub(rb"\r?\n", line_end, text) if line_end else text)
        assert (first.invite, wire.told(second), first.path) == (
            read_file(INVITE),
            OAK,
            f"{BOTH} over TCP",
        ), at


@pytest.mark.parametrize(("plain", "edited"), [(rb"(?=\r?\n)(?<!\r)", b"  "), (rb"(?<=>12)\n", b"\r\n")])
def test_what_an_editor_adds_to_a_segment_s_last_line_is_no_part_of_a_number(plain, edited):
    at = INVITE.index(b"1204") + 2
    assert found(re.sub(plain, edited, followed((b"", INVITE[:at]), (b"", INVITE[at:])))) == [ELM]


@pytest.mark.parametrize("mark", ["[...]", "  …", "<snip>"])
def test_lines_that_a_person_left_out_get_a_warning(mark):
    (call,) = calls(INVITE.replace(b"<ca:HNO>", f"\r\n{mark}\r\n<ca:HNO>".encode()))
    assert "may be another call's" in call.invite.warnings[0]


def test_a_followed_stream_that_lacks_a_segment(caplog):
    before, after = INVITE.split(b"hur")
    text = followed((b"", before), (b"", b"[3 bytes missing in capture file]."), (b"", after))
    assert (found(text), "lacks a TCP segment" in caplog.text) == ([(ELM[0], None)], True)


@pytest.mark.parametrize("foreign", ["\n222\n", NOISE, f"\n{SYSLOG}done\n"])
@pytest.mark.parametrize("where", ["<ca:HNO>", "<ca:HNO>12", "<ca:HNO>1204"])
def test_another_line_is_never_part_of_a_house_number(foreign, where):
    text = INVITE.decode().replace(where, where + foreign)
    (call,) = calls((PJSIP + text).encode())
    assert (wire.told(call), "another line" in call.invite.warnings[0]) == ((ELM[0], None), True)
    assert "runs over several lines" in calls(text.encode())[0].invite.warnings[0]


def test_a_value_may_have_a_line_of_its_own_or_several_that_its_length_bears_out():
    laid_out = INVITE.replace(b">1204<", b">\r\n  1204\r\n<")
    for message in laid_out, invite(street="Elmhurst\r\n"):
        (call,) = calls(log("pjsip", [message]).encode())
        assert (wire.told(call), call.invite.warnings) == (ELM, [])


@pytest.mark.parametrize("then", ["", f"{SYSLOG}route: done\n", f"{NOISE}\n{NOISE}", "\nWARNING: slow\n"])
@pytest.mark.parametrize("half", ["<tel:+1919555017", "tel:+1919555017"])
def test_a_log_entry_that_is_cut_in_a_header_loses_that_header(half, then):
    head = INVITE.decode().partition("Content-")[0]
    first, second = calls(f"{SYSLOG}{head}P-Asserted-Identity: {half}\n{then}{SYSLOG}".encode() + OTHER)
    assert (first.invite.get("P-Asserted-Identity"), wire.told(second)) == ("", OAK)
    assert "cut short" in first.invite.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps({"sip": OTHER.decode()}), "line ends were escaped"),
        (SYSLOG + " ".join(OTHER.decode().split()), "line ends were escaped or taken out"),
        (SYSLOG + invite(call_id="").decode(), "INVITE with no Call-ID"),
    ],
    ids=["JSON", "one line", "no Call-ID"],
)
def test_a_call_that_cannot_be_read_is_named_beside_one_that_can(text, cause, caplog):
    assert found(f"{log('pjsip', [INVITE])}{text}\n".encode()) == [ELM]
    assert cause in caplog.text


def test_a_binary_file_is_not_searched_for_text():
    data, packed = wire.pcap([wire.udp(INVITE)]), io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        (member := tarfile.TarInfo("calls.pcap")).size = len(data)
        archive.addfile(member, io.BytesIO(data))
    with pytest.raises(UserError, match="tar archive; unpack"):
        calls(packed.getvalue())
    with pytest.raises(UserError, match="binary, of no known kind"):
        calls(b"what" + data[4:])


def test_ngrep_without_line_ends_is_told_its_option():
    with pytest.raises(UserError, match="-W byline"):
        calls(f"U {BOTH}\n  ".encode() + re.sub(rb"[\r\n]", b".", INVITE))


def test_a_message_past_the_limit_keeps_its_head():
    first, second = calls(log("pjsip", [invite(street="x\r\n" * 200_000), OTHER]).encode())
    assert [wire.told(first), wire.told(second)] == [(ELM[0], None), OAK]
    assert "limit of 256 KB" in first.invite.warnings[0]


def scenario(*messages):
    sends = (
        f"<send>\n  <![CDATA[\n\n{textwrap.indent(each.decode(), '    ')}\n  ]]>\n</send>\n"
        for each in messages
    )
    unused = f"<!-- <send><![CDATA[\n{OTHER.decode()}]]></send> -->"
    prolog = '<?xml version="1.0"?>\n<!DOCTYPE scenario SYSTEM "sipp.dtd">'
    return f"{prolog}\n<scenario>{unused}{''.join(sends)}</scenario>"


def scripted(**changes):
    keywords = {
        "Via": "SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]",
        "From": "<sip:+19195550142@[local_ip]>;tag=[pid]x[call_number]",
        "call_id": "[call_id]",
    }
    return re.sub(rb"Length: \d+", b"Length: [len]", invite(**keywords | changes)).replace(
        b"4000", b"[media_port+2]"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_sipp_scenario_is_one_call(encoding):
    again = scripted(cseq=2).replace(b"\r\nCSeq", b"\r\n[authentication username=a]\r\nCSeq")
    (call,) = calls(scenario(scripted(street="Peña"), again).encode(encoding))
    assert (wire.told(call), read_caller(call.invite).warnings) == ((ELM[0], "1204 Peña Ave"), ())


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({"From": "<sip:+1919555[field0]@example.com>;tag=1"}, (None, ELM[1])),
        ({"From": "[field0] <tel:+1919555[field0]>"}, (None, ELM[1])),
        ({"From": "[field0]"}, (None, ELM[1])),
        ({"From": '"[field0]" <sip:+19195550142@[field0]>'}, ELM),
        ({"P_Asserted_Identity": '<tel:[field0 file="a.csv"]>'}, ELM),
        ({"street": "Elm[field0]"}, (ELM[0], None)),
    ],
)
def test_what_sipp_would_fill_in_is_named_and_not_invented(changes, shown):
    (call,) = calls(scenario(scripted(**changes)).encode())
    assert wire.told(call) == shown
    assert "only a run of SIPp can fill in [field0]" in call.invite.warnings[0]
    assert not re.search(rb"field0|\0", bytes(call.invite))


def test_a_scenario_that_only_answers():
    with pytest.raises(UserError, match="SIPp scenario that sends no INVITE"):
        calls(scenario(response(INVITE, 200)).encode())
