"""`keypulse decode` on the RTP of a capture, and on audio with no header."""

import json
import random
import struct
import subprocess

import numpy as np
import pytest
import soxr
from typer.testing import CliRunner

from keypulse.dsp import g711, tones
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.main import build
from keypulse.gateway.directory.captures import rtp
from keypulse.gateway.directory.captures.reader import read_calls
from keypulse.gateway.watch.decode import wav
from keypulse.gateway.watch.decode.capture import keys_of
from tests import peers
from tests.gateway.directory.captures.wire import invite, pcap, request, response, udp

SPILL = "KP 40 9195550100 STP"
PAUSE = np.full(1600, 0xFF, np.uint8)
ULAW = np.concatenate([PAUSE, tones.mf(["KP", *"409195550100", "STP"]), PAUSE])
KEYS = np.concatenate([PAUSE, tones.dtmf("*11"), PAUSE])
NEAR, FAR = ("192.0.2.9", 4000), ("192.0.2.2", 6000)
APP = build(["decode"])


def packets(
    audio, kind=0, *, start=1, first=(7, 1000), ssrc=0xAB, ends=(NEAR, FAR), size=160, step=160, tag=b""
):
    def packet(n):
        head = struct.pack("!BBHII", 0x80, kind, (first[0] + n) % 2**16, (first[1] + n * step) % 2**32, ssrc)
        return start + n / 50, udp(head + bytes(audio[n * size : (n + 1) * size]) + tag, *ends)

    return [packet(n) for n in range(len(audio) // size)]


def events(keys, start=1, kind=101):
    """Three packets a key, and the last one three times."""
    made = []
    for n, key in enumerate(keys):
        for part, (flags, duration) in enumerate([(0, 160), (0, 320), *[(0x80, 480)] * 3]):
            head = struct.pack("!BBHII", 0x80, kind | (not part) << 7, 5 * n + part, 2400 * n, 0xAB)
            event = struct.pack("!BBH", "0123456789*#".index(key), flags, duration)
            made.append((start + 0.3 * n + part / 50, udp(head + event, NEAR, FAR)))
    return made


def call(call_id="one", at=0, media="RTP/AVP 0", maps=("101 telephone-event/8000",)):
    first = invite(call_id=call_id).replace(b"RTP/AVP 0", media.encode())
    lines = ["v=0", f"c=IN IP4 {FAR[0]}", f"m=audio {FAR[1]} {media}", *(f"a=rtpmap:{each}" for each in maps)]
    return [(at, udp(first)), (at + 0.1, udp(response(first, 200, body="\r\n".join([*lines, ""]).encode())))]


@pytest.fixture
def decode(tmp_path):
    def run(content, *options, name="call.bin", as_json=True):
        (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else pcap(content))
        arguments = ["decode", *map(str, [path, *options]), *["--json"] * as_json]
        output = CliRunner().invoke(APP, arguments, catch_exceptions=False).stdout
        if not as_json:
            return output
        return [json.loads(line) for line in output.splitlines()] if output[1] == '"' else json.loads(output)

    return run


def test_each_side_of_a_call_is_a_channel(decode, tmp_path):
    capture = [*call(), *packets(ULAW), *packets(KEYS, start=1.5, ssrc=0xCD, ends=(FAR, NEAR))]
    (found,) = decode(capture, "--svg", tmp_path / "call.svg")
    assert (found["sip_call_id"], found["ok"]) == ("one", True)
    assert [(each["name"], each["mf"], each["dtmf"]) for each in found["channels"]] == [
        ("caller", SPILL, ""),
        ("callee", "", "*11"),
    ]
    assert found["channels"][1]["tones"][0]["at"] == pytest.approx(0.7, abs=0.005)
    assert SPILL in (tmp_path / "call.svg").read_text()
    assert "caller  192.0.2.9:4000 -> 192.0.2.2:6000  SSRC 0x000000ab  PCMU" in decode(capture, as_json=False)


def test_reordered_repeated_and_wrapping_packets_give_the_same_audio(decode):
    sent, chance = packets(ULAW, first=(65500, 2**32 - 5000)), random.Random(1)
    late = sorted((at + chance.uniform(0, 0.1), packet) for at, packet in [*sent[1:], *sent[::7]])
    ((clean,), (found,)) = decode(packets(ULAW)), decode([sent[0], *late])
    assert (found["mf"], found["channels"], found["streams"]) == (SPILL, clean["channels"], clean["streams"])


def test_silence_that_was_not_sent_keeps_its_length(decode):
    quiet = len(KEYS) // 160
    (found,) = decode([*packets(KEYS), *packets(KEYS, start=11, first=(7 + quiet, 81000))])
    starts = [tone["at"] for tone in found["channels"][0]["tones"]]
    assert (found["dtmf"], found["streams"][0]["lost"]) == ("*11\n*11", 0)
    assert starts[3] - starts[0] == pytest.approx(10, abs=0.001)


@pytest.mark.parametrize("first", [(7, 1000), (40000, 2**31)])
def test_a_sender_that_starts_its_numbers_again(decode, first):
    (found,) = decode([*packets(KEYS), *packets(ULAW, start=6, first=first)])
    assert (found["dtmf"], found["mf"], found["streams"][0]["lost"]) == ("*11", SPILL, 0)
    assert found["seconds"] == pytest.approx(5 + len(ULAW) / 8000, abs=0.03)


def test_loss_is_counted_and_placed(decode):
    sent = packets(ULAW)
    (found,) = decode(sent[:3] + sent[5:])
    assert (found["mf"], found["streams"][0]["lost"]) == (SPILL, 2)
    assert "packets are missing before 0.10 s" in found["streams"][0]["warnings"][0]


@pytest.mark.parametrize("rate", [8000, 16000])
def test_linear_audio(decode, rate):
    audio = soxr.resample(g711.decode(ULAW), 8000, rate).astype(">i2").tobytes()
    sent = packets(audio, 96, size=rate // 25, step=rate // 50)
    (found,) = decode([*call(maps=[f"96 L16/{rate}"]), *sent])
    assert (found["mf"], found["ok"]) == (SPILL, True)


@pytest.mark.parametrize("announced", [True, False])
def test_telephone_events(decode, announced):
    capture = [*call() * announced, *events("1#11")]
    assert decode(capture)[0]["dtmf"] == "1#11"
    assert "event   1#11" in decode(capture, as_json=False)


NOISE = random.Random(1).randbytes(8000)


@pytest.mark.parametrize(
    ("capture", "message"),
    [
        ([*call(media="RTP/SAVP 0"), *packets(NOISE)], "SRTP, which is encrypted"),
        (packets(NOISE, tag=bytes(10)), "SRTP, which is encrypted"),
        (packets(NOISE, 9), "its G722 audio cannot be read"),
        ([*call(maps=["111 opus/48000/2"]), *packets(NOISE, 111)], "its OPUS audio cannot be read"),
        (call(), "has no RTP$"),
        ([udp(b"\x80\0" + random.Random(n).randbytes(6) + bytes(30)) for n in range(50)], "has no RTP$"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(decode, capture, message):
    with pytest.raises(UserError, match=message):
        decode(capture)


def test_a_snap_length_is_named(decode):
    (found,) = decode(pcap(packets(ULAW), snap=96))
    assert "kept only 96 bytes" in found["streams"][0]["warnings"][0]


TWO = [*call(), *packets(ULAW), *call("two", 10), *packets(KEYS, start=11)]


def test_calls_that_use_the_same_ports_in_turn(decode):
    assert [(each["sip_call_id"], each["mf"], each["dtmf"]) for each in decode(TWO)] == [
        ("one", SPILL, ""),
        ("two", "", "*11"),
    ]
    assert [(each["mf"], each["dtmf"]) for each in decode(TWO, "--call-id", "tw")] == [("", "*11")]
    with pytest.raises(UserError, match=r"draws one call.*\n  call one\n  call two"):
        decode(TWO, "--svg", "unwritten.svg")


def test_audio_long_before_or_after_a_call_is_not_that_call_s(decode):
    bye = 604, udp(request(invite(call_id="one"), "BYE", 2))
    capture = [
        *packets(KEYS),
        *call(at=600),
        *packets(ULAW, start=601),
        bye,
        *packets(KEYS, start=1200, ssrc=9),
    ]
    found = {each["sip_call_id"]: (each["mf"], each["dtmf"]) for each in decode(capture)}
    assert (found.pop("one"), list(found)) == ((SPILL, ""), [None])


def test_two_calls_with_one_call_id_each_have_their_own_keys(tmp_path):
    again = udp(invite("9195550177", call_id="one", cseq=2))
    (path := tmp_path / "calls").write_bytes(pcap([*call(), *packets(KEYS), (900, again)]))
    assert ["".join(key for _, key in keys_of(each, path)) for each in read_calls(path)] == ["*11", ""]


def test_two_legs_that_name_the_same_ports_do_not_split_a_stream(decode):
    byes = [(n, udp(request(invite(call_id=leg), "BYE", 2))) for n, leg in enumerate(["two", "one"], 8)]
    capture = sorted([*call(), *call("two", 1.5), *packets(ULAW, start=0.5), *byes])
    assert [(each["sip_call_id"], each["mf"]) for each in decode(capture)] == [("one", SPILL)]
    assert decode(capture, "--call-id", "two")[0]["mf"].endswith("0100 STP")


def test_too_much_audio_asks_for_a_choice(decode, monkeypatch):
    monkeypatch.setattr(rtp, "MOST_PACKETS", 120)
    capture = sorted([*packets(ULAW), *packets(ULAW, ssrc=0xCD, ends=(("192.0.2.7", 8), FAR))])
    with pytest.raises(UserError, match=r"(?s)too many to decode at once.*--ssrc.*0x000000cd"):
        decode(capture)
    assert [each["mf"] for each in decode(capture, "--ssrc", "0xcd")] == [SPILL]


def soxed(kind, rate=8000):
    command = [peers.program("sox", "sox"), "-D", "-t", "wav", "-", *kind.split(), "-r", str(rate), "-"]
    return subprocess.run(command, input=wav.encode(ULAW), capture_output=True, check=True).stdout


def test_a_law_in_rtp(decode):
    assert decode(packets(soxed("-t al"), 8))[0]["mf"] == SPILL


@pytest.mark.parametrize(
    ("name", "kind", "rate", "options"),
    [
        *((f"a.{ending}", "-t ul", 8000, []) for ending in ("ul", "ULAW", "mu", "pcmu")),
        *((f"a.{ending}", "-t al", 8000, []) for ending in ("al", "alaw", "pcma")),
        ("a.sln", "-t s16", 8000, []),
        ("a.sln16", "-t s16", 16000, []),
        ("a.sln44", "-t s16", 44100, []),
        ("a.ul", "-t wav", 22050, []),
        ("a.dat", "-t s16 -B", 11025, ["--encoding", "s16be", "--rate", 11025]),
        ("a.ul", "-t al", 8000, ["--encoding", "alaw"]),
        *(("a.raw", kind, 8000, []) for kind in ("-t ul", "-t al", "-t s16")),
    ],
)
def test_audio_with_no_header_as_sox_writes_it(decode, name, kind, rate, options, caplog):
    found = decode(soxed(kind, rate), *options, name=name)
    assert (found["mf"], found["ok"]) == (SPILL, True)
    assert ("was taken for" in caplog.text) == (name == "a.raw")


@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        (NOISE, "a.raw", [], "neither its name nor its bytes tell.*--encoding"),
        (b"", "a.ul", [], "is empty"),
        (wav.encode(ULAW), "a.wav", ["--rate", 16000], "has a header"),
        (wav.encode(ULAW), "a.wav", ["--call-id", "one"], "is not a capture"),
        (pcap([]), "a.ul", ["--encoding", "ulaw"], "is a capture"),
        (pcap([]), "a.pcap", ["--ssrc", "west"], "is not a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes(decode, content, name, options, message):
    with pytest.raises(UserError, match=message):
        decode(content, *options, name=name)
