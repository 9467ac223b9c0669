"""`rtpol init` and `rtpol check`, against a replay server in a thread."""

import asyncio
import re
import socket
import threading
import tomllib

import pytest

from rtpol._core.address import Address
from rtpol._seedlink.replay.server import ReplayServer
from tests.support.fdsn_server import StationServer
from tests.support.samples import as_records, noise_stream, station_xml

GAINS = [("HHZ", 0, -90, 4), ("HHN", 0, 0, 4), ("HHE", 90, 0, 4)]
OFFERED = {
    "AAA": "HHZ HHN HHE LHZ LHN LHE VMU VMV VMW LCQ",
    "BBB": "HHZ HH1 HH2 HNZ HNN HNE",
    "CCC": "HHZ HHN HHE",
    "ONE": "EHZ",
}


@pytest.fixture(scope="module")
def server():
    records = []
    for station, channels in OFFERED.items():
        for channel in channels.split():
            (stream := noise_stream(2, station=station, channels="Z"))[0].stats.channel = channel
            records += as_records(stream)
    loop, replay = asyncio.new_event_loop(), ReplayServer(records, 0)
    address = loop.run_until_complete(replay.start(Address("127.0.0.1", 0)))
    (thread := threading.Thread(target=loop.run_forever)).start()
    yield str(address)
    asyncio.run_coroutine_threadsafe(replay.close(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture
def check(rtpol_command, server, tmp_path):
    def run(streams, inventory=None, options="--connect"):
        source = f'[[sources]]\nseedlink = "{server}"\nstreams = "{streams}"\n'
        named = f"inventory = {inventory!r}\n" if inventory else ""
        (tmp_path / "config.toml").write_text(f'{source}{named}[mqtt]\nurl = "embedded://"\n')
        return rtpol_command(f"check {options}")

    return run


def counts(report):
    return {text: int(count) for count, text in re.findall(r"^  (\d+) (?:have|can) (.*)", report, re.MULTILINE)}


def test_init_writes_a_short_configuration_that_passes_the_check(rtpol_command, server, tmp_path):
    done = rtpol_command("init", server)
    text = (tmp_path / "config.toml").read_text()
    assert (done.status, len(text.splitlines()) < 40) == (0, True)
    assert tomllib.loads(text)["sources"] == [{"seedlink": server, "streams": ["XX.*.*.HH?", "XX.BBB.00.HN?"]}]
    assert all(name in done.err for name in ("XX.AAA.00.LH", "health channel", "XX.ONE.00.EH", "rtpol run"))
    report = rtpol_command("check --connect")
    assert (report.status, "4 of 4 sensors can be used" in report.out) == (0, True)


def test_init_stays_within_the_streams_and_finds_the_inventory_from_another_folder(rtpol_command, server, tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / 'the "new".xml').write_text(station_xml(GAINS))
    options = ("--streams", "XX.A*.*.*", "--inventory", 'the "new".xml', "-o", "etc/rtpol.toml")
    assert rtpol_command("init", server, *options).status == 0
    assert tomllib.loads((tmp_path / "etc/rtpol.toml").read_text())["sources"][0]["streams"] == ["XX.AAA.00.HH?"]
    assert counts(rtpol_command("check --connect -c etc/rtpol.toml").out)["gains"] == 1


def test_init_never_overwrites_and_writes_nothing_that_would_not_work(rtpol_command, server, tmp_path):
    (tmp_path / "link.toml").symlink_to("nowhere")
    (tmp_path / "other.xml").write_text(station_xml(GAINS, "FAR"))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for line, status, cause in (
            (f"{server} -o other.xml", 2, "never overwrites"),
            (f"{server} -o link.toml", 2, "never overwrites"),
            (f"{server} --streams *.ONE.*.*", 1, "no usable sensor"),
            (f"{server} --streams YY.*.*.*", 1, "no stream that matches"),
            (f"{server} --inventory other.xml", 1, "the inventory covers 0"),
            (f"{server} --inventory absent.xml", 2, "no file"),
            (f"127.0.0.1:{closed.getsockname()[1]}", 1, "SeedLink 127.0.0.1"),
        ):
            done = rtpol_command(f"init {line}")
            assert (done.status, cause in done.err) == (status, True), done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link.toml", "other.xml"]


def test_check_counts_what_can_be_used(check, tmp_path):
    (tmp_path / "a.xml").write_text(station_xml(GAINS))
    (tmp_path / "b.xml").write_text(station_xml([("HHZ", 0, -90, 4), ("HH1", 10, 0, 4), ("HH2", 100, 0, "")], "BBB"))
    (tmp_path / "c.xml").write_text(
        station_xml(GAINS, "CCC").replace("16.2", "").replace('Z">', 'Z" endDate="2021-01-01">')
    )
    done = check("*.*.*.*", ["a.xml", "[bc].xml"])
    assert (done.status, "5 of 8 sensors can be used" in done.out) == (0, True)
    assert counts(done.out) == {
        "metadata": 3,
        "coordinates": 4,
        "gains": 2,
        "known directions": 4,  # a missing gain puts BBB's in doubt
        "take part in locations": 4,
    }
    assert "XX.CCC.00.HH     ZNE  its metadata is not for the present, no coordinates" in done.out
    assert "takes 3 such stations, not 2" in done.out


@pytest.mark.parametrize(
    ("streams", "inventory", "cause"),
    [("*.ONE.*.*", None, "0 of 1 can be used"), ("*.*.*.VM?", None, "health"), ("*.*.*.HH?", "far.xml", "covers 0")],
)
def test_check_fails_when_nothing_would_work(check, tmp_path, streams, inventory, cause):
    (tmp_path / "far.xml").write_text(station_xml(GAINS, "FAR"))
    done = check(streams, inventory)
    assert (done.status, cause in done.err, "is valid" in done.out) == (1, True, False)


def test_check_asks_a_station_service_only_when_told_to_connect(check, tmp_path):
    service = StationServer(station_xml(GAINS))
    try:
        assert (check("XX.AAA.00.HH?", service.url, "").status, service.requests) == (0, [])
        assert counts(check("XX.AAA.00.HH?", service.url).out)["gains"] == 1
        service.answer = lambda handler, _: handler.reply(503)
        done = check("XX.AAA.00.HH?", service.url)
    finally:
        service.close()
    assert (done.status, "answers 503" in done.err) == (1, True)
    assert not (tmp_path / "state").exists()


def test_a_triggers_look_ahead_is_that_of_its_first_report(check):
    row = next(line for line in check("*.*.*.*", options="").out.splitlines() if line.startswith("trigger local"))
    assert float(row.split()[-3]) == 0.25  # a quarter of a second at 100 Hz, as the manual says


@pytest.fixture
def warnings(rtpol_command, tmp_path):
    """Of a network of four stations and one receiver."""

    def run(duty="", tables="", streams="XX.*.*.HH?", inventory="*.xml", url="json://127.0.0.1", gain=4):
        for name in ("AAA", "BBB", "CCC", "DDD"):
            (tmp_path / f"{name}.xml").write_text(station_xml([(*row[:3], gain) for row in GAINS], name))
        (tmp_path / "url").write_text(url)
        source = f'[[sources]]\nseedlink = "127.0.0.1:1"\nstreams = "{streams}"\n'
        source += f'inventory = "{inventory}"\n' if inventory else ""
        (tmp_path / "config.toml").write_text(f'{source}{tables}\n[notifications.duty]\nurl_file = "url"\n{duty}\n')
        done = rtpol_command("check")
        assert (done.status, "is valid" in done.out) == (0, True), done.err
        return [line for line in done.out.splitlines() if line.startswith("Warning: notifications.duty")]

    return run


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"inventory": None}, "no source has an inventory"),
        ({"tables": "[earthquakes]\nenabled = false"}, "earthquakes.enabled is false"),
        ({"tables": "[triggers]"}, "needs triggers"),
        ({"inventory": "[AB]*.xml"}, "needs 3 stations, and the sources have 2"),
        ({"streams": "XX.AAA.*.HH?"}, "needs 3 stations, and the sources have 1"),
        ({"tables": '[triggers.own]\npreset = "local"\nstreams = ["YY.*.*.*"]'}, "have 0 stations"),
        ({"tables": "[earthquakes]\nmin_stations = 5"}, "needs 5 stations, and the sources have 4"),
        ({"duty": "min_stations = 5"}, "its min_stations is 5"),
        ({"duty": "min_magnitude = 2", "gain": ""}, "no station has the response"),
        ({"duty": "near = [-61.5, 16.2]\nmax_distance_km = 100"}, "km from the nearest station"),
        ({"duty": "delay_s = 90\nmax_age_s = 60"}, "after its delay_s"),
        ({"duty": "preliminary = false\nmax_age_s = 60"}, "waits for the final revision"),
        ({"url": "pagertree://int_abcdefgh?action=resolve"}, "opens no alert in PagerTree"),
        ({"url": "splunk://team@key?:failure=info"}, "opens no alert in Splunk"),
    ],
)
def test_check_says_why_a_receiver_can_never_be_told(warnings, changes, cause):
    assert [cause in line for line in warnings(**changes)] == [True]


@pytest.mark.parametrize(
    "changes",
    [
        {"duty": "min_stations = 4\nmin_magnitude = 2\nnear = [16, -61]\nmax_distance_km = 10\npreliminary = false"},
        {"gain": "", "url": "opsgenie://key"},
        {"duty": "min_stations = 9\nmin_magnitude = 2", "inventory": "http://127.0.0.1:1/fdsnws/station/1/"},
    ],
)
def test_check_does_not_warn_of_a_receiver_that_may_be_told(warnings, changes):
    assert warnings(**changes) == []
