from dataclasses import replace

import obspy
import pytest

from rtpol import SettingsError
from rtpol._core.inventory import FOREVER_NS, ChannelEpoch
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
