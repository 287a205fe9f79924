"""The page in a real browser."""

import asyncio
import re
import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

from gateway.engine.entries import Entry
from gateway.engine.gateway import Gateway
from gateway.points.point import Subject
from tests.engine import combined_cycle
from tests.rig import STORAGE, TEMPLATE, edit, filled, rtcb_map
from tests.standby.conftest import start_etcd  # noqa: F401
from tests.standby.test_pair import node, nowhere, pair, standby  # noqa: F401
from tests.web.site import WEB, get, metric, serving, site, web_map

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
        await reads(page.locator("#headline"), "No alarms")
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
        await reads(row_of(page, "U2"), r"Not confirmed\s+rtu2 last had 157.5 to 235.0 · VALID")
        await reads(page.locator("#facts"), r"Plants without limits\s+▲1 of 2")
        await expect(page.locator("#alarms li")).to_have_count(2)
        await expect(page.locator("#alarms").get_by_text("net MW is NOTVALID")).to_be_hidden()
        await page.get_by_text("No telemetry: U2").click()
        await expect(page.locator("#alarms").get_by_text("net MW is NOTVALID")).to_be_visible()
        await reads(
            page.locator("#events"), r"rtu2: Stopped answering[^$]*U1: Tripped · 200 MW lost"
        )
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
            await reads(page.locator("#headline"), "Gateway lost")
            thawed.set()
            await is_live(True)
        await reads(page.locator("#banner"), r"No answer from the gateway since \d\d:\d\d:\d\d")
        await is_live(False)


async def test_a_maps_words_stay_text_behind_a_token_through_search_sort_and_pages(tmp_path):
    header, *lines = TEMPLATE.splitlines()
    template = "\n".join([f"{header},description", *(f"{line},{MARKUP}" for line in lines)])
    path = web_map(tmp_path, 5, template=template, web='token_file = "token"')
    name = "<b>U5 & #/?"
    edit(path, "resources.U5", f'resources."{name}"')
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


async def test_a_small_site_is_in_sight_from_a_phone_up(tmp_path):
    rows = "soc,20,float32,\nset_point,22,float32,\n"
    path = rtcb_map(tmp_path, 3, STORAGE, rows, more=WEB)
    registers = filled(path)
    for unit in ("U1", "U2", "U3"):
        registers.set(unit, "soc", 50.0)
        registers.set(unit, "set_point", 205.0)
    async with browser() as page, site(path, registers=registers) as r:
        await page.goto(r.url)
        # The margin is 50 MWh, less five minutes at 200 MW and half an hour of 50 MW of awards.
        cells = {"set_point": "205.0", "soc": "50.0", "soc_margin": "8.3", "hdl": "250.0"}
        for width, height in (390, 844), (1024, 768), (1920, 1080):
            await page.set_viewport_size({"width": width, "height": height})
            for name, text in (cells | {"plant": "✓ 150.0 to 250.0"}).items():
                cell = row_of(page, "U1").locator(f"td.{name}")
                await expect(cell).to_contain_text(text)
                await expect(cell).to_be_in_viewport(ratio=0.99)
            await page.get_by_role("link", name="U1").click()
            for part in "#headline", "#detail h2", "#close":
                await page.locator(part).click(trial=True)  # This fails if anything covers it.
            await page.get_by_label("Close").click()
        await expect(page.locator("#trends path.main[d*=L]")).to_have_count(3)
        await expect(page.locator("#monitor .zero")).to_have_count(0)

        registers.set("U2", "soc", None)
        await reads(page.locator("#list tbody tr").first, r"^U2[^$]*soc NOTVALID")


async def test_signals_formulas_and_an_entry_whose_reason_stays_text(tmp_path):
    path = combined_cycle.write_plant(tmp_path, more=WEB)
    async with browser() as page, combined_cycle.plant(path) as r, serving(r):
        await page.goto(f"{r.url}#resource=CC1")
        detail = page.locator("#detail")
        await reads(detail, r"net_mw\s+300\s+= gross - aux\s+= 310 - 10")
        r.gateway.entries.enter(Entry(Subject("CC1"), "signal:aux", 5.0, "kim", MARKUP, 0, 2**42))
        await reads(detail, r"aux\s+◆ENTERED 5\s+By kim until")
        await expect(detail).to_contain_text(f"{MARKUP}. The real value is 10, VALID")
        await expect(row_of(page, "CC1")).to_contain_text("ENTERED")
        await page.locator("#facts a").click()
        await expect(row_of(page, "kim")).to_contain_text(MARKUP)


async def test_each_node_of_a_pair_says_which_is_active(tmp_path, standby, monkeypatch):  # noqa: F811
    async with (
        browser() as page,
        pair(web_map(tmp_path, more=standby), monkeypatch) as (a, b),
        serving(a),
        serving(b, ready=False),
    ):
        await page.goto(a.url)
        await reads(page.locator("#facts"), r"Node a\s+active")
        await expect(page.locator("#role")).to_be_hidden()
        await page.goto(b.url)
        await reads(page.locator("#role"), "^Standby: node a is active")
        await reads(page.locator("#headline"), "^Standby$")
        status = await get(b, "/api/status")
        assert (status["role"], status["active_node"]) == ("standby", "a")
        assert (await get(b, "/healthz"))["ok"]
        await metric(a, f"rlc_term {a.gateway.standing.term:.1f}")
        await metric(b, "rlc_active 0.0")
        assert not any((await get(b, "/api/plants")).values())
        assert "rlc_device_up" not in (await b.http.get("/metrics")).text

        async with node(web_map(tmp_path, more=nowhere()), "c") as alone:
            await page.goto(alone.service.web_url)
            await reads(page.locator("#role"), "^Standby: no node is active")
