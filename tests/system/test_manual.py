"""The examples of the tutorial and the help that start processes. Only ports, speeds and workers are changed."""

import json
import re
import signal

import obspy
import pytest

from tests.support import swarm
from tests.support.manual import TUTORIAL, blocks, commands, help_examples, make_the_tutorials_files, missing
from tests.support.rig import RTPOL, Process, free_port, wait_for


@pytest.fixture
def start(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def started(line, port=None):
        words = line.split()[1:]
        return rig.add(Process([*RTPOL, *words], port, tmp_path / f"{words[0]}.log")).start(wait=bool(port))

    return started


def test_the_tutorials_daemon_publishes_the_expected_trigger(rtpol_command, start, tmp_path):
    step = blocks(TUTORIAL, "6.")
    replay, init, check, run, watch = lines = commands(step)
    assert all(help_examples(line.split()[1]) == [line] for line in lines)
    make_the_tutorials_files()
    seedlink, mqtt, http = free_port(), free_port(), free_port()
    server = start(f"{replay} --speed 60 --listen 127.0.0.1:{seedlink}", seedlink)
    assert rtpol_command(init.removeprefix("rtpol ").replace("18000", str(seedlink))).status == 0
    config = tmp_path / "config.toml"
    text = re.sub(r"(embedded://127.0.0.1):\d+", rf"\1:{mqtt}", config.read_text())
    config.write_text(re.sub(r'(listen = "127.0.0.1):\d+', rf"\1:{http}", text))
    assert rtpol_command(check.removeprefix("rtpol ")).status == 0
    server.send(signal.SIGSTOP)  # so that the watcher hears the first turn of the loop
    start(run, mqtt)
    watcher = start(watch)
    wait_for(lambda: "Watching" in watcher.log(), watcher.log)
    server.send(signal.SIGCONT)
    wait_for(lambda: not missing(step[-1][1], watcher.log()), watcher.log, timeout_s=300)
    wait_for(lambda: list((tmp_path / "archive").rglob("BW.RJOB.DL.EHZ.*")), "du-live's waveforms")


def test_the_demo_locates_earthquakes_in_a_users_recordings(start, tmp_path):
    swarm.save(tmp_path)
    port = free_port()
    demo = start(f"{help_examples('demo')[1]} --speed 50 --mqtt 127.0.0.1:{free_port()} --http 127.0.0.1:{port}", port)
    wait_for(lambda: re.search(r"\nearthquake .* ML ", demo.log()), demo.log, timeout_s=300)
    demo.send(signal.SIGINT)
    assert demo.process.wait(100) == 0


def test_the_reprocess_example_finds_the_triggers(rtpol_command, tmp_path):
    make_the_tutorials_files()
    for trace in obspy.read("quake.mseed"):
        trace.stats.starttime = obspy.UTCDateTime("2024-03-01T12:00")
        (folder := tmp_path / f"sds/2024/BW/RJOB/{trace.stats.channel}.D").mkdir(parents=True)
        trace.write(folder / f"{trace.id}.D.2024.061", "MSEED")
    (tmp_path / "config.toml").write_text("[filters]\n[triggers.local]\n")
    (line,) = help_examples("reprocess")
    assert rtpol_command(line.removeprefix("rtpol "), "--workers", 1).status == 0
    found = (tmp_path / "results/triggers.jsonl").read_text().splitlines()
    assert [json.loads(trigger)["phase"] for trigger in found] == ["P", "S"]
