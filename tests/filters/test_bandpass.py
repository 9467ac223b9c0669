import numpy as np
import obspy
import pytest

from rtpol import SettingsError, make_filter
from tests.support.waves import filtered, white


@pytest.mark.parametrize(
    ("rate_hz", "settings", "band_hz"),
    [(100, {}, (1, 10)), (20, {}, (1, 8)), (1, {}, (0.05, 0.4)), (100, {"bandpass_hz": [0.1, 0.5]}, (0.1, 0.5))],
)
def test_it_is_obspys_causal_bandpass_applied_once(rate_hz, settings, band_hz):
    samples = white(3000) + 500
    for found, row in zip(filtered("bandpass", samples, rate_hz, **settings), samples, strict=True):
        trace = obspy.Trace(row - row[0], {"sampling_rate": rate_hz})
        np.testing.assert_allclose(found, trace.filter("bandpass", freqmin=band_hz[0], freqmax=band_hz[1]), atol=1e-8)


def test_a_band_past_the_nyquist_frequency_is_refused():
    with pytest.raises(SettingsError, match="bandpass_hz reaches 15 Hz"):
        make_filter("bandpass", 20, bandpass_hz=[1, 15])
