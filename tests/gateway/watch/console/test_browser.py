"""The console in headless Chromium, against a live gateway."""

from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

import numpy as np
import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect
from shapely import LineString, affinity, box
from shapely.geometry import mapping

from keypulse.dsp import tones
from keypulse.gateway.base.events import CallChanged, Signal
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.watch.console.server import serve_http
from keypulse.gateway.watch.evidence.tape import Tape
from tests import peers
from tests.gateway.watch.console.rig import NAME, STREET, client

pytestmark = [peers.needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

PATIENCE_MS = 60_000
TOKEN = "correct-horse-battery"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    expect.set_options(timeout=PATIENCE_MS)
    path = peers.program("chromium", "chromium")
    async with async_playwright() as playwright, await playwright.chromium.launch(executable_path=path) as it:
        yield it


@asynccontextmanager
async def window(browser, url, *, excused=()):
    """Fails on an error in the browser's console, a dialog, or a request to anywhere but `url`."""
    faults = []
    async with await browser.new_context(base_url=url) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.on("console", lambda line: line.type == "error" and faults.append(line.text))
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        context.on("request", lambda sent: sent.url.startswith((url, "data:")) or faults.append(sent.url))
        yield context
    assert [fault for fault in faults if not any(words in fault for words in excused)] == []


async def tab(context, address):
    await (page := await context.new_page()).goto(address)
    return page


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


async def test_a_call_is_placed_watched_transferred_and_taken_away(browser, tmp_path):
    async with client(tmp_path) as http, window(browser, http.r.gateway.url) as context:
        board, bench = await tab(context, "/"), await tab(context, "/#/bench")
        first, second = (board.locator(f'[data-trunk="t1:{n}"]') for n in (1, 5))
        county, fire = (bench.locator(f'[data-position="t1:{n}"]') for n in (1, 5))
        await expect(first).to_contain_text("idle")

        await bench.get_by_label("Name").fill(NAME)
        await bench.get_by_label("Street").fill(STREET)
        await button(bench, "Place call").click()
        await expect(first).to_contain_text("ringing")
        await expect(first).to_contain_text("KP 40 9195550100 ST KP 9195110000 ST")
        await expect(county.locator(".screen")).to_contain_text("919-555-0100")
        await button(county, "Answer").click()
        await expect(first.get_by_label("Far end off-hook")).to_be_visible()
        await expect(first).to_contain_text("answered")

        await button(county, "Flash").click()
        await button(county, "*21 fire").click()
        await expect(first).to_contain_text("flash *21")
        await button(fire, "Answer").click()
        await expect(county).to_contain_text("Transfer *21 to fire: answered")
        await button(county, "Hang up").click()
        await expect(first).to_contain_text("idle")
        await expect(second).to_contain_text("answered")

        await expect(board.get_by_role("row", name="919-555-0100")).to_contain_text(NAME)
        await board.get_by_role("link", name="919-555-0100").click()
        await expect(board.locator(".heading")).to_contain_text(NAME)
        await expect(board.locator("dd", has_text=STREET)).to_be_visible()
        await expect(board.locator(".map .uncertainty")).to_be_visible()
        for words in "wink", "flash", "bid 9195110000", "KP 40 9195550100 STP":
            await expect(board.locator(".ladder")).to_contain_text(words)
        await board.locator("summary", has_text="INVITE urn:service:sos").press("Enter")
        await expect(board.locator("[open] .raw")).to_contain_text("application/pidf+xml")
        await button(bench.locator(".phone"), "Hang up").click()
        await expect(board.locator(".ladder")).to_contain_text("BYE")
        await expect(board.locator("[open] .raw")).to_be_visible()

        await board.get_by_role("link", name="Signal").click()
        await expect(board.locator(".tape header code")).to_contain_text(["9195110000", "*21", "STP"])
        await board.locator(".tape img").first.evaluate("picture => picture.decode()")
        for name, element in ("SVG", "svg"), ("Report", "body"):
            async with board.expect_download() as download:
                await board.get_by_role("link", name=name).click()
            await (file := await download.value).save_as(path := tmp_path / file.suggested_filename)
            await bench.goto(file.url)
            for words in NAME, STREET:
                await expect(bench.locator(element).first).to_contain_text(words)
            assert b"&lt;script&gt;" in path.read_bytes()


async def test_both_ends_of_a_text_call_type_and_read(browser, tmp_path):
    answering = "spans.t1.psap.answer = true"
    async with client(tmp_path, answering) as http, window(browser, http.r.gateway.url) as context:
        page = await tab(context, "/#/bench")
        await page.get_by_label("Media").select_option("text")
        await button(page, "Place call").click()
        await page.get_by_label("Type as the caller").fill("firs")
        for key in "Backspace", "e", "Enter":
            await page.keyboard.press(key)
        await expect(page.get_by_label("From the caller")).to_have_text("FIRE")
        await page.get_by_label("Type on the TTY").press_sequentially("ok ga")
        await expect(page.get_by_label("From the call taker")).to_have_text("OK GA")
        await page.get_by_label("Type as the caller").fill("<b>x")
        await page.get_by_role("link", name="Ladder").click()
        await expect(page.get_by_role("log").locator("bdi")).to_have_text(["fire", "OK GA", "<b>x"])


async def test_the_keyboard_works_trunks_and_pages_through_history(browser, tmp_path):
    async with client(tmp_path) as http, window(browser, http.r.gateway.url) as context:
        for n in range(60):
            record = CallRecord(id=f"old{n}", started=n, ended=n, outcome="abandoned", name=f"Caller{n}x")
            http.r.gateway.events.publish(CallChanged(call=record.id, stage="ended", record=record.to_json()))
        page = await tab(context, "/")
        await page.locator('[data-trunk="t1:1"]').press("ArrowRight")
        await expect(page.locator(".chosen h3")).to_have_text("t1:2")
        await page.keyboard.press("Tab")
        await page.keyboard.press("Enter")
        await expect(page.locator('[data-trunk="t1:2"]')).to_contain_text("busied")
        await expect(page.locator(".alarms")).to_contain_text("t1:2")
        await page.keyboard.press("Tab")
        await page.keyboard.press("Enter")
        await expect(page.locator(".health")).to_contain_text("no alarms")

        await page.keyboard.press("h")
        await expect(rows := page.locator("tbody tr")).to_have_count(50)
        await button(page, "Older ›").press("Enter")  # noqa: RUF001
        await expect(rows).to_have_count(10)
        await page.keyboard.press("/")
        await page.keyboard.type("caller42x")
        await expect(rows).to_contain_text(["Caller42x"])
        await expect(rows).to_have_count(1)

        await page.set_viewport_size({"width": 360, "height": 740})
        for address, shown in (
            ("", ".tile"),
            ("calls", "td"),
            ("calls/old1", ".heading"),
            ("bench", ".caller"),
        ):
            await page.goto(f"/#/{address}")
            await expect(page.locator(shown).first).to_be_visible()
            assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_it_asks_for_the_token_says_when_it_is_stale_and_reconnects(browser, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    async with client(tmp_path, 'http.token = "file:token"') as http:
        gateway = http.r.gateway
        # A second server for the same gateway, which can be stopped and started on its own.
        async with AsyncExitStack() as serving:
            address = await serving.enter_async_context(serve_http(gateway))
            async with window(browser, f"http://{address}", excused=["401", "ERR_CONNECTION"]) as context:
                page = await tab(context, "/")
                for token, shown in ("wrong", "That is not the token."), (TOKEN, "Span t1"):
                    await page.locator("[name=token]").fill(token)
                    await page.keyboard.press("Enter")
                    await expect(page.get_by_text(shown)).to_be_visible()

                await serving.aclose()
                await expect(page.locator("#stale")).to_contain_text("What you see is stale")
                gateway.switch.outgoing.busy("t1:3")
                same_port = gateway.config.http.model_copy(update={"listen": address})
                gateway.config = gateway.config.model_copy(update={"http": same_port})
                await serving.enter_async_context(serve_http(gateway))
                await expect(page.locator('[data-trunk="t1:3"]')).to_contain_text("busied")
                await expect(page.locator("#stale")).to_be_empty()

                await button(page, "Sign out").click()
                await expect(page.get_by_role("dialog")).to_be_visible()


def publish(http, stage, id, *events, **fields):
    for event in events:
        http.r.gateway.events.publish(replace(event, call=id))
    record = CallRecord(id=id, **fields).to_json()
    http.r.gateway.events.publish(CallChanged(call=id, stage=stage, record=record))


async def test_nothing_looks_idle_or_live_that_is_not_and_a_call_id_leads_to_the_cause(browser, tmp_path):
    keyed = 'groups.fire.make_busy_key = "t1:24"'
    async with client(tmp_path, keyed) as http, window(browser, http.r.gateway.url) as context:
        page, gateway = await tab(context, "/"), http.r.gateway
        await expect(tiles := page.locator("[data-trunk] .state .badge")).to_contain_text(["idle"] * 6)
        gateway.switch.outgoing.busy("t1:2")
        gateway.switch.outgoing.make_busy("county", True)
        gateway.plant.far_ends["t1"][23].port.set_hook(True)
        await expect(tiles).to_contain_text(["made busy", "busied", *["made busy"] * 2, *["key busy"] * 2])
        await page.goto("/#/bench")
        await expect(page.locator(".barred")).to_contain_text("key busy t1:5, t1:6")

        same = {"sip_call_id": "1-77@192.0.2.1", "answered": 1}
        publish(http, "answered", "up", **same)
        publish(http, "ended", "other", sip_call_id="2-77@192.0.2.1", outcome="busy")
        await page.goto("/#/calls")
        await page.get_by_label("Search").fill("Call-ID: 1-77@192.0.2.1")
        await expect(states := page.locator("tbody .badge")).to_contain_text(["talking"])
        await expect(states).to_have_count(1)
        refusal = Signal(protocol="sip", party="sip:fire", inbound=True, label="503 No", raw="SIP/2.0 503 No")
        dialling = {"digits": "*2", "destination": None, "outcome": None}
        publish(http, "ended", "up", refusal, **same, ended=2, outcome="answered", transfers=[dialling])
        await expect(page.locator("tbody .badge.over")).to_contain_text("ended, answered")
        await expect(page.locator("tbody")).to_contain_text("sip:fire refused the INVITE with 503 No")
        await page.get_by_role("link", name="No number").click()
        await button(page.locator(".findings"), "Show").click()
        await expect(page.locator(".marked:focus")).to_contain_text("503 No")
        await expect(page.locator("main")).to_contain_text("*2: cut off")


def zone(esn, shape):
    """`shape` is in kilometres from the caller, on the equator."""
    degrees = affinity.scale(shape, 1 / 111.32, 1 / 111.32, origin=(0, 0))
    return {"properties": {"esn": esn}, "geometry": mapping(degrees)}


ZONES = [
    zone("100", box(-20, -12, 20, 12)),
    zone("101", box(-19, 1, -5, 11) - box(-17, 4, -4, 9)),
    zone("102", box(3, 1, 19, 11) - box(5, 4.5, 17, 10.5)),
    zone("103", box(6, 5, 16, 10)),
    zone("104", box(-19, -11, -18.5, -10.5) | box(8, -11, 19, -6)),
    zone("105", LineString([(-17, -9), (6, -3)]).buffer(0.05)),
    zone("106", box(-4.5, -2, 2.5, 5)),
]
# Each label, with the topmost zone under each point of its box, and whether it touches anything else.
LABELS = """map =>
  [...map.querySelectorAll("text")].filter(it => !/m$/.test(it.textContent)).map(text => {
    const box = text.getBoundingClientRect(), zones = new Set(), view = map.getBoundingClientRect();
    for (let x = box.left + 1; x < box.right - 1; x += 2)
        for (let y = box.top + 2; y < box.bottom - 2; y += 2)
            zones.add(document.elementsFromPoint(x, y).find(it => it.matches(".zone"))?.textContent.trim());
    const clear = [...map.querySelectorAll("text, .cross")].filter(other => other !== text)
        .map(other => other.getBoundingClientRect())
        .every(o => o.right < box.left || o.left > box.right || o.bottom < box.top || o.top > box.bottom);
    const whole = view.left <= box.left && box.right <= view.right;
    return [text.textContent.slice(-3), [...zones], clear && whole];
})"""


async def test_a_zones_label_lies_in_what_shows_of_that_zone(browser, tmp_path):
    async with client(tmp_path) as http, window(browser, http.r.gateway.url) as context:
        await context.route("**/api/boundaries", lambda route: route.fulfill(json={"features": ZONES}))
        publish(http, "ended", "a", outcome="answered", esn="100", location={"lat": 0, "lon": 0})
        page = await tab(context, "/#/calls/a")
        await expect(page.locator(".zone")).to_have_count(len(ZONES))
        await page.locator(".map").scroll_into_view_if_needed()
        for expected in "100 101 102 103 104 106", "100 101 102 106", "100 102 106":
            found = await page.locator(".map").evaluate(LABELS)
            assert found == [[esn, [f"ESN {esn}"], True] for esn in expected.split()]
            scale = await page.locator(".map g").get_attribute("transform")
            await button(page, "Zoom in").click()
            await expect(page.locator(".map g")).not_to_have_attribute("transform", scale)


async def test_at_a_phones_width_the_signal_is_whole_and_the_lanes_have_names(browser, tmp_path):
    async with client(tmp_path) as http, window(browser, http.r.gateway.url) as context:
        audio = np.tile(tones.mf(["KP", *"9195550100" * 2, "ST"]), (2, 1))
        tape = Tape(trunk="t1:1", kind="set-up", time=0, hooks=[[(0, True)]] * 2, audio=audio)
        http.r.gateway.store.put_evidence("a", "t1:1 0 set-up.tape", bytes(tape))
        seizure = Signal(protocol="line", party="t1:1", inbound=False, label="seize")
        publish(
            http,
            "ended",
            "a",
            replace(seizure, party="caller", inbound=True),
            *[seizure] * 40,
            outcome="busy",
        )
        page = await context.new_page()
        await page.set_viewport_size({"width": 390, "height": 740})
        for address in "/#/calls/a/signal", "/api/calls/a/report.html":
            await page.goto(address)
            await expect(picture := page.get_by_alt_text("spectrogram")).to_be_visible()
            await picture.evaluate("picture => picture.decode()")
            drawn, natural = await picture.bounding_box(), await picture.evaluate("it => it.naturalWidth")
            assert drawn["x"] + drawn["width"] <= 390
            assert drawn["width"] > 0.9 * natural, "shrunk past reading"
        await expect(page.get_by_role("cell", name="caller → Keypulse")).to_be_visible()
        await page.goto("/#/calls/a")
        await page.locator(".rung").last.scroll_into_view_if_needed()
        for name in "caller", "Keypulse", "t1:1":
            await expect(page.locator(".names").get_by_text(name)).to_be_in_viewport()
