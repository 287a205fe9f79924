"""The page in a real browser."""

import asyncio
import re
import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

from gateway.engine.gateway import Gateway
from tests.rig import TEMPLATE
from tests.web.site import site, web_map

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")
expect.set_options(timeout=30_000)

FLAGS = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
OWES = "[qses.Q1.constants]\nregup_obligation = 30\n"
MARKUP = "<script>document.title='run'</script><img src=x>"


@asynccontextmanager
async def browser(**options):
    """A page that must raise no error, break no policy and ask nothing of another host."""
    async with async_playwright() as playwright:
        chromium = await playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = await chromium.new_page(viewport={"width": 1920, "height": 1080}, **options)
        faults, hosts = [], set()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda m: "Failed to load" in m.text or faults.append(m.text))
        page.on("request", lambda request: hosts.add(re.split("[/:]+", request.url)[1]))
        yield page
        await chromium.close()
    assert (faults, hosts) == ([], {"127.0.0.1"})


def row_of(page, name):
    return page.locator("#list tbody tr", has_text=name)


async def reads(locator, pattern):
    await expect(locator).to_have_text(re.compile(pattern), use_inner_text=True)


async def test_it_shows_the_fleet_and_follows_a_trip_and_a_lost_rtu(tmp_path):
    async with browser() as page, site(web_map(tmp_path, 2, more=OWES)) as r:
        await page.goto(r.url)
        await reads(
            row_of(page, "U1"), r"ON\s+200.0\s+100.0\s+300.0\s+110.0\s+250.0\s+157.5\s+235.0"
        )
        await reads(page.locator("#prc-now .big"), "120.0 MW")
        await reads(page.locator("#monitor [title=regup_responsibility]"), r"Reg-Up\s+40.0")
        await reads(page.locator("#verdict"), "No alarms")
        await expect(page.locator("#prc-trend path.main").first).to_have_attribute(
            "d", re.compile("L")
        )
        await expect(page.locator(".mark")).to_have_count(0)
        # From LSL 100 to HSL 300, the window of 157.5 to 235 lies at 28.75% to 67.5%.
        track, window = [
            await row_of(page, "U1").locator(part).bounding_box() for part in (".track", ".window")
        ]
        assert (window["x"] - track["x"]) / track["width"] == pytest.approx(0.2875, abs=0.005)
        assert window["width"] / track["width"] == pytest.approx(0.3875, abs=0.005)

        await row_of(page, "U1").click()
        await expect(page.locator("#detail")).to_contain_text("min(200 + 5 * 7, 250)")
        await expect(page.locator("#detail-trend path.band")).to_have_attribute(
            "d", re.compile("Z")
        )

        r.registers.set("U1", "status", "OUT")
        r.registers.set("U1", "net_mw", 0.0)
        await reads(row_of(page, "U1"), r"OUT\s+▲Tripped\s+0.0\s[^$]*✓ 0.0 to 0.0")
        await reads(page.locator("#prc-now .big"), "^60.0 MW")
        await reads(page.locator("#qses .mark"), "20.0 / 30.0")
        await expect(page.locator("#detail")).to_contain_text("guard offline")

        await page.get_by_label("Close").click()
        await r.devices.stop("rtu2")
        await reads(page.locator("#prc-now"), r"SUSPECT\s+1 Resource left out")
        await reads(page.locator("#alarms"), r"rtu2\s+▲Not answering")
        await reads(row_of(page, "U2"), r"Not confirmed\s+holds 157.5 to 235.0 · VALID")
        await expect(page).to_have_title(re.compile(r"^U1: Tripped"))


async def test_old_numbers_never_look_live(tmp_path, monkeypatch):
    async def is_live(answer):
        figure = page.locator("#prc-now .big b")
        await expect(figure).to_have_css(
            "text-decoration-line", "none" if answer else "line-through"
        )
        await expect(page.locator("#banner")).to_be_visible(visible=not answer)

    async with browser() as page:
        async with site(web_map(tmp_path)) as r:
            await page.goto(r.url)
            await is_live(True)
            with monkeypatch.context() as patch:
                patch.setattr(Gateway, "stall", "no step for 11 s")
                await reads(page.locator("#banner"), "Scanning has stopped")
                await is_live(False)
            await is_live(True)

            # It hangs: connections are taken, and nothing comes back.
            thawed, commit = asyncio.Event(), r.gateway.audit.commit

            async def frozen(step, patience_s):
                await thawed.wait()
                await commit(step, patience_s)

            r.gateway.audit.commit = frozen
            await reads(page.locator("#verdict"), "Gateway lost")
            thawed.set()
            await is_live(True)
        await reads(page.locator("#banner"), r"No answer from the gateway since \d\d:\d\d:\d\d")
        await is_live(False)


async def test_a_maps_words_stay_text_behind_a_token_through_search_sort_and_pages(tmp_path):
    header, *lines = TEMPLATE.splitlines()
    template = "\n".join([f"{header},description", *(f"{line},{MARKUP}" for line in lines)])
    path = web_map(tmp_path, 5, template=template, web='token_file = "token"')
    name = "<b>U5 & #/?"
    path.write_text(path.read_text().replace("resources.U5", f'resources."{name}"'))
    (tmp_path / "token").write_text("a-token-of-some-length")
    credentials = {"username": "wall", "password": "a-token-of-some-length"}
    async with browser(http_credentials=credentials) as page, site(path) as r:
        await page.goto(r.url)
        await page.get_by_role("link", name=name).click()
        await expect(page.locator("#detail h2")).to_have_text(name)
        await expect(page.locator("#detail")).to_contain_text("235.00")
        await page.keyboard.press("Escape")
        await expect(page.locator("#detail")).to_be_hidden()

        for tab, text in {"Scores": "not scored", "Devices": "rtu5", "Points": MARKUP}.items():
            await page.locator("#tabs").get_by_text(tab).click()
            await expect(page.locator("#list tbody")).to_contain_text(text)
        await expect(page.locator("main :is(script, img)")).to_have_count(0)
        await page.get_by_label("Next page").click()
        await reads(page.locator("#count"), "51.60 of 60")
        await page.get_by_label("Search").fill("u3 hdl")
        await reads(page.locator("#list tbody"), r"^Q1/HDL_U3\s+235\s+VALID\s+CALCULATED\s+0x04")
        await page.get_by_label("Search").fill("_u3")
        for first in (r"REGDOWN_U3\s+10\s", r"HSL_U3\s+300\s"):
            await page.get_by_role("button", name="Value").click()
            await reads(page.locator("#list tbody tr").first, first)

        await page.get_by_role("combobox").select_option("Q1")
        await reads(page.locator("#prc-now"), r"300.0 MW\s+Q1 at")
        assert await page.title() == "rlc-gateway"
