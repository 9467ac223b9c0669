import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client

from rtpol import DataError
from rtpol._core.sensors.record import SensorId
from rtpol._formats.miniseed import encode
from rtpol._formats.waveforms.sds import SdsWriter, sds_path
from tests.support.samples import as_records, noise_stream, rows


def test_obspy_reads_the_archive_across_a_new_year(tmp_path):
    start = obspy.UTCDateTime("2020-12-31T23:59:30")
    records, writer = as_records(stream := noise_stream(start=start)), SdsWriter(tmp_path)
    assert writer.write(b"".join(records[:5])) + writer.write(b"".join(records[5:])) == len(records)
    assert (tmp_path / "2020/XX/AAA/HHZ.D/XX.AAA.00.HHZ.D.2020.366").exists()
    assert (tmp_path / "2021/XX/AAA/HHZ.D/XX.AAA.00.HHZ.D.2021.001").exists()
    found = Client(str(tmp_path)).get_waveforms("XX", "AAA", "00", "HH?", start, start + 60)
    np.testing.assert_array_equal(rows(found), rows(stream))


@pytest.mark.parametrize("station", ["..", "../..", "/a"])
def test_no_code_leads_out_of_the_folder(tmp_path, station):
    writer = SdsWriter(tmp_path / "a" / "b")
    assert writer.write(as_records(noise_stream(1, station=station))[0]) == 0
    with pytest.raises(DataError):
        sds_path(SensorId("XX", station, "", "HH"), "Z", 0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("start_s", [1000, 86_400 - 11], ids=["by day", "across midnight"])
@pytest.mark.parametrize("restarted", [False, True])
def test_final_samples_replace_a_tail_and_repeats_are_kept_once(tmp_path, start_s, restarted):
    sensor, final = SensorId("XX", "A", "DU", "HH"), np.arange(9000.0).reshape(3, -1)

    def piece(samples, first, last):
        return encode(sensor, "ZNE", (start_s * 100 + first) * 10**7, 100.0, samples[:, first:last])

    writer = SdsWriter(tmp_path)
    writer.write(piece(final, 0, 500))
    writer.write(piece(-final, 500, 3000))
    for first, last in ((500, 530), (530, 1090), (1090, 1101), (0, 500), (1101, 2000)):
        writer = SdsWriter(tmp_path) if restarted else writer
        writer.write(piece(final, first, last))
    stream = obspy.read(str(tmp_path / "*/*/*/*/*"))
    assert sum(map(len, stream)) == final.size
    for component, row in zip("ZNE", final, strict=True):
        (trace,) = stream.select(component=component).merge()
        assert trace.data.tolist() == [*row[:2000], *-row[2000:]]
