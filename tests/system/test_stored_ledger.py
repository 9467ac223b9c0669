import obspy
import pytest

import rtpol
from tests.support import stored

pytest.importorskip("distributed", reason="reprocess needs Dask")


@pytest.mark.parametrize("name", ["reprocess-1", "reprocess-2"])
def test_a_job_that_a_release_left_half_done_goes_on_from_its_hand_over(rtpol_command, tmp_path, name):
    stored.unpack(name, tmp_path)
    manifest = tmp_path / "out/.reprocess/job.json"
    manifest.write_text(manifest.read_text().replace("FOLDER", str(tmp_path.resolve())))
    first_day = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/*/2020/*/*/*/*")}
    result = rtpol_command("reprocess sds -c config.toml -o out --start 2020-12-31 --end 2021-01-02 --workers 1")
    assert result.status == 0, result.err
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/*/2020/*/*/*/*")} == first_day != {}
    assert "afresh" not in (tmp_path / "out/report.txt").read_text()
    single_pass = rtpol.filter_stream(obspy.read("sds/*/*/*/*/*").merge(), "du", inventory="stations.xml").sort()
    for found, expected in zip(obspy.read("out/du/*/*/*/*/*").merge(-1).sort(), single_pass, strict=True):
        assert abs(found.data - expected.data).max() < 0.02 * abs(expected.data).max()
