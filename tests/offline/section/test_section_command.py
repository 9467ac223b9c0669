"""`rtpol section`, run as a user would."""

import numpy as np
import obspy
import pytest
from matplotlib.image import imread

from rtpol._offline.section.section import filter_section
from tests.support.schimmel import as_stream, figure_6


@pytest.fixture
def gather(tmp_path):
    stream = as_stream(figure_6(0)[1][:8], "ZR")
    stream.write(tmp_path / "gather.mseed")
    return stream


def test_a_gather_is_filtered_and_drawn(rtpol_command, tmp_path, gather):
    rows = "".join(f"S{k:03};{100 * k},0\r\n" for k in range(8))
    (tmp_path / "line.csv").write_bytes(f"Station;Offset (m)\r\n{rows}".encode("utf-8-sig"))
    options = ("--offsets", "line.csv", "--set", "traces=5", "--set", "slowness_s_per_km=-0.2,0.2", "--plot", "out.png")
    done = rtpol_command("section gather.mseed", "-o", "out.mseed", *options)
    assert (done.status, done.err) == (0, "Filtered 8 of 8 sensors into out.mseed\n")
    expected = filter_section(gather, spacing_km=0.1, traces=5, slowness_s_per_km=(-0.2, 0.2))
    for found, trace in zip(obspy.read(tmp_path / "out.mseed").sort(), expected.sort(), strict=True):
        assert (found.id, found.stats.starttime) == (trace.id, trace.stats.starttime)
        np.testing.assert_allclose(found.data, trace.data, atol=1e-6)
    before, after = ((half < 0.5).mean() for half in np.array_split(imread(tmp_path / "out.png")[..., 0], 2, axis=1))
    assert min(before, after) > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "out.mseed"], "no offsets were given"),
        (["-o", "out.mseed", "--offsets", "none.csv"], "none.csv: no such file"),
        (["-o", "gather.mseed", "--spacing-km", "1"], "would overwrite gather.mseed"),
        (["-o", "out.mseed", "--spacing-km", "1", "--plot", "out.doc"], "found out.doc"),
    ],
)
def test_a_mistake_gives_one_line_and_writes_nothing(rtpol_command, tmp_path, gather, arguments, message):
    done = rtpol_command("section gather.mseed", *arguments)
    assert done.status == 2
    assert message in done.err
    assert done.err.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["gather.mseed"]
