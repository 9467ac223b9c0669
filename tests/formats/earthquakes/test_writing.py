import csv
import io
import json
from pathlib import Path

import jsonschema
import obspy
import pytest
from obspy.io.quakeml.core import _validate

from rtpol._formats.earthquakes.writing import FORMATS
from rtpol._formats.payloads import earthquake_from_json, to_json, to_plain
from rtpol._formats.summaries import earthquake_line
from tests.support.catalogues import ORIGIN, earthquake

ODD = '=<b>"A&B"</b>, é'
THREE = [
    earthquake(),
    earthquake(id="far", kind="distant"),
    earthquake(id="gone", status="withdrawn", revision=2, region=ODD, magnitude=None, magnitude_type=None),
]


def written(name, earthquakes=THREE):
    return FORMATS[name].write(earthquakes)


def test_json_meets_its_schema_and_reads_back():
    schema = json.loads((Path(__file__).parents[3] / "docs/schemas/earthquake.json").read_text())
    for plain, original in zip(json.loads(written("json")), THREE, strict=True):
        jsonschema.validate(plain, schema)
        assert plain.keys() == schema["properties"].keys()
        assert plain["arrivals"][0].keys() == schema["$defs"]["arrival"]["properties"].keys()
        again = earthquake_from_json(to_json(original))
        assert (again.time, again.longitude, again.arrivals[0].azimuth_deg) == (ORIGIN, original.longitude, 270)
    assert [json.loads(line) for line in written("jsonl").splitlines()] == json.loads(written("json"))


def test_quakeml_is_valid_and_obspy_reads_it_in_its_own_units():
    document = written("quakeml").encode()
    assert _validate(io.BytesIO(document), verbose=True)
    local, distant, gone = obspy.read_events(io.BytesIO(document))
    origin = local.preferred_origin()
    assert (origin.time, origin.latitude, origin.longitude, origin.depth) == (ORIGIN, 35.76951, -117.59933, 8000)
    assert origin.origin_uncertainty.horizontal_uncertainty == 1200
    assert origin.arrivals[0].distance == pytest.approx(0.1, rel=1e-4)
    assert origin.arrivals[0].pick_id.get_referred_object().waveform_id.id == "XX.S0..HHZ"
    assert (local.preferred_magnitude().mag, local.preferred_magnitude().station_count) == (3.1, 4)
    assert local.station_magnitudes[0].amplitude_id.get_referred_object().generic_amplitude == pytest.approx(1.5e-6)
    assert (distant.origins, len(distant.picks), distant.picks[0].horizontal_slowness) == ([], 8, 5.1)
    assert (gone.event_type, gone.origins[0].evaluation_status) == ("not existing", "rejected")
    assert gone.event_descriptions[0].text == ODD
    assert len(obspy.read_events(io.BytesIO(written("quakeml", []).encode()))) == 0


def test_csv_keeps_numbers_as_numbers_and_text_as_text():
    local, distant, gone = csv.DictReader(io.StringIO(written("csv")))
    assert (local["longitude"], local["stations"], local["phases"]) == ("-117.59933", "4", "8")
    assert (distant["latitude"], distant["back_azimuth_deg"], gone["region"]) == ("", "303.0", f"'{ODD}")


def test_geojson_has_longitude_first_and_no_point_for_a_distant_earthquake():
    local, distant, _ = json.loads(written("geojson"))["features"]
    assert (local["geometry"]["coordinates"], distant["geometry"]) == ([-117.59933, 35.76951], None)
    assert local["properties"]["depth_km"] == 8


def test_lines_for_people():
    assert written("table", THREE[:2]).splitlines() == [
        "Time (UTC)              Latitude  Longitude  ± km  Depth km   ML  Stations  RMS s  Gap °  Region",
        "2024-03-01 12:00:00.25    35.770   -117.599   1.2       8.0  3.1         4   0.10     95  Central California",
        "2024-03-01 12:00:00.25         -          -     -         -    -         4   0.10      -  distant, from 303°, "
        "5.1 s/°",
    ]
    local, distant = (earthquake_line(to_plain(one)) for one in THREE[:2])
    assert local.endswith("ML 3.1, Central California, 35.770°N 117.599°W ± 1.2 km, depth 8 km, 4 stations")
    assert distant == "earthquake  2024-03-01T12:00:00.2Z  final        distant, from 303°, 4 stations"
