"""The spool's files: what is written is read, and they stay within their bounds."""

import os
import struct
import threading
import zlib
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from rtpol._core.results.outputs import RAW, Waveform
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.worker.spool_writer import SpoolWriter
from rtpol._formats.spool import Run, append_runs
from rtpol._web.earthquakes.missing import KeptTrace, fill
from rtpol._web.earthquakes.spool import Spool

SENSOR = "XX.A..HH"


def raw(start_s, samples, rate_hz=100.0):
    return Waveform(SensorId.parse(SENSOR), RAW, "ZNE", round(start_s * 1e9), rate_hz, samples)


def read(folder, start_s, end_s):
    (spool := Spool(folder)).scan()
    return spool.runs(start_s, end_s, {SENSOR}, lambda run: True)


def write_minutes(folder, count):
    """A file of one disk block for each minute, written in that minute."""
    for minute in range(count):
        path = folder / f"{minute}-a.samples"
        append_runs(path, [Run(SENSOR, 60.0 * minute, 60.0 * minute + 60, 1.0, "ZNE", bytes(720))])
        os.utime(path, (60 * minute, 60 * minute))
    (spool := Spool(folder)).scan()
    return spool


def minutes_held(folder):
    return sorted(int(path.name.split("-")[0]) for path in folder.glob("*.samples"))


@pytest.mark.parametrize("rate_hz", [0.1, 19.99993, 100.0, 500.0])
@pytest.mark.parametrize("start_s", [-90.0, 1_700_000_000.0037])
async def test_each_sample_comes_back_once_however_it_was_cut_or_repeated(tmp_path, rate_hz, start_s):
    random, count = np.random.default_rng(1), round(200 * rate_hz)
    samples = random.normal(size=(3, count)).astype("<f4")
    for begin in (0, count // 3):  # the second process goes on from a checkpoint
        writer, cuts = SpoolWriter(tmp_path), sorted({begin, count, *random.integers(begin, count, 30).tolist()})
        for first, end in pairwise(cuts):
            writer.add(SENSOR, raw(start_s + first / rate_hz, samples[:, first:end], rate_hz))
        assert await writer.secure()
    window_s = start_s, start_s + count / rate_hz
    offered = [KeptTrace(RAW, SENSOR, r.start_s, r.rate_hz, "ZNE", r.data) for r in read(tmp_path, *window_s)]
    (piece,), holes = fill([window_s], offered)
    assert (piece.start_s, holes) == (pytest.approx(start_s, abs=1e-6), [])
    np.testing.assert_array_equal(piece.samples, samples)


def test_a_block_that_a_crash_tore_costs_no_other(tmp_path):
    path, first = tmp_path / "0-a.samples", Run(SENSOR, 0.0, 1.0, 1.0, "ZNE", bytes(range(12)))
    append_runs(path, [first])
    whole = path.stat().st_size
    append_runs(path, [first._replace(start_s=1.0, end_s=2.0)])
    for size in reversed(range(whole, path.stat().st_size)):
        os.truncate(path, size)
        assert read(tmp_path, 0, 60) == [first]


def test_the_first_format_is_read(tmp_path):
    index = b'{"XX.A..HH":[[0.0,1.0,1.0,"ZNE","",0,12,%d]]}' % zlib.crc32(data := bytes(range(12)))
    head = b"RTSP" + struct.pack("<4I", 1, len(index), 12, zlib.crc32(index))
    (tmp_path / "0-a.samples").write_bytes(head + index + data)
    assert read(tmp_path, 0, 60) == [Run(SENSOR, 0.0, 1.0, 1.0, "ZNE", data)]


def test_the_oldest_make_way_for_the_budget_and_leave_a_note(tmp_path):
    (tmp_path / "notes.txt").write_text("not the spool's")
    write_minutes(tmp_path, 10).trim(3 * 4096)
    assert minutes_held(tmp_path) == [7, 8, 9]
    assert [(run.start_s, run.loss) for run in read(tmp_path, 360, 480)] == [(360, "expired"), (420, "")]
    assert (tmp_path / "notes.txt").exists()


def test_it_reaches_back_twenty_five_hours(tmp_path):
    write_minutes(tmp_path, 25 * 60 + 5).trim(2**30)
    assert minutes_held(tmp_path)[0] == 5


def test_it_takes_no_more_of_the_disk_than_it_leaves_free(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=2 * 4096))
    write_minutes(tmp_path, 10).trim(2**30)
    assert minutes_held(tmp_path) == [4, 5, 6, 7, 8, 9]


async def test_a_disk_that_hangs_is_a_problem_until_it_answers_and_loses_only_what_overflows(tmp_path, monkeypatch):
    answers, writer = threading.Event(), SpoolWriter(tmp_path, most_waiting_bytes=2000)
    with monkeypatch.context() as patch:
        patch.setattr("rtpol._daemon.worker.spool_writer._DEADLINE_S", 0.01)
        patch.setattr("rtpol._daemon.worker.spool_writer.append_runs", lambda *a: answers.wait() and append_runs(*a))
        for second in range(5):
            writer.add(SENSOR, raw(second, np.ones((3, 100))))
            assert not await writer.secure()
        answers.set()
    assert "has not answered" in writer.problem
    assert (await writer.secure(), writer.problem) == (True, None)
    found = [(run.start_s, run.end_s, run.loss) for run in read(tmp_path, 0, 60)]
    assert found == [(0, 1, ""), (1, 2, ""), (2, 5, "overflow")]
