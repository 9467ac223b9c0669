"""What a running daemon publishes, against docs/schemas and docs/reference/mqtt.md."""

import json
import re
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from referencing import Registry, Resource

from tests.support import quakes
from tests.support.rig import MOSQUITTO, Process, Rig, wait_for

DOCS = Path(__file__).parents[2] / "docs"
ALL_SCHEMAS = {path.stem: json.loads(path.read_text()) for path in sorted((DOCS / "schemas").glob("*.json"))}
SCHEMAS = {kind: schema for kind, schema in ALL_SCHEMAS.items() if kind != "earthquake"}  # it needs an inventory
REGISTRY = Registry().with_resources((f"{kind}.json", Resource.from_contents(s)) for kind, s in SCHEMAS.items())
TABLES = {
    "mqtt": {"usgs_picks": True, "waveform_json_hz": 25},
    "filters": {"covariance": {"method": "covariance", "bandpass_hz": [1, 7]}},
    "triggers": {"local": {"preset": "local"}},
}


def faults(kind, message):
    return [error.message for error in Draft202012Validator(SCHEMAS[kind], registry=REGISTRY).iter_errors(message)]


def code_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / "reference/mqtt.md").read_text(), re.DOTALL)


def start_the_manuals_subscriber(rig, broker):
    (script,) = code_blocks("python")
    assert len([line for line in script.splitlines() if line]) <= 10
    command = [sys.executable, "-u", "-c", script.replace("1883", str(broker.port))]
    reader = rig.add(Process(command, None, rig.folder / "reader.log")).start(wait=False)
    wait_for(lambda: "rtpol/trigger/#" in broker.log(), reader.log)
    return reader


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """All that was published about one earthquake, and what the manual's subscriber printed."""
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    rig = Rig(tmp_path_factory.mktemp("messages"))
    try:
        broker, stream = rig.mosquitto("allow_anonymous true\nlog_type subscribe"), quakes.network()
        heard, reader = rig.subscriber(broker.port), start_the_manuals_subscriber(rig, broker)
        server = rig.replay([quakes.save(stream, rig.folder / "quake.mseed")], "--speed", "0")
        daemon = rig.daemon(server, broker, TABLES).start()
        daemon.wait_until_fed(quakes.ends_s(stream))
        assert daemon.terminate() == 0
        heard.wait_until_offline()
        wait_for(lambda: reader.log().count("\n") >= len(heard.json("trigger")), reader.log)
        return heard, reader.log()
    finally:
        rig.close()


@pytest.fixture
def heard(run):
    return run[0]


def test_every_topic_has_a_schema_and_a_row_in_the_manual(heard):
    kinds = {topic.split("/")[1] for topic, _ in heard.messages}
    assert kinds == {*SCHEMAS, "waveform"}
    assert kinds | {"earthquake"} == set(
        re.findall(r"^\| \[`(\w+)[/`]", (DOCS / "reference/mqtt.md").read_text(), re.MULTILINE)
    )


@pytest.mark.parametrize("kind", SCHEMAS)
def test_real_messages_fit_their_schema_and_it_names_every_field(heard, kind):
    Draft202012Validator.check_schema(SCHEMAS[kind])
    messages = heard.json(kind)
    assert [fault for message in messages for fault in faults(kind, message)] == []
    assert {field for message in messages for field in message} == set(SCHEMAS[kind]["properties"])


@pytest.mark.parametrize("kind", SCHEMAS)
def test_a_missing_or_mistyped_field_fails(heard, kind):
    message = heard.json(kind)[-1]
    for field in message:
        assert faults(kind, message | {field: True}), field
    for field in SCHEMAS[kind]["required"]:
        assert faults(kind, {key: value for key, value in message.items() if key != field}), field


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("trigger", {"back_azimuth_deg": 360}),
        ("trigger", {"time": "2024-03-01T12:01:40.000000"}),
        ("trigger", {"phase": "Love"}),
        ("trigger", {"sensor": "XX.S0.BH"}),
        ("event", {"triggers": [{"id": "a"}]}),
        ("event", {"stations": []}),
        ("pick", {"Phase": None}),
        ("pick", {"Time": "2024-03-01T12:01:40.000000Z"}),
        ("polarization", {"rectilinearity": 1.01}),
        ("json", {"samples": {"Z": [1], "N": [1]}}),
        ("json", {"samples": {"Z": [1], "N": [1], "E": [None]}}),
        ("station", {"state": "fine"}),
        ("status", {"schema": 2}),
    ],
)
def test_a_wrong_value_fails(heard, kind, change):
    assert faults(kind, heard.json(kind)[-1] | change)


def test_the_manuals_examples_fit_their_schemas():
    examples = code_blocks("json")
    fitting = [kind for text in examples for kind in SCHEMAS if not faults(kind, json.loads(text))]
    assert len(fitting) == len(examples)
    assert set(fitting) == set(SCHEMAS) - {"event"}


def test_the_manuals_subscriber_prints_each_station_with_its_direction(run):
    lines = [line.split() for line in run[1].splitlines()]
    directions = {sensor: direction for _, sensor, phase, direction in lines if phase == "P"}
    expected = {f"XX.S{n}.00.BH": pytest.approx(quakes.back_azimuth(n), abs=3) for n in range(5)}
    assert {sensor: float(direction) for sensor, direction in directions.items()} == expected


def test_picks_give_the_onset_and_the_direction(heard):
    picks = {pick["Site"]["Station"]: pick for pick in heard.json("pick") if pick.get("Phase") == "P"}
    for n in range(5):
        pick = picks[f"S{n}"]
        assert pick["Site"] == {"Station": f"S{n}", "Channel": "BHZ", "Network": "XX", "Location": "00"}
        onset_s = datetime.fromisoformat(pick["Time"]).timestamp() - quakes.START.timestamp
        assert onset_s == pytest.approx(100 + 0.7 * n, abs=0.1)
        assert pick["ClassificationInfo"]["Backazimuth"] == pytest.approx(quakes.back_azimuth(n), abs=3)
        assert pick["ClassificationInfo"]["BackAzimuth"] == pick["ClassificationInfo"]["Backazimuth"]
        assert (pick["Polarity"], pick["ID"] in heard.last_revisions()) == ("up", True)


def test_json_waveforms_lie_on_the_miniseed_ones(heard):
    messages = [message for message in heard.json("json") if message["sensor"] == "XX.S2.00.BH"]
    for trace in heard.waveforms("covariance").select(station="S2"):
        assert datetime.fromisoformat(messages[0]["start"]).timestamp() == trace.stats.starttime.timestamp
        samples = np.concatenate([message["samples"][trace.stats.component] for message in messages])
        assert len(samples) == len(trace) // 2 - 8
        difference = samples - trace.data[::2][: len(samples)]
        assert np.linalg.norm(difference) < 0.1 * np.linalg.norm(samples)
