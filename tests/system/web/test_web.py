import gzip
import http.client
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from rtpol._web.limits import MAX_CONNECTIONS
from tests.support import quakes
from tests.support.rig import wait_for
from tests.system.web.network import MARKUP, STATIONS, TOKEN, guarded, reload

PROBES = ("/metrics", "/healthz", "/readyz")
GUARDED = ("/", "/api/status", "/api/stations", "/api/triggers", "/api/events", "/api/traces?sensor=XX.S0.00.BH")
GUARDED += ("/api/earthquakes", "/api/earthquakes/latest", "/api/lanes?sensors=XX.S0.00.BH")


def request(daemon, path, headers=None, method="GET"):
    with closing(http.client.HTTPConnection("127.0.0.1", daemon.port, timeout=60)) as connection:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        response.body = response.read()
        return response


def get(daemon, path):
    return json.loads(request(daemon, path).body)


@pytest.fixture(scope="module", autouse=True)
def first_event(daemon):
    past_s = quakes.START.timestamp + 90
    wait_for(
        lambda: sum((s["last_sample_s"] or 0) > past_s for s in daemon.stations().values()) == STATIONS, daemon.log
    )
    return wait_for(lambda: get(daemon, "/api/events"), daemon.log)[0]


def test_stations_and_status(daemon):
    stations = daemon.stations()
    assert list(stations) == [*(f"XX.S{n}.00.BH" for n in range(STATIONS)), "XX.ZERO.00.BH"]
    assert (stations["XX.S0.00.BH"]["description"], stations["XX.S1.00.BH"]["latitude_deg"]) == (MARKUP, 46.1)
    status = get(daemon, "/api/status")
    assert [(f["name"], f["method"]) for f in status["filters"]] == [("quick", "covariance"), ("slow", "du")]
    assert [request(daemon, path).status for path in PROBES] == [200] * 3
    packed = request(daemon, "/api/stations", {"Accept-Encoding": "gzip"})
    assert len(json.loads(gzip.decompress(packed.body))) == STATIONS + 1


def test_triggers_can_be_selected(daemon, first_event):
    first, second = sorted(get(daemon, f"/api/triggers?phase=P&start={quakes.START + 69}"), key=lambda t: t["time"])[:2]

    def ids(query):
        return [trigger["id"] for trigger in get(daemon, f"/api/triggers?{query}")]

    assert ids(f"id={first['id']}") == ids(f"phase=P&start={first['time']}&end={second['time']}") == [first["id"]]
    assert {trigger["sensor"] for trigger in get(daemon, "/api/triggers?sensor=xx.s1.00.bh")} == {"XX.S1.00.BH"}
    assert ids(f"sensors=XX.S0.00.BH,XX.S1.00.BH&phase=P&end={second['time']}&start={first['time']}") == [first["id"]]
    assert ids("sensors=XX.ZERO.00.BH") == ids("detector=other") == []
    early = f"end={quakes.START + 74}"
    assert ids(f"{early}&limit=2") == ids(early)[-2:] != ids(early)
    assert [event["id"] for event in get(daemon, f"/api/events?id={first_event['id']}")] == [first_event["id"]]


def test_traces_show_the_earthquake_and_its_direction(daemon):
    onset_s = quakes.START.timestamp + 70.7
    answer = get(
        daemon, f"/api/traces?sensor=XX.S1.00.BH&filter=quick&end_s={onset_s + 5}&span_s=10&motion_s={onset_s}"
    )
    raw, filtered = answer["raw"]["motion"], answer["filtered"]["motion"]
    assert raw["back_azimuth_deg"] == pytest.approx(quakes.back_azimuth(1), abs=3)
    assert filtered["rectilinearity"] > raw["rectilinearity"]
    columns = answer["raw"]["columns"]
    loud = next(n for n, value in enumerate(columns["high"][0]) if value + columns["offset"][0] > 6000)
    assert columns["start_s"] + loud * columns["step_s"] == pytest.approx(onset_s, abs=0.05)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/triggers?limit=0", 400, "limit"),
        ("/api/triggers?limt=5", 400, "did you mean 'limit'"),
        ("/api/triggers?start=yesterday", 400, "not a usable time"),
        ("/api/triggers?start=0001-01-01T00:00%2B14:00", 400, "start"),
        ("/api/events?limit=101", 400, "100"),
        ("/api/traces", 400, "sensor is required"),
        ("/api/traces?sensor=A.B", 400, "NET.STA.LOC.BI"),
        ("/api/traces?sensor=XX.S0.00.BH&span_s=inf", 400, "span_s"),
        ("/api/traces?sensor=XX.S0.00.BH&filter=%FF&points=x", 400, "points"),
        ("/static/../web.py", 404, "there is no"),
    ],
)
def test_mistakes_are_named(daemon, path, status, words):
    response = request(daemon, path)
    assert response.status == status
    assert words in json.loads(response.body)["error"]


def test_it_is_read_only(daemon):
    assert {request(daemon, "/api/triggers", method=method).status for method in ("POST", "DELETE", "OPTIONS")} == {405}
    head = request(daemon, "/", method="HEAD")
    assert (head.status, head.body) == (200, b"")


@pytest.mark.parametrize("path", [*GUARDED, "/metrics", "/static/app.js", "/nothing"])
def test_other_sites_get_no_leave_to_read_or_frame(daemon, path):
    headers = request(daemon, path, {"Origin": "http://other.example"}).headers
    assert not [name for name in headers if name.lower().startswith("access-control")]
    assert headers["Cross-Origin-Resource-Policy"] == "same-origin"
    assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(headers["Content-Security-Policy"].split("; "))


def test_host_names_are_checked(daemon):
    def status(host, path="/api/stations", **headers):
        return request(daemon, path, {"Host": host, **headers}).status

    assert {status(host) for host in ("localhost:80", "[::1]:9470", "127.0.0.2", socket.gethostname())} == {200}
    assert {status(host) for host in ("wall.example", "localhost.wall.example", "127.0.0.1.example", "a b")} == {403}
    assert b"http.allowed_hosts" in request(daemon, "/", {"Host": "wall.example"}).body
    assert {status("rtpol.monitoring.svc", path) for path in PROBES} == {200}
    assert status("wall.example", "/metrics", **{"User-Agent": "Mozilla/5.0"}) == 403
    reload(daemon, {"allowed_hosts": ["Wall.example", "*.lab.example"]})
    assert (status("wall.example:443"), status("a.lab.example"), status("other.example")) == (200, 200, 403)
    reload(daemon, {})
    assert status("wall.example") == 403


def test_the_token_guards_the_page_and_the_api_and_follows_a_reload(daemon):
    def statuses(headers):
        return {request(daemon, path, headers).status for path in GUARDED}

    bearer = {"Authorization": f"Bearer {TOKEN}"}
    with guarded(daemon):
        for wrong in ("", "Bearer", f"Bearer {TOKEN[:-1]}", "Bearer é", TOKEN):
            assert statuses({"Authorization": wrong}) == {401}
        assert statuses(bearer) == {200}
        for path in PROBES:
            status, body = daemon.get(path)
            assert status == 200
            assert TOKEN not in body
        assert "Set-Cookie" not in request(daemon, "/api/login").headers
        cookie = request(daemon, "/api/login", bearer).headers["Set-Cookie"]
        assert {"HttpOnly", "SameSite=Strict"} <= set(cookie.split("; "))
        assert TOKEN not in cookie
        assert statuses(session := {"Cookie": cookie.split(";")[0]}) == {200}

        with socket.create_connection(("127.0.0.1", daemon.port), 60) as client:
            client.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
            assert b" 400 " in client.recv(100)

        (daemon.folder / "token").write_text("another")
        assert statuses(bearer) == {200}
        reload(daemon, {"token_file": "token"})
        assert statuses(bearer) == statuses(session) == {401}
        assert statuses({"Authorization": "Bearer another"}) == {200}
    assert TOKEN not in daemon.log()
    assert "Traceback" not in daemon.log()


def test_abandoned_connections_make_way(daemon):
    with ExitStack() as stack:
        address = ("127.0.0.1", daemon.port)
        idle = [stack.enter_context(socket.create_connection(address, 60)) for _ in range(MAX_CONNECTIONS + 50)]
        assert [request(daemon, path).status for path in (*PROBES, "/api/stations")] == [200] * 4
        assert idle[0].recv(1) == b""


def test_a_greedy_viewer_is_refused_while_probes_are_answered(daemon):
    with ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port), 60)) for _ in range(200)]
        for client in clients:
            client.sendall(b"GET /api/traces?sensor=XX.S0.00.BH&span_s=1 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        probes = pool.submit(lambda: [request(daemon, path).status for path in PROBES])
        assert {client.recv(12)[-3:] for client in clients} == {b"200", b"429"}
        assert probes.result() == [200] * 3
    assert request(daemon, "/api/traces?sensor=XX.S0.00.BH").status == 200
