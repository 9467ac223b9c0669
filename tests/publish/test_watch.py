"""What `rtpol watch` says and saves."""

import numpy as np
import obspy

from rtpol._cli.watch import Watcher
from rtpol._core.sensors.record import SensorId
from rtpol._formats.miniseed import encode

TOPIC = "waveform/du/XX/A/00/HH"


def second(number, value=0.0):
    return encode(SensorId("XX", "A", "DU", "HH"), "ZNE", number * 10**9, 100.0, np.full((3, 100), value))


def test_waveforms_make_a_line_a_minute_and_one_for_each_gap():
    watcher = Watcher(None, everything=False)
    numbers = [*range(30), 28, 29, *range(42, 100)]
    lines = [line for number in numbers for line in watcher.hear(TOPIC, second(number), number)]
    assert lines[1:] == [
        "gap      1970-01-01T00:00:30.000Z  du/XX/A/00/HH  12.00 s are missing",
        "waveforms 51 messages from 1 sensors; 1 gaps so far",
    ]


def test_routine_topics_show_only_on_request():
    for topic, payload in ((TOPIC, second(0)), ("evidence/1", b"{}"), ("polarization/XX/A/00/HH", b"{}")):
        quiet = Watcher(None, everything=False)
        quiet.hear(TOPIC, second(0), 0)
        assert quiet.hear(topic, payload, 0) == []
        assert len(Watcher(None, everything=True).hear(topic, payload, 0)) == 1


def test_two_sensors_with_the_same_output_codes_do_not_overwrite_each_other(tmp_path):
    watcher = Watcher(tmp_path, everything=False)
    watcher.hear(TOPIC, second(0, 1.0), 0)
    (warning,) = watcher.hear("waveform/du/XX/A/10/HH", second(0, 2.0), 0)
    assert "has the codes of" in warning
    for folder, value in ((tmp_path, 1), (tmp_path / "waveform_du_XX_A_10_HH", 2)):
        assert {*np.concatenate([trace.data for trace in obspy.read(str(folder / "1970/*/*/*/*"))])} == {value}
