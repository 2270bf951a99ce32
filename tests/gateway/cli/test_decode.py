"""`keypulse decode`, on files that sox, spandsp and minimodem made."""

import json
import subprocess

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from lxml import etree
from typer.testing import CliRunner

from keypulse.dsp import baudot, modem, tones
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.main import build
from keypulse.gateway.watch.decode import wav
from tests import peers
from tests.dsp import signals
from tests.interop import minimodem, spandsp

SPILL = ["KP", *"409195550100", "STP"]
PAUSE = np.full(4000, 0xFF, np.uint8)
MIXED = np.concatenate(
    [PAUSE, tones.mf(SPILL), PAUSE, tones.dtmf("*11"), PAUSE, modem.modulate(baudot.encode("12 OAK GA"))]
)


def run(*arguments):
    return (
        CliRunner().invoke(build(["decode"]), ["decode", *map(str, arguments)], catch_exceptions=False).stdout
    )


def read(path):
    return json.loads(run(path, "--json"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "call.wav"


@pytest.mark.parametrize(
    "options",
    [
        "-e mu-law",
        "-e a-law",
        "-b 8",
        "-r 11025",
        "-r 16000 -e mu-law -c 2",
        "-r 44100 -c 2",
        "-r 48000 -b 24",
        "-r 96000 -e float",
        "-c 6",
        "-B",
        "-e ima-adpcm -r 22050",
    ],
)
def test_every_encoding_reads_the_same(path, options):
    wav.write(path, MIXED)
    converted = path.with_name("converted.wav")
    subprocess.run([peers.program("sox", "sox"), "-R", path, *options.split(), converted], check=True)
    found = read(converted)
    assert (found["mf"], found["dtmf"], found["text"]) == ("KP 40 9195550100 STP", "*11", "12 OAK GA")
    assert found["ok"]


def test_spandsp_s_timing_is_outside_the_windows(path):
    wav.write(path, spandsp.mf_tx(["KP", *"05550100", "ST"]))
    found = read(path)
    assert (found["mf"], found["ok"]) == ("KP 0 5550100 ST", False)
    outside = {row["what"]: (row["least"], row["most"]) for row in found["summary"] if not row["ok"]}
    assert outside == {"KP": (100, 100), "MF digit": (68, 68), "ST": (68, 68), "MF gap": (68, 68)}
    assert "KP 100 ms 115 to 125 ms NENA 03-002 1 of 1 outside" in " ".join(run(path).split())


def test_a_conversation_is_told_in_turn(path):
    ask, answer, close = (minimodem.send(text) for text in ["WHERE GA", "123 MAIN ST GA", "OK SK"])
    left = np.concatenate([ask, np.zeros_like(answer), close])
    wav.write(path, left, np.concatenate([np.zeros_like(ask), answer]))
    found = read(path)
    assert found["text"] == "WHERE GA\n123 MAIN ST GA\nOK SK"
    assert [channel["text"] for channel in found["channels"]] == ["WHERE GAOK SK", "123 MAIN ST GA"]


def test_speech_holds_nothing(path):
    wav.write(path, signals.speech("en-us", 50))
    assert run(path).startswith("No MF, DTMF")


def test_svg(path):
    wav.write(path, MIXED)
    assert "KP 40 9195550100 STP" in run(path, "--svg", path.with_suffix(".svg"))
    assert "STP" in etree.parse(path.with_suffix(".svg")).xpath("//*[local-name()='text']/text()")


def test_svg_never_replaces_the_recording(path):
    wav.write(path, MIXED)
    with pytest.raises(UserError, match="the recording itself"):
        run(path, "--svg", path)
    with pytest.raises(UserError, match="cannot be written"):
        run(path, "--svg", path.parent / "absent" / "out.svg")


GOOD = wav.encode(MIXED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot be read"),
        (b"", "is empty"),
        (b"INVITE urn:service:sos SIP/2.0\r\n" * 9, "not a WAV file"),
        (MIXED.tobytes(), "bare µ-law"),
        (GOOD[:30], "damaged"),
        (GOOD[:44], "no audio"),
        (GOOD[:20] + b"\x99\x99" + GOOD[22:], "damaged or unusual"),
        (GOOD[:24] + (1).to_bytes(4, "little") + GOOD[28:], "too low a rate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_files(path, content, message):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(UserError, match=f"call.wav: .*{message}"):
        run(path)


@pytest.mark.parametrize("length", [b"\0\0\0\0", b"\xff\xff\xff\xff"])
def test_a_recorder_that_never_wrote_the_length(path, length, caplog):
    path.write_bytes(GOOD[:4] + length + GOOD[8:40] + length + GOOD[44:])
    assert read(path)["text"] == "12 OAK GA"
    assert not caplog.text


def test_a_file_cut_short_is_read_with_a_warning(path, caplog):
    path.write_bytes(GOOD[:20001])
    assert read(path)["mf"] == "KP 40919"
    assert "cut short" in caplog.text


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.dictionaries(st.integers(4, 43), st.integers(0, 255), max_size=3))
def test_a_damaged_header_gives_a_result_or_a_clear_error(path, damage):
    path.write_bytes(bytes(damage.get(at, byte) for at, byte in enumerate(GOOD[:44])) + GOOD[8000:10400])
    try:
        assert "mf" in read(path)
    except UserError as error:
        assert str(error).startswith(str(path))
