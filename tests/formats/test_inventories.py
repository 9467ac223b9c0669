import gzip
import math
from dataclasses import replace
from pathlib import Path

import obspy
import pytest

from rtpol import SettingsError
from rtpol._core.sensors.inventory import FOREVER_NS, ChannelEpoch
from rtpol._formats.inventories import parsing
from rtpol._formats.inventories.reading import inventory_epochs
from tests.support.samples import station_xml

CHANNELS = [("HH1", 40.5, 0, 2e9)]
XML = station_xml(CHANNELS)
EPOCH = ChannelEpoch(
    "XX.AAA.00.HH", "1", 1_577_836_800 * 10**9, FOREVER_NS, 40.5, 0, 2e9, "m/s", 16.2, -61.5, "Pointe-à-Pitre"
)
EPOCH = replace(EPOCH, elevation_m=0, depth_m=0, sensitivity_hz=1)


def read(tmp_path, content):
    (path := tmp_path / "stations.xml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return inventory_epochs(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_saved_again_without_changing_the_declaration(tmp_path, encoding):
    assert read(tmp_path, ("\n" + XML).replace("\n", "\r\n").encode(encoding)) == [EPOCH]


def test_a_declared_code_page_is_used(tmp_path):
    content = station_xml(CHANNELS, site="Обнинск", encoding="windows-1251").encode("cp1251")
    assert read(tmp_path, content) == [replace(EPOCH, description="Обнинск")]


def test_lower_case_codes_dashes_and_a_far_end(tmp_path):
    content = XML.replace('"HH1" locationCode="00"', '"hh1" locationCode="--" endDate="9999-12-31T23:59:59"')
    assert read(tmp_path, content.replace("AAA", "aaa")) == [replace(EPOCH, sensor="XX.AAA..HH")]


def test_agrees_with_obspy_on_a_real_inventory(tmp_path):
    inventory = obspy.read_inventory()
    inventory.write(path := tmp_path / "real.xml", format="STATIONXML")
    assert len(inventory_epochs(path)) == len(inventory.get_contents()["channels"])
    assert inventory_epochs(path) == inventory_epochs(inventory)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (XML.replace("40.5", "40,5"), r"XX\.AAA\.00\.HH1: Azimuth must be a number.*'40,5'"),
        (XML.replace("<Dip>0", "<Dip>180"), "Dip must lie between -90 and 90"),
        (XML.replace('startDate="2020-01-01T00:00:00Z"', 'startDate="01/02/2020"'), "day or the month"),
        (XML[:-30], "not well-formed"),
        ("<html></html>", "begins with b'<html>"),
        ("", "empty"),
        (XML.replace("?>", '?><!DOCTYPE x [<!ENTITY a "aaaa">]>').replace("test", "&a;"), "entities"),
    ],
    ids=range(7),
)
def test_faults_are_named(tmp_path, content, reason):
    with pytest.raises(SettingsError, match=f"stations.xml.*{reason}"):
        read(tmp_path, content)


OBSPY_IO = Path(obspy.__file__).parent / "io"
TEXT = (
    "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | Azimuth | Dip | "
    "SensorDescription | Scale | ScaleFreq | ScaleUnits | SampleRate | StartTime | EndTime\n"
    "XX|AAA|00|HH1|16.2|-61.5|0|0|40.5|0|Trillium, 120 s|2E9|1|m/s|100|2020-01-01T00:00:00|\n"
)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_text_of_a_station_service(tmp_path, encoding):
    assert read(tmp_path, (TEXT + "\n" + TEXT).replace("\n", "\r\n").encode(encoding)) == [
        replace(EPOCH, description="")
    ]


def test_that_text_as_a_spreadsheet_saves_it(tmp_path):
    rows = [
        [f'"{cell.strip()}"' for cell in line.split("|")] for line in TEXT.replace("StartT", "Start t").splitlines()
    ]
    text = "Our stations\n" + "".join(",".join(reversed(row)) + "\n" for row in rows) + ",,,\n"
    assert read(tmp_path, text) == [replace(EPOCH, description="")]


def test_files_folders_globs_and_gzip_add_up(tmp_path, caplog):
    (folder := tmp_path / "inventory").mkdir()
    (folder / "a.xml").write_text(XML)
    (folder / "b.xml.gz").write_bytes(gzip.compress(XML.replace("AAA", "BBB").encode()))
    (folder / "a.xml.bak").write_text(XML.replace("40.5", "7"))
    (folder / "README").write_text("Our stations")
    both = [EPOCH, replace(EPOCH, sensor="XX.BBB.00.HH")]
    assert inventory_epochs(folder) == inventory_epochs([folder / "a.xml", f"{folder}/*.gz", folder / "a.xml"]) == both
    assert "README: it is not StationXML" in caplog.text
    (folder / "c.xml").write_text(XML[:-30])
    with pytest.raises(SettingsError, match=r"c\.xml.*not well-formed"):
        inventory_epochs(folder)


def test_gzip_is_unpacked_only_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(parsing, "MAX_INVENTORY_BYTES", 2**20)
    with pytest.raises(SettingsError, match="more than the limit of 1 MiB"):
        read(tmp_path, gzip.compress(b" " * 2**21))


@pytest.mark.parametrize(
    ("name", "sensor", "latitude_deg"),
    [
        ("xseed/tests/data/dataless.seed.BW_RJOB", "BW.RJOB..EH", 47.737),
        ("seiscomp/tests/data/EB_response_sc3ml", "EB.EBR..BH", 40.821),
        ("xseed/tests/data/RESP.BW.FURT..EHZ", "BW.FURT..EH", None),
    ],
)
def test_other_formats_that_obspy_reads(name, sensor, latitude_deg):
    epoch = inventory_epochs(OBSPY_IO / name)[0]
    assert (epoch.sensor, epoch.units.lower()) == (sensor, "m/s")
    assert epoch.latitude_deg == pytest.approx(latitude_deg, abs=1e-3)
    assert epoch.sensitivity > 1e8
    assert epoch.poles


@pytest.mark.parametrize("as_object", [False, True])
def test_poles_in_hertz_and_a_borehole(tmp_path, as_object):
    units = "<InputUnits><Name>m/s</Name></InputUnits><OutputUnits><Name>V</Name></OutputUnits>"
    stage = (
        f'<Stage number="1"><PolesZeros>{units}<PzTransferFunctionType>LAPLACE (HERTZ)</PzTransferFunctionType>'
        "<NormalizationFactor>1</NormalizationFactor><NormalizationFrequency>1</NormalizationFrequency>"
        '<Zero number="0"><Real>0</Real><Imaginary>0</Imaginary></Zero>'
        '<Pole number="0"><Real>-1</Real><Imaginary>0.5</Imaginary></Pole></PolesZeros>'
        "<StageGain><Value>1</Value><Frequency>1</Frequency></StageGain></Stage></Response>"
    )
    for elevation_m in (0, -120):  # of the ground, or of the sensor
        buried = XML.replace("<Elevation>0</Elevation><Depth>0", f"<Elevation>{elevation_m}</Elevation><Depth>120")
        (path := tmp_path / "a.xml").write_text(buried.replace("</Response>", stage))
        [epoch] = inventory_epochs(obspy.read_inventory(path) if as_object else path)
        assert epoch == replace(EPOCH, depth_m=120, zeros=((0, 0),), poles=((-2 * math.pi, math.pi),))


def test_a_station_without_channels_gives_its_place(tmp_path):
    place = {"latitude_deg": 16.2, "longitude_deg": -61.5, "elevation_m": 0, "description": "Pointe-à-Pitre"}
    assert read(tmp_path, station_xml([])) == [ChannelEpoch("XX.AAA..", "", **place)]
    text = (
        "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\nXX|AAA|16.2|-61.5|0|Pointe-à-Pitre||"
    )
    assert read(tmp_path, text) == [ChannelEpoch("XX.AAA..", "", **place)]


def test_one_wrong_value_costs_only_its_channel(tmp_path, caplog):
    assert read(tmp_path, station_xml([*CHANNELS, ("HH2", 999, 0, 1), ("HHZ", 0, "up", 1)])) == [EPOCH]
    assert "XX.AAA.00.HH2: Azimuth must lie between" in caplog.text
    assert "XX.AAA.00.HHZ: Dip must be a number" in caplog.text
    [epoch] = read(tmp_path, XML.replace("16.2", "95"))
    assert (epoch.latitude_deg, epoch.longitude_deg, epoch.sensitivity) == (None, None, 2e9)
    assert "its coordinates are left out" in caplog.text
