import itertools
import json
import re
import socket
import subprocess

import obspy
import pytest

from tests.support import quakes
from tests.support.checks import SHORT, assert_same_waveforms, detected, filtered, rtpol
from tests.support.relay import Relay
from tests.support.rig import MOSQUITTO, RTPOL, Process, Rig, wait_for


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    stream = quakes.network()
    return stream, quakes.save(stream, tmp_path_factory.mktemp("data") / "network.mseed")


def publish(folder, recording, layouts):
    """Run one daemon for each (tables, arguments) over the recording. Return what a subscriber heard, and a daemon."""
    stream, path = recording
    rig = Rig(folder)
    try:
        broker = rig.mosquitto() if MOSQUITTO else pytest.skip("Mosquitto is not installed")
        heard, server = rig.subscriber(broker.port), rig.replay([path], "--speed", "0")
        daemons = []
        for number, (tables, arguments) in enumerate(layouts):
            daemons.append(rig.daemon(server, broker, SHORT | tables, f"daemon{number}", arguments).start())
            wait_for(lambda: len(heard.json("status")) == len(daemons), "its greeting")
        wait_for(lambda: sum(len(daemon.stations()) for daemon in daemons) == 5, "all sensors")
        for daemon in daemons:
            daemon.wait_until_fed({name: quakes.ends_s(stream)[name] for name in daemon.stations()})
        wait_for(lambda: any(len(event["stations"]) == 5 for event in heard.json("event")), "the event")
        first = daemons[0]
        first.seen = {"metrics": first.metrics(), "ready": first.get("/readyz"), "health": first.get("/healthz")}
        first.seen |= {"triggers": json.loads(first.get("/api/triggers")[1]), "stations": first.stations()}
        assert [daemon.terminate() for daemon in daemons] == [0] * len(daemons)
        heard.wait_until_offline(len(daemons))
        return heard, first
    finally:
        rig.close()


@pytest.fixture(scope="module")
def single(tmp_path_factory, recording):
    return publish(tmp_path_factory.mktemp("single"), recording, [({}, ())])


@pytest.mark.parametrize("name", ["du", "covariance"])
def test_published_waveforms_equal_the_filter_commands(single, recording, name):
    heard, daemon = single
    assert_same_waveforms(heard.waveforms(name), filtered(recording[1], daemon.config, name))
    assert [len(trace) for trace in heard.waveforms(name)] == [9000] * 15
    assert all(len(payload) % 512 == 0 for payload in heard.payloads(f"waveform/{name}/XX/S0/00/BH"))


def test_the_earthquake_triggers_as_the_detect_command_says(single, recording):
    triggers = single[0].last_revisions()
    assert triggers == detected(recording[1])
    for station, trigger in enumerate(sorted(triggers.values(), key=lambda t: t["time"])):
        assert (trigger["sensor"], trigger["phase"]) == (f"XX.S{station}.00.BH", "P")
        assert obspy.UTCDateTime(trigger["time"]) - quakes.START == pytest.approx(100 + 0.7 * station, abs=0.1)
        assert trigger["back_azimuth_deg"] == pytest.approx(quakes.back_azimuth(station), abs=5)
    assert len(triggers) == 5


def test_one_event_lists_the_triggers(single):
    (event,) = single[0].json("event")
    assert {trigger["id"] for trigger in event["triggers"]} == set(single[0].last_revisions())


def test_states_polarization_and_status_are_published(single):
    heard, daemon = single
    assert heard.json("station/XX/S1/00/BH")[-1]["state"] == "running"
    assert len(heard.json("polarization/XX/S1/00/BH")) == 17
    assert [status["status"] for status in heard.json("status")] == ["online", "offline"]
    assert "Traceback" not in daemon.log()


def test_http_tells_the_same_story(single, recording):
    seen = single[1].seen

    def total(name, **labels):
        return sum(s.value for s in seen["metrics"] if s.name == f"rtpol_{name}" and labels.items() <= s.labels.items())

    assert (seen["ready"][0], seen["health"][0]) == (200, 200)
    assert {trigger["id"] for trigger in seen["triggers"]} == set(single[0].last_revisions())
    assert total("records_total") == recording[1].stat().st_size / 512
    assert total("triggers_total", detector="local", phase="P") == total("sensors", state="running") == 5
    assert total("last_sample_timestamp_seconds", sensor="XX.S0.00.BH") == pytest.approx(
        quakes.START.timestamp + 179.98
    )
    assert total("filter_lookahead_seconds", filter="du") == pytest.approx(16, abs=0.1)
    assert total("feed_delay_seconds", sensor="XX.S0.00.BH") > 86_400 > total("compute_seconds_total") > 0
    assert 30 < total("noise_rms", sensor="XX.S0.00.BH") < 120
    assert total("gaps_total") == total("dropped_records_total") == 0


LAYOUTS = {"two workers": [({"workers": 2}, ())], "two shards": [({}, ("--shard", f"{n}/2")) for n in range(2)]}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_more_processes_publish_the_same_as_one(single, recording, layout, tmp_path):
    heard, daemon = publish(tmp_path, recording, layout)
    for name in SHORT["filters"]:
        assert_same_waveforms(heard.waveforms(name), single[0].waveforms(name))
    assert sorted(heard.payloads("trigger")) == sorted(single[0].payloads("trigger"))
    assert [event["triggers"] for event in heard.last_revisions("event").values()] == [
        single[0].json("event")[0]["triggers"]
    ]
    busy = {s.labels["worker"] for s in daemon.seen["metrics"] if s.name == "rtpol_compute_seconds_total" and s.value}
    assert len(busy) == 2 or 0 < len(daemon.seen["stations"]) < 5


def test_a_damaged_record_is_counted_and_costs_one_station_one_gap(rig, recording):
    stream, path = recording
    relay, sightings = rig.add(Relay(rig.replay([path], "--speed", "0").port)), itertools.count()

    def spoil(data):
        spoilt = bytearray(data)
        for header in re.finditer(b"S0   00BHZXX", data[:-200]):
            spoilt[header.start() + 195] ^= next(sightings) == 5
        return spoilt

    relay.spoil = spoil
    daemon = rig.daemon(relay, None, SHORT).start()
    daemon.wait_until_fed(quakes.ends_s(stream))
    assert daemon.metric("rtpol_dropped_records_total", reason="damaged") == 1
    assert [station["gaps"] for station in daemon.stations().values()] == [1, 0, 0, 0, 0]


def test_check_and_watch_against_the_embedded_broker(rig, recording, tmp_path):
    path = recording[1]
    server = rig.replay([path], "--speed", "0", start=False)
    daemon = rig.daemon(server, None, SHORT).start()
    refused = rtpol("check", "-c", daemon.config, "--connect")
    assert (refused.returncode, f"127.0.0.1:{server.port}" in refused.stderr) == (1, True)
    command = [*RTPOL, "watch", daemon.tables["mqtt"]["url"], "--save", tmp_path / "sds"]
    watch = rig.add(Process(command, None, tmp_path / "watch.log")).start(wait=False)
    wait_for(lambda: "is online" in watch.log(), watch.log)
    server.start()
    report = rtpol("check", "-c", daemon.config, "--connect", check=True).stdout
    assert "XX.S4.00.BH      ZNE" in report
    assert next(line for line in report.splitlines() if line.startswith("filter du")).split()[-1] == "16"
    wait_for(lambda: "5 stations" in watch.log(), watch.log)
    assert watch.terminate() == 0
    saved = obspy.read(tmp_path / "sds/2024/XX/S0/BHZ.D/XX.S0.CO.BHZ.D.2024.061")[0]
    expected = filtered(path, daemon.config, "covariance").select(id=saved.id)
    assert_same_waveforms([saved], expected.slice(None, saved.stats.endtime))


@pytest.mark.parametrize("table", ["http", "mqtt"])
def test_a_port_in_use_is_one_clear_message(rig, table):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        clash = {"http": {"listen": address}, "mqtt": {"url": f"embedded://{address}"}}
        result = rtpol("run", "-c", rig.daemon(rig.replay([], start=False), None, {table: clash[table]}).config)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert f"cannot listen on {address}: the port is in use" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "-c", "nowhere.toml"], "nowhere.toml"),
        (["run", "--shard", "2/2"], "--shard"),
        (["demo", "--http", "a:b"], "HOST:PORT"),
        (["watch", "http://x"], "mqtt://"),
    ],
)
def test_bad_usage_is_one_clear_message(arguments, message):
    result = rtpol(*arguments)
    assert (result.returncode, result.stderr.count("\n"), message in result.stderr) == (2, 1, True)


def test_help_imports_nothing_heavy():
    result = subprocess.run([RTPOL[0], "-X", "importtime", *RTPOL[1:], "--help"], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "obspy", "pydantic", "aiohttp"}
