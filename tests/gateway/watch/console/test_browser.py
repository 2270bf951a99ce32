"""The console in headless Chromium, against a live gateway."""

from contextlib import AsyncExitStack, asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from keypulse.gateway.base.events import CallChanged
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.watch.console.server import serve_http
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
