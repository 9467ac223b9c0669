import gzip
import json
import re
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


def _without(tag):
    return re.sub(f"<{tag}>.*?</{tag}>", "", DOCUMENTS[1])


_ROOTS = (
    '</InstrumentSensitivity><Stage number="1"><PolesZeros><PzTransferFunctionType>LAPLACE (RADIANS/SECOND)'
    "</PzTransferFunctionType><Pole><Real>-1</Real><Imaginary>1</Imaginary></Pole></PolesZeros></Stage>"
)
_SWAP = 'startDate="2020-01-01T00:00:00Z" endDate="2022-01-01T00:00:00Z"'
_CLOSED = DOCUMENTS[1].replace('startDate="2020-01-01T00:00:00Z"', _SWAP)
_LATER = DOCUMENTS[1].replace('startDate="2020', 'startDate="2022')


def joined(*documents):
    stations = "".join(re.search("<Station .*</Station>", text, re.DOTALL)[0] for text in documents)
    return re.sub("<Station .*</Station>", stations, DOCUMENTS[0], flags=re.DOTALL)


def answer_with(server, *documents):
    server.answer = lambda handler, _: handler.reply(200, joined(*documents).encode())


@pytest.mark.parametrize(
    ("whole", "worse", "named"),
    [
        ([DOCUMENTS[1]], [], "channels"),
        ([DOCUMENTS[1]], [station_xml(CHANNELS[:2], "BBB")], "channels"),
        ([DOCUMENTS[1]], [_without("Response")], "the gain"),
        ([DOCUMENTS[1]], [_without("InputUnits")], "the gain"),
        ([DOCUMENTS[1]], [DOCUMENTS[1].replace("<Value>4<", "<Value>0<")], "the gain"),
        ([DOCUMENTS[1]], [_without("Azimuth")], "the direction"),
        ([DOCUMENTS[1]], [DOCUMENTS[1].replace("<Dip>0<", "<Dip>400<")], "channels"),
        ([DOCUMENTS[1]], [DOCUMENTS[1].replace("16.2", "162")], "the coordinates"),
        ([DOCUMENTS[1].replace("</InstrumentSensitivity>", _ROOTS)], [DOCUMENTS[1]], "the response"),
        ([_CLOSED, _LATER], [_CLOSED], "an epoch"),
    ],
    ids=range(10),
)
def test_what_an_answer_leaves_out_is_kept_and_named_also_over_restarts(server, tmp_path, whole, worse, named):
    def asked(epochs):
        return {epoch for epoch in epochs if epoch.sensor == "XX.BBB.00.HH"}

    answer_with(server, DOCUMENTS[0], *whole)
    before = asked(CachedService(server.url, tmp_path).epochs(STREAMS, hurried=True))
    assert {(epoch.sensitivity, epoch.units, epoch.latitude_deg) for epoch in before} == {(4, "m/s", 16.2)}
    answer_with(server, DOCUMENTS[0].replace("<Value>4<", "<Value>5<"), *worse)
    for _ in range(2):
        epochs = (service := CachedService(server.url, tmp_path)).epochs(STREAMS, hurried=True)
        assert asked(epochs) == before
        assert {epoch.sensitivity for epoch in epochs if epoch.sensor == "XX.AAA.00.HH"} == {5}
        assert f"leaves out {named} of XX.BBB.00.HH, so" in service.problem
    answer_with(server, DOCUMENTS[0], *whole)
    assert (asked(service.epochs(STREAMS, hurried=True)), service.problem) == (before, None)


@pytest.mark.parametrize(
    "changed",
    [
        [_CLOSED],
        [_LATER],
        [_CLOSED, re.sub("<Response>.*?</Response>", "", _LATER)],
        [DOCUMENTS[1].replace("<Azimuth>90<", "<Azimuth>0<")],
    ],
    ids=["ended", "another start", "a new instrument of unknown gain", "turned"],
)
def test_a_change_is_no_omission(server, tmp_path, changed):
    (service := CachedService(server.url, tmp_path)).epochs(STREAMS, hurried=True)
    answer_with(server, DOCUMENTS[0], *changed)
    assert service.epochs(STREAMS, hurried=True) == StationService.parse(server.url).fetch(STREAMS)
    assert service.problem is None


def test_an_answer_of_stations_alone_takes_no_channel_away_and_does_not_linger(server, tmp_path):
    whole = (service := CachedService(server.url, tmp_path)).epochs(STREAMS, hurried=True)
    answer_with(server, station_xml([], "AAA"), station_xml([], "BBB"))
    assert set(whole) < set(service.epochs(STREAMS, hurried=True))
    server.answer = None
    assert (service.epochs(STREAMS, hurried=True), service.problem) == (whole, None)


@pytest.mark.parametrize("how", ["not asked for", "the copy is deleted"])
def test_a_station_can_be_given_up(server, tmp_path, how):
    (service := CachedService(server.url, tmp_path)).epochs(STREAMS, hurried=True)
    server.serve(DOCUMENTS[0])
    service.epochs(STREAMS, hurried=True)
    [path] = tmp_path.iterdir()
    assert f"delete {path}" in service.problem
    if how == "the copy is deleted":
        path.unlink()
    epochs = service.epochs(STREAMS[:1] if how == "not asked for" else STREAMS, hurried=True)
    assert ({epoch.sensor for epoch in epochs}, service.problem) == ({"XX.AAA.00.HH"}, None)


def test_a_copy_that_cannot_be_written_serves_from_memory(server, tmp_path):
    (tmp_path / "file").touch()
    whole = (service := CachedService(server.url, tmp_path / "file/folder")).epochs(STREAMS, hurried=True)
    server.serve(DOCUMENTS[0])
    assert service.epochs(STREAMS, hurried=True) == whole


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
