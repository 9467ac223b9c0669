"""What a replay makes of odd codes, and of what records say of themselves."""

import numpy as np
import obspy
import pytest

from rtpol._cli.replay import served_records
from rtpol._core.sensors.record import Record, SensorId
from rtpol._formats.miniseed import Decoder
from rtpol._seedlink.replay.server import pack


def saved(folder, name):
    codes = dict(zip(("network", "station", "location", "channel"), name.split("."), strict=True))
    obspy.Trace(np.arange(50, dtype=np.float32), codes).write(str(folder / "one.sac"), "SAC")
    return [str(folder / "one.sac")]


@pytest.mark.parametrize(
    ("name", "rename", "arrives"),
    [(".ODD..EHZ", None, "XX.ODD..EHZ"), ("BW.ODD..Z", ["Z=EHZ"], "BW.ODD..EHZ"), ("BW.A..EHZ", None, "BW.A..EHZ")],
)
async def test_odd_codes_arrive(tmp_path, replay, listen, version, capsys, name, rename, arrives):
    server = await replay(list(served_records(saved(tmp_path, name), rename)))
    listener = listen(server, "*.*.*.*", protocol=version)
    await listener.gets([(arrives, -1_700_000_000)])
    assert ("is served as" in capsys.readouterr().err) == name.startswith(".")


@pytest.mark.parametrize("name", ["BW...EHZ", "BW.A..SZ", "BW.A_1..EHZ"])
def test_codes_that_cannot_arrive_are_named(tmp_path, capsys, name):
    list(served_records(saved(tmp_path, name), None))
    assert "--rename" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [(), ("calibration", "clipped", "doubtful_clock")])
@pytest.mark.parametrize("quality", [None, 40])
def test_packing_keeps_flags_and_timing_quality(flags, quality):
    (data,) = pack(Record(SensorId("XX", "A", "", "HH"), "Z", 0, 100.0, np.arange(50), flags, quality))
    record = Decoder().decode(data)
    assert (record.flags, record.timing_quality) == (flags, quality)
