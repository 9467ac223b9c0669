import csv
import json

import pytest
from matplotlib.image import imread

from rtpol._core.errors import SettingsError
from rtpol._formats.earthquakes.picks import read_picks
from tests.support import swarm
from tests.support.simulation import Network, at

COMMAND = "earthquakes --inventory stations.xml"


def test_recordings_give_the_librarys_earthquakes_with_the_settings_and_a_picture(rtpol_command, tmp_path):
    swarm.save(tmp_path)
    (tmp_path / "config.toml").write_text("[earthquakes.magnitude]\nconstant = -1.09")
    done = rtpol_command(
        COMMAND,
        *["waveforms", "-c", "config.toml", "--format", "jsonl", "--plot", "map.png"],
        "--set",
        "magnitude.corrections.XX.S0=0.5",
    )
    assert (done.status, done.err.splitlines()[-1]) == (0, "3 earthquakes from 6 of 6 sensors")
    for found, expected in zip(map(json.loads, done.out.splitlines()), swarm.from_files(), strict=True):
        assert (found["time"], found["latitude"]) == (expected["time"], expected["latitude"])
        pairs = zip(found["arrivals"], expected["arrivals"], strict=True)
        raised = {one["sensor"][3:5]: one["magnitude"] - other["magnitude"] for one, other in pairs if one["magnitude"]}
        assert raised == pytest.approx({"S0": 1.5} | {f"S{n}": 1 for n in range(1, 6)}, abs=0.011)
    assert imread(tmp_path / "map.png").std() > 0.05


def test_picks_across_the_date_line_show_a_turned_sensor(rtpol_command, tmp_path):
    network = Network.scattered(7, centre=(-17.0, 179.95))
    network.turns_deg["XX.S3.00.HH"] = 90
    quakes = [network.quake(60 * n, 20 * (n % 3 - 1), 20 * (n // 3 - 1)) for n in range(9)]
    network.inventory().write(str(tmp_path / "stations.xml"), "STATIONXML")
    with (tmp_path / "picks.csv").open("w") as file:
        rows = [(one.sensor, one.phase, one.time, one.back_azimuth_deg) for one in network.triggers(quakes)]
        csv.writer(file).writerows([("station", "phase", "time", "back_azimuth_deg"), *rows])
    done = rtpol_command(COMMAND, *["--picks", "picks.csv", "--plot", "map.svg"])
    table, checks = done.out.split("\n\n")
    latitudes = [float(line.split()[2]) for line in table.splitlines()[1:]]
    assert latitudes == pytest.approx([quake.latitude for quake in quakes], abs=0.03)
    assert [line.split()[0] for line in checks.splitlines()[1:]] == ["XX.S3.00.HH:"]
    assert "S3" in (tmp_path / "map.svg").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (COMMAND, "either recordings or --picks"),
        (f"{COMMAND} stations.xml --picks picks.csv", "not both"),
        ("earthquakes --picks picks.csv", "give --inventory"),
        (f"{COMMAND} --picks picks.csv --set magnitude.constnat=1", "did you mean 'constant'"),
        (f"{COMMAND} --picks picks.csv --plot picks.csv", "would overwrite"),
    ],
)
def test_bad_usage(rtpol_command, tmp_path, line, words):
    for name in ("stations.xml", "picks.csv"):
        (tmp_path / name).write_text("x")
    done = rtpol_command(line)
    assert (done.status, words in done.err) == (2, True), done.err


@pytest.mark.parametrize(
    ("text", "encoding", "sensor"),
    [
        ("station,phase,time\nXX.A,P,2024-03-01T12:00:01.5Z\nXX.A,IAML,2024-03-01T12:00:09Z", "utf-8", "XX.A.."),
        ("Picks of March\r\n\r\nStation;Phase;Time (UTC);\r\na;Pg;2024-03-01 12:00:01,5;\r\n;;;", "utf-16", "XX.A.."),
        ("# net sta phase time\nXX A p 1709294401.5", "utf-8", "XX.A.."),
        ("station_id\tphase_time\tphase_type\nXX.A.--.HHZ\t2024-03-01T13:00:01.5+01:00\tP", "utf-8-sig", "XX.A..HH"),
        ("time,sensor,phase,id\n2024-03-01T12:00:01.500000Z,XX.A.00.HH,P,f00d", "utf-8", "XX.A.00.HH"),
    ],
)
def test_picks_as_pickers_and_spreadsheets_save_them(tmp_path, text, encoding, sensor):
    (tmp_path / "picks.csv").write_bytes(text.encode(encoding))
    (pick,) = read_picks(tmp_path / "picks.csv", ["XX.A"])
    assert (pick.sensor, pick.time, pick.phase[0]) == (sensor, at(1.5), "P")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("XX.A,P,2024-03-01T12:00:01", "needs a header"),
        ("station,phase,time\nXX.A,P,2024-03-01T12:00:01,5", "line 2 has 4 cells"),
        ("station,phase,time\n\nXX.A,P,01/03/2024 12:00:01", "line 3: .* either the day or the month"),
        ("station,phase,time\nXX.A,P,2024-03-01 12:00", "line 2: .* no seconds"),
        ("station,phase,time\nB,P,2024-03-01T12:00:01", "line 2: .* several networks"),
    ],
)
def test_picks_that_cannot_be_read_name_the_line(tmp_path, text, words):
    (tmp_path / "picks.csv").write_text(text)
    with pytest.raises(SettingsError, match=words):
        read_picks(tmp_path / "picks.csv", ["XX.A", "XX.B", "YY.B"])
