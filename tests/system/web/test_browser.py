"""Chromium against the running daemon."""

import json
import re
from functools import partial
from urllib.parse import quote

import pytest

from tests.support.rig import wait_for
from tests.system.web.network import MARKUP, STATIONS, TOKEN, guarded, ink

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def visit(daemon, open_page):
    wait_for(lambda: daemon.get("/readyz")[0] == 200, daemon.log)
    return partial(open_page, daemon.port)


def names(page):
    return page.get_by_role("table", name="Sensors").get_by_role("link")


def picture(page):
    return page.locator("canvas.plot").evaluate("canvas => canvas.toDataURL()")


def wait_until_drawn(page):
    wait_for(lambda: ink(page, ".plot") > 0.4, "the filtered trace")


def wait_until_moving(page):
    wait_until_drawn(page)
    for _ in range(2):
        wait_for(lambda before=picture(page): picture(page) != before, "the traces to move")  # noqa: B008


def test_the_overview_puts_problems_first_and_searches_and_sorts(visit):
    page, sensors = visit("#/sensors"), [f"XX.S{n}.00.BH" for n in range(STATIONS)]
    expect(names(page)).to_have_text(["XX.ZERO.00.BH", *sensors])
    expect(page.get_by_role("table", name="Filters")).to_contain_text(re.compile(r"slowdu10 s"))
    for direction in ("ascending", "descending"):
        page.get_by_role("button", name="Sensor").click()
        expect(page.locator(f"th[aria-sort={direction}]")).to_have_text("Sensor")
    expect(names(page)).to_have_text(["XX.ZERO.00.BH", *reversed(sensors)])
    page.keyboard.press("/")
    page.keyboard.type("valley s2")
    expect(names(page)).to_have_text(["XX.S2.00.BH"])
    expect(names(visit(page.url[page.url.index("#") :]))).to_have_text(["XX.S2.00.BH"])


def test_markup_stays_text(visit):
    page = visit("#/sensors")
    expect(page.get_by_text(MARKUP)).to_be_visible()
    page.get_by_role("table", name="Sensors").get_by_role("link", name="XX.S0.00.BH").click()
    expect(page.locator(".heading")).to_contain_text(MARKUP)
    assert page.evaluate("window.broken ?? document.querySelectorAll('main img, main b').length") == 0


def test_traces_move_and_answer_to_the_keyboard(visit):
    page = visit("#/sensors")
    expect(names(page).first).to_have_text("XX.ZERO.00.BH")
    names(page).first.focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    wait_until_moving(page)
    page.keyboard.press("f")
    expect(page.get_by_role("button", name="slow 10 s")).to_have_attribute("aria-pressed", "true")
    page.keyboard.press("ArrowLeft")
    expect(page.get_by_role("button", name="Live")).to_have_attribute("aria-pressed", "false")
    for key, parameter in (("+", "span=30"), ("g", "gain=3"), ("]", "at=2024")):
        page.keyboard.press(key)
        expect(page).to_have_url(re.compile(parameter))
    page.keyboard.press("l")
    expect(page.get_by_role("button", name="Live")).to_have_attribute("aria-pressed", "true")


def test_a_trigger_appears_and_opens_its_waveform(visit, daemon):
    page = visit("#/triggers?q=XX.S1")
    rows = page.get_by_role("table", name="Triggers").get_by_role("row").filter(has_text=re.compile(r"BHP"))
    expect(rows.first).to_be_visible()
    expect(rows.nth(rows.count())).to_be_visible()  # one more comes while we watch
    start, *_, end = page.locator(".ray").get_attribute("points").split()
    east, south = (float(b) - float(a) for a, b in zip(start.split(","), end.split(","), strict=True))
    assert south / east == pytest.approx(0.087, abs=0.05)  # S1's back-azimuth, 95°, is 5° south of east
    rows.last.get_by_role("link").click()
    for opened in (page, visit(page.url[page.url.index("#") :])):
        expect(opened.locator(".picked")).to_contain_text("P at12:01:10.7")
        expect(opened.get_by_role("row", name="Baz, if P")).to_contain_text(re.compile(r"P9[3-7]°\d+°"))
        expect(opened.locator(".gained")).to_contain_text(re.compile(r"P at 12:01:10raw \d\d(\.\d)?quick \d"))
        wait_until_drawn(opened)
    event = wait_for(lambda: json.loads(daemon.get("/api/events")[1]), daemon.log)[0]
    expect(visit(f"#/triggers?event={event['id']}").locator(".ray")).to_have_count(len(event["stations"]))


def test_the_pointer_picks_a_time_and_drags_the_axis(visit):
    page = visit("#/sensor/XX.S1.00.BH?end=2024-03-01T12:01:00Z&span=30")
    wait_until_drawn(page)
    box = page.locator("canvas.plot").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + 100
    page.mouse.click(x, y)
    expect(page.get_by_role("row", name="From, UTC")).to_contain_text("12:00:44")
    page.mouse.down()
    page.mouse.move(x + box["width"] / 3, y, steps=3)
    page.mouse.up()
    expect(page).to_have_url(re.compile("end=2024-03-01T12:00:49"))


@pytest.mark.parametrize(
    ("fragment", "words"),
    [
        ("#/sensor/XX.S1.00.BH?end=2020-01-01T00:00:00Z", "no longer held"),
        ("#/sensor/XX.ZERO.00.BH?span=x&end=y&gain=-1&filter=z", "No waveform is held"),
        ("#/sensor/%3Cb%3E", "no such sensor"),
        ("#/triggers?event=none", "no longer held"),
    ],
)
def test_what_is_missing_is_said(visit, fragment, words):
    expect(visit(fragment).get_by_text(words)).to_be_visible()


def test_it_fits_a_phone_and_follows_the_theme(visit):
    page = visit(viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True)
    for fragment, table in (("#/sensors", "Sensors"), ("#/triggers", "Triggers"), ("#/sensor/XX.S0.00.BH", "Triggers")):
        page.evaluate("fragment => location.hash = fragment", fragment)
        expect(page.get_by_role("table", name=table, exact=True).get_by_role("link").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    for scheme, pattern in (("dark", r"rgb\(\d\d, "), ("light", r"rgb\(2\d\d, ")):
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("body")).to_have_css("background-color", re.compile(pattern))


def test_the_token_is_asked_for_once_and_stays_out_of_addresses(visit, daemon):
    with guarded(daemon):
        page = visit("#/sensor/XX.S1.00.BH", allowed="401")
        for token, shown in (("wrong", "That is not the token."), (TOKEN, "Valley 1")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text(shown)).to_be_visible()
        assert page.reload().status == 200
        wait_until_drawn(page)
        wall = visit(f"#token={quote(TOKEN)}", allowed="401")
        expect(wall.locator(".at-network")).to_contain_text(f"of {STATIONS + 1} sensors")
        assert wall.url.endswith("/#/")


def test_the_page_recovers_from_a_restart(visit, daemon):
    page = visit("#/sensor/XX.S2.00.BH", allowed="net::ERR_|503")
    wait_until_drawn(page)
    assert daemon.terminate() == 0
    expect(page.get_by_text("The daemon does not answer")).to_be_visible()
    daemon.start()
    expect(page.locator("#offline")).to_be_hidden()
    expect(page.locator("#health")).to_have_text(re.compile("data .* y old"))
    wait_until_moving(page)
