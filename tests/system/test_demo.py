import json
import re
import signal

from tests.support.manual import TUTORIAL, blocks
from tests.support.rig import RTPOL, Daemon, Process, free_port, wait_for


def test_the_demo_locates_and_sizes_an_earthquake_beside_the_truth_and_stops_on_ctrl_c(rig, tmp_path):
    port, pages = free_port(), Daemon(tmp_path / "pages", {})
    command = [*RTPOL, "demo", "--speed", "4", "--mqtt", f"127.0.0.1:{port}", "--http", f"127.0.0.1:{pages.port}"]
    demo = rig.add(Process(command, port, tmp_path / "demo.log")).start()
    heard = rig.subscriber(port, topic="rtpol/waveform/du-live/XS/SIM01/#")
    wait_for(lambda: re.search(r"\nearthquake .*\n  simulated truth: ML 1.4", demo.log()), demo.log, timeout_s=400)

    def is_right(earthquake):
        found = (earthquake["latitude"] or 0, earthquake["longitude"] or 0, (earthquake["magnitude"] or 0) / 10)
        return all(abs(one - other) < 0.03 for one, other in zip(found, (47.64, 12.52, 0.14), strict=True))

    wait_for(lambda: heard.messages and any(map(is_right, json.loads(pages.get("/api/earthquakes")[1]))), demo.log)
    events = wait_for(lambda: json.loads(pages.get("/api/events")[1]), "the event on Montserrat")
    demo.send(signal.SIGINT)
    assert demo.process.wait(100) == 0
    assert {station[:2] for event in events for station in event["stations"]} == {"MV"}
    # The solution's time and miss differ from run to run, so only the tutorial's truth is compared.
    assert blocks(TUTORIAL, "1.")[1][1].splitlines()[1].split(";")[0] in demo.log()
    assert "SIMULATED" in demo.log() and f"http://127.0.0.1:{pages.port}/" in demo.log()
    assert "Traceback" not in demo.log()
