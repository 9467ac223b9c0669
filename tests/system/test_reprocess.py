import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import obspy
import pytest

from rtpol._config.load import load_config
from rtpol._core.results.outputs import Waveform, to_ns
from rtpol._formats.paths import find_files
from rtpol._formats.waveforms.reading import read_files
from rtpol._offline.job import Job, last_revisions
from rtpol._offline.reprocess import cluster
from tests.support import swarm
from tests.support.samples import add_p_wave, noise_stream, saved

distributed = pytest.importorskip("distributed", reason="reprocess needs Dask")

TOLERANCE = 1e-6  # of the peak: the output is float32
INDEPENDENT_TOLERANCE = 1e-2  # on this steady noise
MIDNIGHT = obspy.UTCDateTime("2021-01-01")
RATE_HZ = 20.0
STATIONS = ("AAA", "BBB", "CCC", "DDD")
COMMAND = "reprocess sds -c config.toml -o out --start 2020-12-31 --end 2021-01-02"
CONFIG = """
[filters.clean]
method = "du"
window_s = 20
noise_window_s = 60

[filters.sharp]
method = "covariance"
input = "clean"
bandpass_hz = [0.5, 8]

[triggers.local]
event_stations = 3
"""


@pytest.fixture
def archive(tmp_path):
    """Across a new year, with an earthquake whose onsets lie on both sides of midnight."""
    for number, station in enumerate(STATIONS):
        stream = noise_stream(1600, RATE_HZ, station, start=MIDNIGHT - 1100 - 7.35 * number, seed=number)
        for onset_s in (-900, number - 1.5, 300):
            add_p_wave(stream, MIDNIGHT + onset_s)
        if station == "BBB":  # a gap in the overlap, which the noise estimate must cross
            stream = stream.slice(endtime=MIDNIGHT - 500) + stream.slice(MIDNIGHT - 43.3)
        if station == "CCC":  # components sampled at different times
            stream[1].stats.starttime -= 0.4 / RATE_HZ
        days = {"2020.366": stream.slice(endtime=MIDNIGHT + 3, nearest_sample=False)}
        days["2021.001"] = stream.slice(MIDNIGHT + 3.001, nearest_sample=False)
        for day, part in days.items():
            for channel in ("HHZ", "HHN", "HHE"):
                name = f"sds/{day[:4]}/XX/{station}/{channel}.D/XX.{station}.00.{channel}.D.{day}"
                saved(part.select(channel=channel), tmp_path / name)
    (tmp_path / "config.toml").write_text(CONFIG)
    return tmp_path


@pytest.fixture(scope="module")
def scheduler():
    """With one worker, in a thread of this process."""
    with local_cluster(n_workers=1, processes=False, protocol="tcp") as running:
        yield running.scheduler_address


def local_cluster(**options):
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        host="127.0.0.1", threads_per_worker=1, dashboard_address=None, scheduler_kwargs=quiet, **options
    )


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_matches_a_single_pass(folder, tolerance=TOLERANCE):
    outputs = list(Job(read_files(find_files([folder / "sds"])), load_config(folder / "config.toml").plan, []).run())
    for name in ("clean", "sharp"):
        for station in STATIONS:
            pieces = [o for o in outputs if isinstance(o, Waveform) and (o.filter, o.sensor.station) == (name, station)]
            expected = np.concatenate([piece.samples for piece in pieces], axis=1)
            written = obspy.read(f"{folder}/out/{name}/*/XX/{station}/*/*").merge(-1).sort()
            for component, row in zip("ZNE", expected, strict=True):
                traces = written.select(component=component)
                assert len(traces) == (2 if station == "BBB" else 1)
                assert traces[0].stats.starttime.ns == pieces[0].start_ns
                found = np.concatenate([trace.data for trace in traces])
                np.testing.assert_allclose(found, row, rtol=0, atol=tolerance * np.abs(expected).max())
    triggers = [(t["id"], obspy.UTCDateTime(t["time"]).ns, t["phase"]) for t in lines(folder / "out/triggers.jsonl")]
    assert triggers == [(t.id, to_ns(t.time), t.phase) for t in last_revisions(outputs)]
    events = lines(folder / "out/events.jsonl")
    assert [obspy.UTCDateTime(event["time"]) - MIDNIGHT for event in events] == pytest.approx(
        [-900, -1.5, 300], abs=0.5
    )
    assert len(events[1]["stations"]) == 4


def test_two_workers_one_killed_midway_match_a_single_pass(archive):
    command = [sys.executable, "-m", "rtpol", *COMMAND.split(), "--scheduler"]
    with local_cluster(n_workers=0) as running, distributed.Client(running) as client:
        work = [sys.executable, "-m", "distributed.cli.dask_worker", running.scheduler_address, "--no-nanny"]
        work += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        processes = [subprocess.Popen([*work, f"--name={name}", f"--local-directory={archive}"]) for name in "ab"]
        try:
            client.wait_for_workers(2, timeout=120)
            processes.append(job := subprocess.Popen([*command, running.scheduler_address], cwd=archive))
            victim = next(worker for worker in running.scheduler.workers.values() if worker.name == "a")
            while not any("pieces" in str(task.key) for task in list(victim.processing)):
                assert job.poll() is None, "the job ended before the worker had a piece"
                time.sleep(0.002)
            os.kill(processes[0].pid, signal.SIGKILL)
            assert job.wait(300) == 0
        finally:
            for process in processes:
                process.kill()
                process.wait()
    assert_matches_a_single_pass(archive)
    assert not list((archive / "out").rglob("*partial*"))


def test_independent_days_keep_to_the_grid_of_a_single_pass(archive, rtpol_command, scheduler):
    assert rtpol_command(COMMAND, "--independent-days", "--scheduler", scheduler).status == 0
    assert_matches_a_single_pass(archive, INDEPENDENT_TOLERANCE)


def test_a_day_that_fails_is_reported_and_the_next_run_mends_it(archive, rtpol_command, scheduler):
    (archive / "config.toml").write_text("filters = {}\n[triggers.local]")
    assert rtpol_command(COMMAND, "--scheduler", scheduler).status == 0
    whole = lines(archive / "out/triggers.jsonl")
    next((archive / "out/.reprocess/states").rglob("XX.AAA.*")).write_bytes(b"damaged")
    max((archive / "out/.reprocess/pieces").rglob("XX.AAA.*")).unlink()
    done = rtpol_command(COMMAND, "--scheduler", scheduler)
    assert (done.status, "XX.AAA.00.HH: 2021-01-01 failed" in done.err) == (1, True)
    assert rtpol_command(COMMAND, "--scheduler", scheduler).status == 0
    assert lines(archive / "out/triggers.jsonl") == whole


def test_resumes_and_refuses_to_mix_results(archive, rtpol_command, scheduler):
    assert rtpol_command(COMMAND, "--scheduler", scheduler).status == 0
    kept = archive / "out/clean/2020/XX/AAA/HHZ.D/XX.AAA.DU.HHZ.D.2020.366"
    written_ns = kept.stat().st_mtime_ns
    for mark in (archive / "out/.reprocess/pieces").glob("*/XX.DDD.*"):
        mark.write_text('{"cut sh')
    next((archive / "out/sharp").rglob("XX.DDD.*")).unlink()
    next((archive / "out/.reprocess/states").rglob("XX.BBB.*")).unlink()
    assert "8 sensor-days (5 by an earlier run)" in rtpol_command(COMMAND, "--scheduler", scheduler).err
    assert kept.stat().st_mtime_ns == written_ns
    assert_matches_a_single_pass(archive)

    assert "another span of time" in rtpol_command(COMMAND.replace("01-02", "01-03")).err
    (archive / "config.toml").write_text(CONFIG.replace("window_s = 20", "window_s = 30"))
    refused = rtpol_command(COMMAND)
    assert (refused.status, "another configuration" in refused.err) == (2, True)
    (archive / "out/.reprocess/job.json").write_text('{"format": 2}')
    assert "another format" in rtpol_command(COMMAND).err


def test_bad_files_are_reported_and_taken_up_once_mended(archive, rtpol_command, scheduler):
    broken = next(archive.rglob("XX.AAA.00.HHN.D.2021.001"))
    good = broken.read_bytes()
    broken.write_bytes(b"not a recording")
    saved(noise_stream(station="ONE", channels="Z"), archive / "sds/2021/XX/ONE/HHZ.D/XX.ONE.00.HHZ.D.2021.001")
    done = rtpol_command(COMMAND, "--scheduler", scheduler)
    assert done.status == 0
    for text in (done.err, (archive / "out/report.txt").read_text()):
        assert f"{broken.name}: it is not miniSEED" in text
        assert "XX.ONE.00.HH: not processed: only one component" in text
    broken.write_bytes(good)
    assert broken.name not in rtpol_command(COMMAND, "--scheduler", scheduler).err
    assert_matches_a_single_pass(archive)


def test_the_local_cluster_keeps_to_the_times_asked_for(archive, rtpol_command):
    (archive / "config.toml").write_text('triggers = {}\n[filters.one]\nmethod = "covariance"\nstreams = "*.AAA.*.*"')
    done = rtpol_command(
        "reprocess sds -c config.toml -o out --start 2020-12-31T23:59 --end 2021-01-01T00:02 --workers 1"
    )
    assert done.status == 0
    written = obspy.read(f"{archive}/out/one/*/*/*/*/*").merge(-1)
    assert [(trace.stats.starttime, len(trace)) for trace in written] == [(MIDNIGHT - 60, 3600)] * 3


@pytest.mark.parametrize(
    ("line", "status", "reason"),
    [
        (COMMAND.replace("sds", "absent"), 2, "absent is not a folder"),
        (COMMAND.replace("2020-12-31", "2021-02-01"), 2, "--end must be after --start"),
        (COMMAND.replace("2020", "2010").replace("2021", "2011"), 1, "has no files for 2010-12-31"),
        (f"{COMMAND} --scheduler nothing://127.0.0.1:1", 2, "tcp://HOST:8786"),
    ],
)
def test_mistakes_are_named(archive, rtpol_command, line, status, reason):
    done = rtpol_command(line)
    assert (done.status, reason in done.err) == (status, True)


def test_a_scheduler_without_workers_is_not_waited_on_for_ever(archive, rtpol_command, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKERS_S", 1.0)
    with local_cluster(n_workers=0) as running:
        done = rtpol_command(COMMAND, "--scheduler", running.scheduler_address)
    assert (done.status, "repeat the command to resume" in done.err) == (1, True)


def test_without_dask_the_message_names_the_extra(archive, rtpol_command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "rtpol[dask]" in rtpol_command(COMMAND).err


def test_earthquakes_across_midnight_are_those_of_a_single_pass(tmp_path, rtpol_command, scheduler):
    stream = swarm.stream().copy()
    for trace in stream:
        trace.stats.starttime = MIDNIGHT - swarm.QUAKES[1].time_s - 5  # midnight falls between its P and its S waves
        code = trace.stats.station = trace.stats.station.replace("S0", "OLD")
        for day, part in (("2020.366", trace.slice(None, MIDNIGHT - 0.02)), ("2021.001", trace.slice(MIDNIGHT))):
            saved(
                obspy.Stream([part]), tmp_path / f"sds/{day[:4]}/XX/{code}/{trace.stats.channel}.D/{trace.id}.D.{day}"
            )
    swarm.NETWORK.inventory().write(str(tmp_path / "stations.xml"), "STATIONXML")
    (tmp_path / "config.toml").write_text("filters = {}")
    inputs = "--inventory stations.xml --rename XX.OLD=XX.S0"
    assert "3 earthquakes" in rtpol_command(f"{COMMAND} {inputs} --scheduler {scheduler}").err
    single_pass = rtpol_command(f"earthquakes sds {inputs} --format jsonl").out
    assert (tmp_path / "out/earthquakes.jsonl").read_text() == single_pass
    assert "XX.S0" in single_pass
    (tmp_path / "config.toml").write_text("filters = {}\n[earthquakes]\nmin_score = 1000")
    again = rtpol_command(f"{COMMAND} {inputs} --scheduler {scheduler}").err
    assert ("12 by an earlier run" in again, "0 earthquakes" in again) == (True, True)
