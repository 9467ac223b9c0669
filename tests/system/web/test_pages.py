"""Chromium against a stand-in for the daemon, which has whatever earthquakes and troubles a test gives it."""

import asyncio
import re
import threading
from contextlib import AsyncExitStack
from datetime import timedelta

import obspy
import pytest

from rtpol._web.server import serve_http
from rtpol._web.view import Health
from tests.support.catalogues import ORIGIN, earthquake
from tests.support.rig import wait_for
from tests.system.web.network import MARKUP, ink
from tests.web.stand_in import FIRST_S, StandIn

expect = pytest.importorskip("playwright.sync_api").expect

COUNT_TONES = """window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (time) { window.tones++; start.call(this, time); };"""


@pytest.fixture
def daemon(tmp_path):
    daemon, stack, loop = StandIn(tmp_path), AsyncExitStack(), asyncio.new_event_loop()
    daemon.feed(0, 180)
    daemon.announce(earthquake())
    (thread := threading.Thread(target=loop.run_forever)).start()
    asyncio.run_coroutine_threadsafe(daemon.spool.secure(), loop).result()
    daemon.port = asyncio.run_coroutine_threadsafe(stack.enter_async_context(serve_http(daemon)), loop).result().port
    yield daemon
    asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def test_the_home_page_tells_of_the_earthquake_the_network_and_its_traces(daemon, open_page):
    for number in range(101):  # more than the page asks for at first
        time = ORIGIN + timedelta(seconds=60 - number / 2)
        daemon.announce(earthquake(id=f"small{number}", time=time, magnitude=1.2, region="Owens Valley"))
    for report in daemon.reported.values():
        report["feed_delay_s"] = 15 * 31_557_600
    daemon.reported["XX.S1..HH"] |= {"state": "stale", "reason": "no data for over 120 s"}
    page = open_page(daemon.port)
    headline = page.locator(".at-latest")
    for text in ("M1.2Owens Valley", "60 s before the newest data", "11 km north of station S0", "M3.1 Central Cal"):
        expect(headline).to_contain_text(text)
    for text in ("4 of 5 sensors running", "XX.S1..HH stale: no data", "15 y old"):
        expect(page.locator(".at-network")).to_contain_text(text)
    expect(page.locator("#health.warn")).to_have_text("data 15 y old")
    expect(page.locator(".map .quake")).to_have_count(20)
    expect(page.locator(".map .land")).to_have_attribute("d", re.compile("^M"))
    expect(page.get_by_role("button", name="live")).to_have_attribute("aria-pressed", "true")
    wait_for(lambda: ink(page, ".lanes") > 0.7, "the filtered traces")
    page.get_by_role("button", name="Raw").click()
    wait_for(lambda: ink(page, ".lanes") == 0, "the raw traces")
    page.locator(".lanes").click(position={"x": 400, "y": 10})
    expect(page.get_by_role("heading", level=1)).to_have_text("XX.S0..HH")


def test_a_new_earthquake_raises_the_banner_and_sounds_once(daemon, open_page):
    page = open_page(daemon.port, "#/sensors")
    page.evaluate(COUNT_TONES + "null")
    expect(page.get_by_role("link", name="XX.S0..HH").first).to_be_visible()
    expect(banner := page.locator("#alarm")).to_be_hidden()  # the catalogue's old earthquake is no news
    page.get_by_role("button", name="Sound off").click()
    expect(page.locator("#sound")).to_have_text("Sound on")
    for changes, text in (
        ({"status": "preliminary"}, "New: M3.1 Central California, 12:00:00 UTCpreliminary"),
        ({"magnitude": 4.4}, "New: M4.4"),
        ({"status": "withdrawn"}, "No earthquake after all"),
    ):
        daemon.announce(earthquake(id="new", **changes))
        expect(banner).to_contain_text(text)
    assert page.evaluate("tones") == 4  # one chime
    banner.get_by_role("link").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Central Californiawithdrawn")
    expect(banner).to_be_hidden()


def test_an_earthquakes_page_shows_its_section_and_gives_its_files(daemon, open_page):
    page = open_page(daemon.port, "#/earthquakes")
    page.get_by_role("table", name="Earthquakes").get_by_role("link").click()
    expect(page.locator(".facts")).to_contain_text("35.770°N 117.599°W ±1.2 km")
    expect(page.get_by_role("table", name="Arrivals").get_by_role("row").nth(2)).to_contain_text("1.5 µm3.1")
    wait_for(lambda: ink(page, ".lanes") > 0.7, "the filtered section")
    error, stations = page.locator(".map .error"), page.locator(".map .station")
    expect(page.locator(".map .station.silent")).to_have_count(0)  # S4 is beyond the stations with arrivals
    south = (
        float(stations.first.get_attribute("points").split()[0].split(",")[1]) + 6 - float(error.get_attribute("cy"))
    )
    assert float(error.get_attribute("r")) / south == pytest.approx(1.2 / 11.12, rel=0.02)

    def fetched(name):
        with page.expect_download() as download:
            page.get_by_role("link", name=name).click()
        return download.value.suggested_filename, str(download.value.path())

    name, path = fetched("QuakeML")
    assert (name, obspy.read_events(path)[0].origins[0].depth) == ("abc123.xml", 8000)
    name, path = fetched("miniSEED, live")
    assert (name, obspy.read(path)[0].id) == ("abc123-live.mseed", "XX.S0.DL.HHZ")


def test_an_earthquakes_page_says_why_waveforms_are_missing(daemon, open_page):
    daemon.announce(earthquake(id="old", time=ORIGIN - timedelta(days=3)))
    page = open_page(daemon.port, "#/earthquake/old")
    note = page.get_by_text("Waveforms are missing at XX.S0..HH, XX.S1..HH, XX.S2..HH, XX.S3..HH.")
    expect(note).to_contain_text("They are still to come.")
    daemon.now_s += 900
    expect(note).to_contain_text("The spool does not have the samples.")
    expect(page.get_by_role("link", name="miniSEED")).to_have_count(0)


def test_a_sensors_page_opens_on_a_filter_with_output_and_shows_its_check(daemon, open_page):
    check = {"faults": ["reversed"], "message": "It is turned round.", "turn_deg": 178.0, "turn_error_deg": 4.0}
    daemon.reported["XX.S0..HH"]["check"] = check | {"turn_confidence": 0.999, "directions": 9, "times": 9}
    page = open_page(daemon.port, "#/sensor/XX.S0..HH?span=300")
    expect(page.get_by_role("button", name="live 1.0 s")).to_have_attribute("aria-pressed", "true")
    expect(page.get_by_role("table", name="Orientation and clock")).to_contain_text(re.compile(r"\+178° ±4.*99%"))
    expect(page.locator(".heading")).to_contain_text("seems reversed")
    wait_for(lambda: ink(page, ".plot") > 0.4, "the filtered trace")
    peak = wait_for(lambda: ink(page, ".plot", rows=True), "its height")
    page.keyboard.press("s")
    wait_for(lambda: 0.4 < ink(page, ".plot", rows=True) / peak < 0.7, "half the raw trace's height")
    page.get_by_role("group", name="Helicorder's trace").get_by_role("button", name="live").click()
    wait_for(lambda: ink(page, ".drum") > 0.1, "the filtered helicorder")


def test_outside_text_stays_text_and_a_simulation_is_labelled_on_a_phone(daemon, open_page):
    daemon.configure(http={"network_labels": {"XX": "<b>simulated</b>"}})
    daemon.reported["XX.S0..HH"]["description"] = MARKUP
    page = open_page(daemon.port, viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True)
    expect(page.locator("#labels")).to_have_text("Network XX: <b>simulated</b>.")
    daemon.announce(earthquake(id="a/<b>", region=MARKUP, time=ORIGIN + timedelta(seconds=1)))
    expect(page.locator("#alarm")).to_contain_text(MARKUP)
    for fragment in ("#/", "#/earthquakes", "#/earthquake/a%2F%3Cb%3E", "#/sensor/XX.S0..HH"):
        page.evaluate("fragment => location.hash = fragment", fragment)
        expect(page.locator("main")).to_contain_text(MARKUP)
        expect(page.locator("main .tag").first).to_have_text("<b>simulated</b>")
        assert page.evaluate("window.broken ?? document.querySelectorAll('body b, main img').length") == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_starting_is_calm_and_what_is_missing_is_said(daemon, open_page):
    daemon.catalogue, daemon.reported = type(daemon.catalogue)(), {}
    daemon.state = Health(ready=False, starting=True, problems=["worker 0 is starting"])
    page = open_page(daemon.port)
    expect(page.locator("#health.busy")).to_have_text("starting")
    expect(page.locator("#problems")).to_be_hidden()
    daemon.state, daemon.why_not = Health(ready=True, starting=False, problems=[]), "it needs coordinates"
    expect(page.locator(".at-latest")).to_contain_text("Earthquakes are not being locatedit needs coordinates")
    page.evaluate("location.hash = '#/earthquake/%'")
    expect(page.get_by_text("not in the catalogue")).to_be_visible()


def test_a_stale_sensor_shows_the_age_of_its_last_sample(daemon, open_page):
    daemon.reported["XX.S1..HH"] |= {"state": "stale", "feed_delay_s": 0.0, "last_sample_s": FIRST_S - 50 * 31_557_600}
    page = open_page(daemon.port, "#/?state=stale")  # where the list of sensors used to be
    expect(page.get_by_role("table", name="Sensors").locator(".late")).to_have_text(re.compile(r"\d\d y"))
