"""The evidence of a live call, from SIP to a PSAP and on to a tandem, as other programs read it."""

import base64
import io

import pytest
import pytest_asyncio
import soundfile
from lxml import etree, html

from keypulse.gateway.lab.tandem import live_tandem
from tests import peers
from tests.gateway.watch.console.rig import MARKED_UP, NAME, STREET, client, labels
from tests.gateway.watch.evidence.test_pcap import tshark
from tests.interop import spandsp

pytestmark = [peers.needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

NORTH = """
[tandems.north]
m3ua = "tcp-listen:127.0.0.1:0"
point_code = "1-1-1"
peer_point_code = "2-2-2"
circuits = { "t1:13-16" = 1 }
[transfer.codes]
"*31" = "tandem:north/5185550111"
"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def download(tmp_path_factory):
    async with client(tmp_path_factory.mktemp("evidence"), NORTH) as http:
        r = http.r
        async with live_tandem(r.gateway.tandems["north"], r.gateway.plant) as far:
            id, position = await http.place(**MARKED_UP)
            await http.work(position, "answer")
            await r.until(lambda: r.record()["answered"])
            await http.work(position, "flash")
            await r.until(lambda: any(label.startswith("flash") for label in labels(r, "line")))
            await http.work(position, "dial", keys="*31")
            (target := await far.receive()).answer()
            await r.until(lambda: r.record()["transfers"][0]["outcome"])
            await http.work(position, "hang-up")
            await r.until(lambda: "release" in labels(r, "line"))
            target.release()
            await r.until(lambda: r.record()["outcome"] and "BYE" in labels(r, "sip"))

        async def download(name, *names):
            return await http.ask(f"get /api/calls/{{id}}{name}", id, *names)

        download.refusal = lambda name: http.refusal("get", f"/api/calls/{id}{name}")
        yield download


def channels(wav):
    audio, rate = soundfile.read(io.BytesIO(wav), dtype="int16")
    assert rate == 8000
    return audio.T


async def test_tshark_reads_the_sip_and_m3ua_of_the_capture(download):
    call, capture = await download(""), await download("/capture.pcap")
    fields = "sip.Method", "sip.Call-ID", "ip.src", "m3ua.message_class", "isup.message_type"
    seen = tshark(capture, *fields, "isup.called", "isup.calling", "frame.time_epoch", "_ws.malformed")
    found = {field: list(dict.fromkeys(filter(None, values))) for field, values in seen.items()}
    assert found["sip.Method"][0] == "INVITE"
    assert {"ACK", "BYE"} <= set(found["sip.Method"])
    assert found["sip.Call-ID"] == [call["sip_call_id"]]
    assert found["ip.src"] == ["127.0.0.1"]
    assert found["m3ua.message_class"] == ["1"]
    assert {"1", "9", "12", "16"} <= set(found["isup.message_type"]), "IAM, ANM, REL and RLC"
    assert (found["isup.called"], found["isup.calling"]) == (["5185550111"], ["9195550100"])
    assert not found["_ws.malformed"]
    invite = next(event for event in call["events"] if event.get("protocol") == "sip")
    assert float(found["frame.time_epoch"][0]) == pytest.approx(invite["time"], abs=1e-5)


async def test_spandsp_reads_the_spill_on_the_left_and_the_transfer_code_on_the_right(download):
    sent, received = channels(await download("/signalling.wav"))
    assert spandsp.mf_rx(sent) == ["KP", *"409195550100", "ST", "KP", *"9195110000", "ST"]
    assert (spandsp.dtmf_rx(received), spandsp.dtmf_rx(sent)) == ("*31", "")
    assert spandsp.dtmf_rx(channels(await download("/tapes/{tape}.wav", 1))[1]) == "*31"


async def test_each_tape_is_measured_and_drawn(download):
    set_up, flash = (await download("/tapes"))["tapes"]
    assert (set_up["heard"], flash["heard"]) == ("KP 40 9195550100 ST KP 9195110000 ST", "*31")
    rows = {row["what"]: row for tape in (set_up, flash) for row in tape["summary"]}
    assert (rows["wink"]["most"], rows["flash"]["most"]) == pytest.approx((250, 500), abs=10)
    assert {"KP", "MF gap", "MF level", "DTMF key"} < rows.keys()
    assert all(row["ok"] for row in rows.values())
    assert "KP" in etree.fromstring(await download("/tapes/{tape}.svg", 0)).itertext()
    assert (await download.refusal("/tapes/2.svg"))[0] == 404


async def test_no_conversation_is_kept_by_default(download):
    assert not (await download("/tapes"))["conversation"]
    assert (await download.refusal("/conversation.wav"))[0] == 404


@pytest.mark.parametrize(
    ("name", "parse"), [("ladder.svg", etree.fromstring), ("report.html", html.fromstring)]
)
async def test_markup_in_a_name_and_a_street_stays_text(download, name, parse):
    document = parse(await download(f"/{name}"))
    text = "".join(document.itertext())
    assert all(words in text for words in (NAME, STREET, "INVITE", "IAM", "wink", "KP 40 9195550100"))
    assert not document.xpath("//*[local-name() = 'script' or @onerror]")


async def test_the_report_holds_all_that_it_shows(download):
    report = html.fromstring(await download("/report.html"))
    links = report.xpath("//@src | //@href")
    assert all(link.startswith("data:") for link in links)
    assert await download("/capture.pcap") in [base64.b64decode(link.partition(",")[2]) for link in links]
    assert (len(report.xpath("//img")), len(report.xpath("//audio"))) == (2, 2)
