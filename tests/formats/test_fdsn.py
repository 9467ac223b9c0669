import gzip
import json
import threading

import pytest

from rtpol import SettingsError
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId
from rtpol._formats.inventories import fdsn
from rtpol._formats.inventories.cache import CachedService
from rtpol._formats.inventories.fdsn import ServiceError, StationService
from rtpol._formats.inventories.reading import inventory_epochs
from tests.support.fdsn_server import QUERY, StationServer
from tests.support.samples import station_xml

CHANNELS = [("HHZ", 0, -90, 4), ("HHN", 0, 0, 4), ("HHE", 90, 0, 4), ("LHZ", 0, -90, 9)]
DOCUMENTS = [station_xml(CHANNELS, code) for code in ("AAA", "BBB", "CCC")]
STREAMS = [StreamPattern.parse(text) for text in ("XX.AAA.00.HH?", "XX.B*.??.HH?", "XX.NONE..HH?")]


@pytest.fixture
def server():
    server = StationServer(*DOCUMENTS)
    yield server
    server.close()


def gains(epochs):
    return sorted((epoch.sensor, epoch.component, epoch.sensitivity) for epoch in epochs)


WANTED = [(f"XX.{station}.00.HH", code, 4) for station in ("AAA", "BBB") for code in "ENZ"]


@pytest.mark.parametrize("tail", ["", "/", "/fdsnws", "/fdsnws/station/1/", QUERY, QUERY + "?net=*&nodata=404"])
def test_only_the_streams_are_asked_for(server, tail):
    assert gains(StationService.parse(server.url + tail).fetch(STREAMS)) == WANTED
    [(method, given, selections)] = server.requests
    assert (method, given["level"]) == ("POST", "response")
    assert selections == ["XX.AAA.00.HH?", "XX.B*.*.HH?", "XX.NONE.--.HH?"]


def test_a_file_job_asks_for_its_sensors_or_for_what_the_url_names(server):
    assert gains(inventory_epochs(server.url, [SensorId("XX", "AAA", "00", "HH")])) == WANTED[:3]
    assert gains(inventory_epochs(f"{server.url}{QUERY}?sta=BBB&cha=HH?")) == WANTED[3:]
    with pytest.raises(SettingsError, match="which stations"):
        inventory_epochs(server.url)


def test_a_request_that_is_too_large_is_split(server):
    server.answer = lambda handler, selections: len(selections) > 1 and handler.reply(413)
    assert gains(StationService.parse(server.url).fetch(STREAMS)) == WANTED


def test_many_streams_go_in_several_requests(server):
    many = [StreamPattern("XX", f"S{number}", "", "HH?") for number in range(1100)]
    assert gains(StationService.parse(server.url).fetch(STREAMS[:1] + many + STREAMS[1:])) == WANTED
    assert [len(selections) for *_, selections in server.requests] == [500, 500, 103]


def test_a_service_without_post_is_asked_stream_by_stream(server):
    server.answer = lambda handler, _: handler.command == "POST" and handler.reply(405)
    assert gains(StationService.parse(server.url).fetch(STREAMS)) == WANTED


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_keeps_the_streams(server, status):
    server.answer = lambda handler, _: handler.path != QUERY and handler.reply(status, Location=QUERY)
    assert gains(StationService.parse(server.url + "/old").fetch(STREAMS)) == WANTED


def test_a_plain_file_on_a_web_server(server):
    server.answer = lambda handler, _: handler.reply(200, gzip.compress(DOCUMENTS[0].encode()))
    assert len(StationService.parse(server.url + "/stations.xml.gz").fetch(STREAMS)) == len(CHANNELS)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((204,), "no metadata for these streams$"),
        ((404,), "or is no station service"),
        (
            (400, b"Error 400: Bad Request\n\nunknown parameter\x1b[2J"),
            r"400: Error 400: Bad Request unknown parameter \[",
        ),
        ((503, b"maintenance"), "503: maintenance"),
        ((413,), "answers 413"),
        ((200, b"<html>Sign in</html>"), "not StationXML"),
        ((200, DOCUMENTS[0][:-40].encode()), "not well-formed"),
    ],
    ids=range(7),
)
def test_a_failure_is_named_and_the_copy_serves(server, tmp_path, caplog, reply, cause):
    fresh = CachedService(server.url, tmp_path).epochs(STREAMS, hurried=True)
    server.answer = lambda handler, _: handler.reply(*reply)
    with pytest.raises(ServiceError, match=cause):
        StationService.parse(server.url).fetch(STREAMS)
    more = [*STREAMS, StreamPattern.parse("XX.CCC.00.HH?")]
    assert CachedService(server.url, tmp_path).epochs(more, hurried=True) == fresh
    assert "using the copy from" in caplog.text
    assert "not asked for XX.CCC.00.HH?" in caplog.text


def test_a_silent_endless_or_cut_answer_ends(server, monkeypatch):
    release = threading.Event()
    server.answer = lambda *_: release.wait()
    with pytest.raises(ServiceError, match="timed out"):
        StationService.parse(server.url).fetch(STREAMS, timeout_s=0.05)
    release.set()
    server.answer = lambda handler, _: handler.reply(
        200, b"#Network|Station|Latitude|Longitude\nXX|AAA|1|2\n", **{"Content-Length": 999}
    )
    with pytest.raises(ServiceError, match="cut short"):
        StationService.parse(server.url).fetch(STREAMS)
    server.answer = None
    monkeypatch.setattr(fdsn, "MAX_INVENTORY_BYTES", 100)
    with pytest.raises(ServiceError, match="larger than the limit"):
        StationService.parse(server.url).fetch(STREAMS)


def test_without_a_usable_copy_a_service_that_is_down_is_an_error(server, tmp_path):
    CachedService(server.url, tmp_path).epochs(STREAMS, hurried=True)
    [path] = tmp_path.iterdir()
    assert json.loads(path.read_text())["version"] == 1
    path.write_text(path.read_text()[:-9])
    server.answer = lambda handler, _: handler.reply(500)
    with pytest.raises(ServiceError, match="no earlier copy"):
        CachedService(server.url, tmp_path).epochs(STREAMS, hurried=True)


def test_a_password_in_the_url_is_refused_and_not_repeated():
    with pytest.raises(SettingsError, match="password") as refusal:
        StationService.parse("http://me:secret@127.0.0.1/")
    assert "secret" not in str(refusal.value)
