import csv
import io
import logging
import sys
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest
from matplotlib.image import imread

from rtpol._cli.app import main
from rtpol._core.errors import DataError, SettingsError
from rtpol._filters.registry import METHODS
from rtpol._offline.analysis import analysis
from rtpol._offline.analysis.analysis import analyze
from rtpol._offline.plots.analysis import draw_analysis
from tests.support.waves import direction, ellipse, white

START = obspy.UTCDateTime(2020, 1, 1)
TIMES_S = np.arange(4000) / 20
P_WAVE = ellipse(TIMES_S, 2, 100 * direction(250, 30)) * np.exp(-(((TIMES_S - 150) / 8) ** 2))  # from 70 degrees
RETROGRADE = ellipse(TIMES_S[:600], 2, (1, 0, 0), (0, -0.5, 0))


def stream(samples, components="ZNE", station="ONE"):
    header = {"network": "XX", "station": station, "sampling_rate": 20.0, "starttime": START}
    rows = zip(components, samples, strict=False)
    return obspy.Stream([obspy.Trace(row.copy(), header | {"channel": f"BH{code}"}) for code, row in rows])


@pytest.fixture
def quake():
    return stream(P_WAVE + 0.1 * white(4000))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `rtpol analyze` on a stream, saved as in.mseed; gives the status, the rows printed and the messages."""

    def run(recording, arguments=""):
        monkeypatch.chdir(tmp_path)
        recording.write("in.mseed")
        monkeypatch.setattr(sys, "argv", ["rtpol", "analyze", "in.mseed", *arguments.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return stopped.value.code, list(csv.DictReader(io.StringIO(out))), err

    return run


def test_named_arrays_point_to_the_source(quake):
    [found] = analyze(quake)
    assert (found.sensor, found.start, found.frequencies_hz) == ("XX.ONE..BH", datetime(2020, 1, 1, tzinfo=UTC), None)
    assert found.times_s[3000] == 150
    assert found.values["back_azimuth_deg"][3000] == pytest.approx(70, abs=0.5)
    assert found.values["incidence_deg"][3000] == pytest.approx(30, abs=0.5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("du-live", "bandpass")])
@pytest.mark.parametrize("samples", [white(4000), white(3), np.zeros((3, 300))], ids=["noise", "three", "zeros"])
def test_every_method_gives_arrays_that_fit_their_axes_and_can_be_drawn(method, samples):
    [found] = analyze(stream(samples), method)
    rows = 0 if found.frequencies_hz is None else len(found.frequencies_hz)
    assert {values.shape for values in found.values.values()} <= {found.times_s.shape, (rows, len(found.times_s))}
    assert {values.shape for values in found.spectra.values()} <= {(rows,)}
    assert not any(np.isinf(values).any() for values in [*found.values.values(), *found.spectra.values()])
    assert 0 == found.times_s[0] <= found.times_s[-1] < samples.shape[1] / 20
    assert len(draw_analysis(found).get_axes()) >= 7


@pytest.mark.parametrize("method", ["du", "du-gated", "samson"])
def test_spectral_maps_light_up_at_the_arrival_alone(quake, method):
    noise = None if method == "samson" else (START, START + 110)
    [found] = analyze(quake, method, noise=noise, window_s=16)
    row, column = np.abs(found.frequencies_hz - 2).argmin(), np.abs(found.times_s - 150).argmin()
    degree, gain = found.values["degree_of_polarization"], found.values["gain"]
    assert min(degree[row, column], gain[row, column]) > 0.95
    assert np.median(degree[:, :50]) < 0.5
    assert np.median(gain[:, :50]) < 0.01
    if noise:
        power = found.values["whitened_power"]
        assert found.times_s[power[row].argmax()] == pytest.approx(150, abs=2)
        assert power[:, 4:50].mean() == pytest.approx(1, abs=0.2)


def test_wiener_reports_the_period_it_removes_and_its_notch():
    [found] = analyze(stream(ellipse(np.arange(12_000) / 20, 1 / 7, (50, 20, 10)) + white(12_000)), "wiener")
    assert found.values["period_s"][-1] == pytest.approx(7, rel=0.02)
    assert found.frequencies_hz[found.spectra["gain"].argmin()] == pytest.approx(1 / 7, rel=0.03)
    assert found.spectra["gain"][-1] == pytest.approx(1, abs=0.05)


def test_a_band_pass_comes_first():
    mixed = stream(ellipse(TIMES_S, 5, direction(40, 60)) + ellipse(TIMES_S, 0.3, 50 * direction(130, 60)))
    [found] = analyze(mixed, bandpass_hz=(3, 8))
    assert found.values["azimuth_deg"][2000] == pytest.approx(40, abs=0.5)


def test_each_sensor_and_stretch_comes_apart(quake):
    found = analyze(quake.cutout(START + 50, START + 60) + stream(white(100), station="TWO"))
    assert [(part.sensor[3:6], part.start.minute) for part in found] == [("ONE", 0), ("ONE", 1), ("TWO", 0)]


def test_an_azimuth_is_not_given_without_north(caplog):
    with caplog.at_level(logging.WARNING):
        [found] = analyze(stream(P_WAVE, "Z12"))
    assert np.isnan(found.values["back_azimuth_deg"]).all()
    assert found.values["incidence_deg"][3000] == pytest.approx(30)
    assert "an inventory would give" in caplog.text


def test_z_and_r_cannot_be_rotated():
    with pytest.raises(SettingsError, match="back_azimuth_deg = 70 needs Z, N, E"):
        analyze(stream(RETROGRADE, "ZR"), "wavelet", back_azimuth_deg=70)


def test_too_long_a_stretch_is_refused_and_the_rest_goes_on(quake, monkeypatch, caplog):
    monkeypatch.setattr(analysis, "MAX_SAMPLES", 1000)
    with pytest.raises(DataError, match=r"4,000 samples.*up to 1,000.*--start"):
        analyze(quake)
    assert [found.sensor for found in analyze(quake + stream(white(100), station="TWO"))] == ["XX.TWO..BH"]
    assert "XX.ONE..BH: not processed" in caplog.text


def test_the_command_prints_a_row_for_each_time(command, quake):
    arguments = "--sensor *.ONE..BH --start 2020-01-01T00:02:00 --end 2020-01-01T00:03:00 --every 10"
    status, rows, _ = command(quake + stream(white(4000), station="TWO"), arguments)
    assert (status, len(rows)) == (0, 6)
    assert list(rows[3].values())[:3] == ["XX.ONE..BH", "2020-01-01T00:02:30.000000Z", "30.000000"]
    assert float(rows[3]["back_azimuth_deg"]) == pytest.approx(70, abs=0.5)


@pytest.mark.parametrize(
    ("table", "column"),
    [("", "signed_ellipticity"), ("time", "ridge_signed_ellipticity"), ("frequency", "signed_ellipticity")],
)
def test_the_wavelets_three_tables(command, table, column):
    arguments = "--method wavelet --set band_hz=1,4 --every 15" + (f" --table {table}" if table else "")
    _, rows, _ = command(stream(RETROGRADE, "ZR"), arguments)
    row = min(rows, key=lambda row: abs(float(row["seconds"]) - 15) + abs(float(row.get("frequency_hz", 2)) - 2))
    assert float(row[column]) == pytest.approx(0.5, abs=0.02)
    assert row.get("radial_azimuth_deg", "") == ""


def test_the_command_writes_a_table_and_a_picture(command, quake, tmp_path):
    assert command(quake, "--method adaptive-covariance -o out.csv --plot out.png") == (0, [], "")
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 4001
    assert imread(tmp_path / "out.png").std() > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--method wavlet", "did you mean 'wavelet'"),
        ("--method wavelet --set band_hz=1,15", "Nyquist frequency, 10 Hz"),
        ("--set window_s=0.1", "2 samples at 20 Hz; allowed: 4"),
        ("--table frequency", "covariance has no frequency table; it has: time"),
        ("--table times", "did you mean 'time'"),
        ("--every 0", "--every is 0; allowed"),
        ("--sensor XX.TWO..BH", "matches nothing; found: XX.ONE..BH"),
        ("--start 2021-01-01", "holds none of its data, which runs from 2020-01-01"),
        ("--start 2020-01-02 --end 2020-01-01", "--end must be after --start"),
        ("--noise 2020-01-01T00:00 2020-01-01T00:01", "keeps no noise estimate"),
        ("--plot out.doc", "out.doc"),
        ("--plot in.mseed", "would overwrite"),
    ],
)
def test_a_mistake_is_explained_and_leaves_no_file(command, quake, tmp_path, arguments, message):
    status, _, err = command(quake, f"-o out.csv {arguments}")
    assert status == 2
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["in.mseed"]
