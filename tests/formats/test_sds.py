import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client

from rtpol import DataError
from rtpol._core.record import SensorId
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
