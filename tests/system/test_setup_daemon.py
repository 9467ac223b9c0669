import json
import signal
import tomllib

import pytest

from tests.support.checks import rtpol
from tests.support.fdsn_server import StationServer
from tests.support.rig import wait_for
from tests.support.samples import noise_stream, saved, station_xml


def placed(latitude_deg):
    return station_xml([("HHZ", 0, -90, 4), ("HHN", 0, 0, 4), ("HHE", 90, 0, 4)]).replace("16.2", str(latitude_deg))


@pytest.fixture
def service():
    service = StationServer(placed(1))
    yield service
    service.close()


def test_from_init_to_a_daemon_that_follows_its_station_service(rig, service, tmp_path):
    server = rig.replay([saved(noise_stream(), tmp_path / "a.mseed")], "--speed", "0")
    text = rtpol("init", f"127.0.0.1:{server.port}", "--inventory", service.url, "-o", "-", check=True).stdout
    written = tomllib.loads(text)
    daemon = rig.daemon(server, None, {"source": written["sources"][0], "filters": {}})

    def wait_for_latitude(latitude_deg):
        wait_for(lambda: daemon.stations().get("XX.AAA.00.HH", {}).get("latitude_deg") == latitude_deg, daemon.log)

    daemon.start()
    wait_for_latitude(1)
    assert {tuple(selections) for *_, selections in service.requests} == {("XX.AAA.00.HH?",)}

    service.serve(placed(2))
    daemon.configure(daemon.tables | {"sources": [daemon.tables["sources"][0] | {"inventory_refresh_s": 1}]})
    daemon.send(signal.SIGHUP)
    wait_for(lambda: "configuration was reloaded" in daemon.log(), daemon.log)
    wait_for_latitude(2)

    service.serve(placed(3))  # by the timer alone
    wait_for_latitude(3)

    service.answer = lambda handler, _: handler.reply(503)
    assert daemon.terminate() == 0
    daemon.start()
    wait_for_latitude(3)
    assert "using the copy from" in daemon.log()


def test_a_partial_answer_takes_nothing_away_and_is_named_until_it_is_whole(rig, service, tmp_path):
    server = rig.replay([saved(noise_stream(), tmp_path / "a.mseed")], "--speed", "0")
    source = {"inventory": service.url, "inventory_refresh_s": 1}
    daemon = rig.daemon(server, None, {"source": source, "filters": {}}).start()

    def is_named():
        problems = json.loads(daemon.get("/readyz")[1])["problems"]
        return any("leaves out channels of XX.AAA.00.HH" in problem for problem in problems)

    def wait_for_metadata():
        wanted = {"units": "m/s", "latitude_deg": 1}
        wait_for(lambda: wanted.items() <= daemon.stations().get("XX.AAA.00.HH", {}).items(), daemon.log)

    wait_for_metadata()
    other = placed(2).replace("AAA", "BBB")
    service.serve(other)
    wait_for(is_named, daemon.log)
    assert daemon.metric("rtpol_inventory_ok") == 0
    assert daemon.terminate() == 0
    daemon.start()
    wait_for_metadata()
    assert is_named()
    service.serve(placed(1), other)
    wait_for(lambda: not is_named() and daemon.metric("rtpol_inventory_ok"), daemon.log)
