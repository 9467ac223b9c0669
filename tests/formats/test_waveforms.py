import gzip
import pickle
import random
from pathlib import Path

import numpy as np
import obspy
import pymseed
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtpol._formats.waveforms.reading import read_files, read_stream
from tests.support.samples import START, as_records, noise_stream, saved

STREAM = noise_stream()
RECORDS = as_records(STREAM)


def read(folder, *contents):
    paths = [folder / f"{number}.data" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return read_files(paths)


def samples(recordings, component, *window):
    records = recordings.records(recordings.sensors[0], *window)
    return np.concatenate([record.samples for record in records if record.component == component])


def assert_whole(recordings, stream=STREAM):
    for trace in stream:
        np.testing.assert_array_equal(samples(recordings, trace.stats.channel[-1]), trace.data)


def test_records_in_any_order_and_file_come_out_in_time_order(tmp_path):
    shuffled = random.Random(0).sample(RECORDS, len(RECORDS))
    recordings = read(tmp_path, b"".join(shuffled[:20]), b"".join(shuffled[20:]))
    assert_whole(recordings)
    starts = [record.start_ns for record in recordings.records(recordings.sensors[0])]
    assert starts == sorted(starts)
    assert recordings.losses() == []


def test_a_file_of_many_chunks_and_mixed_record_lengths(tmp_path):
    stream = noise_stream(6000)
    early, late = stream.slice(endtime=START + 2999.98), stream.slice(START + 3000)
    assert_whole(read(tmp_path, b"".join(as_records(late, 4096) + as_records(early, 256))), stream)


def test_version_3(tmp_path):
    records = []
    for trace in STREAM:
        template = pymseed.MS3Record(reclen=512, encoding=pymseed.DataEncoding.STEIM2)
        template.sourceid = pymseed.nslc2sourceid(*trace.id.split("."))
        template.starttime, template.samprate = START.ns, 50.0
        records += template.generate(trace.data, "i")
    assert_whole(read(tmp_path, b"".join(records)))


def test_records_from_before_blockette_1000(tmp_path):
    old = [
        record[:39] + b"\0" + record[40:46] + bytes(18) + record[64:]
        for record in as_records(STREAM, encoding="STEIM1")
    ]
    assert_whole(read(tmp_path, b"".join(old)))


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: record[:90] + bytes([record[90] ^ 4]) + record[91:],
        lambda record: b"garbage!" + record[8:],
        lambda record: record[:301],
        lambda record: record[:54] + bytes([12]) + record[55:],
    ],
    ids=["payload", "header", "cut", "length"],
)
@pytest.mark.parametrize("place", [0, 3, len(RECORDS) - 1])
def test_a_damaged_record_is_counted_and_costs_no_other(tmp_path, damage, place):
    recordings = read(tmp_path, b"".join([*RECORDS[:place], damage(RECORDS[place]), *RECORDS[place + 1 :]]))
    assert len(list(recordings.records(recordings.sensors[0]))) == len(RECORDS) - 1
    assert recordings.losses() == [f"{tmp_path}/0.data: skipped 1 record damaged or cut short"]


def test_padding_is_no_loss(tmp_path):
    recordings = read(tmp_path, b"".join([*RECORDS[:2], b"000003" + b" " * 506, *RECORDS[2:], bytes(1024)]))
    assert_whole(recordings)
    assert recordings.losses() == []


def test_future_dates_and_logs_are_counted(tmp_path):
    future = as_records(noise_stream(1, channels="Z", start=obspy.UTCDateTime(2211, 1, 1)))
    log = obspy.Trace(np.frombuffer(b"mass centred", "S1"), {"station": "AAA", "channel": "LOG"})
    recordings = read(tmp_path, b"".join(RECORDS[:2] + future + as_records(log) + RECORDS[2:]))
    assert_whole(recordings)
    assert recordings.counts(str(tmp_path / "0.data")) == {"future": 1, "no_samples": 1}


@given(st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 60), st.binary(max_size=60)), max_size=5))
def test_any_damage_gives_records_or_reasons(tmp_path, edits):
    data = b"".join(RECORDS[:8])
    for at, removed, added in edits:
        data = data[:at] + added + data[at + removed :]
    recordings = read(tmp_path, data)
    found = sum(1 for sensor in recordings.sensors for _ in recordings.records(sensor))
    assert found >= 8 - 2 * len(edits)
    assert found == 8 or recordings.losses()


def test_a_window_keeps_its_start_and_leaves_out_its_end(tmp_path):
    found = samples(read(tmp_path, b"".join(RECORDS)), "N", (START + 10).ns, (START + 20).ns)
    np.testing.assert_array_equal(found, STREAM[1].data[500:1000])


@pytest.mark.parametrize("kind", ["SAC", "GSE2", "SLIST"])
def test_other_formats_one_file_a_component(tmp_path, kind):
    paths = [tmp_path / f"[{trace.id}]*" for trace in STREAM]
    for trace, path in zip(STREAM, paths, strict=True):
        trace.write(str(path), format=kind)
    assert_whole(read_files(paths))


def test_a_compressed_file(tmp_path):
    (path := tmp_path / "a.mseed.gz").write_bytes(gzip.compress(b"".join(RECORDS)))
    assert_whole(read_files([path]))


def test_a_name_like_a_url_is_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x:").mkdir()
    STREAM.write(str(tmp_path / "x:" / "a"), format="SLIST")
    assert_whole(read_files([Path("x://a")]))


def test_a_pickle_is_never_loaded(tmp_path):
    recordings = read(tmp_path, pickle.dumps(STREAM, protocol=2))
    assert recordings.sensors == []
    assert "not miniSEED" in recordings.refused[0]


def test_bad_files_are_named_and_the_rest_are_read(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "notes").write_text("some notes\n" * 50)
    recordings = read_files([tmp_path / "empty", tmp_path / "gone", tmp_path / "notes", saved(STREAM, tmp_path / "a")])
    assert_whole(recordings)
    for line, reason in zip(recordings.refused, ("is empty", "cannot be read", "not miniSEED"), strict=True):
        assert reason in line


def test_a_masked_gap_is_a_gap():
    stream = (STREAM.slice(endtime=START + 10) + STREAM.slice(START + 20)).merge()
    recordings = read_stream(stream)
    found = [(r.start_ns, len(r.samples)) for r in recordings.records(recordings.sensors[0]) if r.component == "Z"]
    assert found == [(START.ns, 501), ((START + 20).ns, 2000)]
