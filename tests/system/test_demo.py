import json
import re
import signal

import obspy
import pytest

from rtpol._cli.demo.recordings import demo_records
from tests.support.rig import RTPOL, Daemon, Process, free_port, wait_for


def test_the_demo_locates_its_earthquakes_beside_the_truth_and_stops_on_ctrl_c(rig, tmp_path):
    port, pages = free_port(), Daemon(tmp_path / "pages", {})
    command = [*RTPOL, "demo", "--speed", "15", "--mqtt", f"127.0.0.1:{port}", "--http", f"127.0.0.1:{pages.port}"]
    demo = rig.add(Process(command, port, tmp_path / "demo.log")).start()
    heard = rig.subscriber(port, topic="rtpol/waveform/du-live/XS/SIM01/#")
    wait_for(lambda: "truth: distant, from 40°" in demo.log() and heard.messages, demo.log, timeout_s=300)
    small = next(
        quake
        for quake in json.loads(pages.get("/api/earthquakes")[1])
        if quake["kind"] == "local" and quake["magnitude"] < 2
    )
    events = json.loads(pages.get("/api/events")[1])
    demo.send(signal.SIGINT)
    assert demo.process.wait(100) == 0
    assert (small["latitude"], small["longitude"]) == pytest.approx((47.64, 12.52), abs=0.03)
    assert small["magnitude"] == pytest.approx(1.4, abs=0.2)
    assert re.search(r"\nearthquake .* ML .*\n  simulated truth: ML 1.4", demo.log())
    assert {station[:2] for event in events for station in event["stations"]} == {"MV"}
    assert "SIMULATED" in demo.log() and f"http://127.0.0.1:{pages.port}/" in demo.log()
    assert "Traceback" not in demo.log() and "no such earthquake" not in demo.log()


def test_the_demo_has_data_even_without_obspys_test_files(monkeypatch, tmp_path):
    monkeypatch.setattr(obspy, "__file__", str(tmp_path / "__init__.py"))
    assert {str(record.sensor) for record in demo_records()} == {"BW.RJOB..EH"}
