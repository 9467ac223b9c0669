import re
import shutil

import pytest
from obspy.core.inventory import Channel, Inventory, Network, Site, Station

from tests.support import quakes
from tests.support.rig import Rig
from tests.system.web.network import MARKUP, STATIONS, TABLES

_QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"


def _inventory(path):
    def station(number):
        place = (46 + 0.1 * number, 8 + 0.15 * (number % 2), 0)
        angles = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
        channels = [Channel(f"BH{code}", "00", *place, 0, azimuth=a, dip=d) for code, (a, d) in angles.items()]
        return Station(f"S{number}", *place, channels, site=Site(MARKUP if number == 0 else f"Valley {number}"))

    Inventory([Network("XX", [station(number) for number in range(STATIONS)])]).write(path, format="STATIONXML")
    return str(path)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """Running on a loop of two minutes with one earthquake, at ten times real time."""
    rig = Rig(folder := tmp_path_factory.mktemp("dashboard"))
    try:
        recording = quakes.save(quakes.network(STATIONS, duration_s=120, onsets_s=(70,)), folder / "quake.mseed")
        server = rig.replay([recording], "--speed", "10", "--loop")
        source = {"inventory": _inventory(folder / "stations.xml"), "streams": ["XX.S*.00.BH?", "XX.ZERO.00.BH?"]}
        yield rig.daemon(server, None, TABLES | {"source": source}).start()
    finally:
        rig.close()


@pytest.fixture(scope="module")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    sync_api.expect.set_options(timeout=90_000)
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET.split())
        yield browser
        browser.close()


@pytest.fixture
def open_page(browser):
    """Opens a page. Its console must stay free of errors, apart from those that the test allows."""
    contexts, errors = [], []

    def open_page(port, fragment="", allowed=None, **options):
        def heard(message):
            if message.type == "error" and not (allowed and re.search(allowed, message.text)):
                errors.append(message.text)

        contexts.append(context := browser.new_context(**options))
        context.set_default_timeout(90_000)
        page, origin = context.new_page(), f"http://127.0.0.1:{port}/"
        page.on("console", heard)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", lambda request: request.url.startswith(origin) or errors.append(request.url))
        page.goto(origin + fragment)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not errors
