import csv
import io
import sqlite3
from contextlib import closing
from datetime import timedelta

import numpy as np
import obspy
import pytest

from rtpol._core.results.outputs import RAW
from rtpol._formats.database import StorageError
from rtpol._web.earthquakes.missing import KeptTrace
from rtpol._web.earthquakes.store import FILE_NAME, WaveformStore
from tests.support.catalogues import ORIGIN, earthquake
from tests.web.stand_in import BEFORE_S, FIRST_S, RATE_HZ, motion


@pytest.fixture
def three(daemon):
    for hours, changes in ((2, {"magnitude": 1.0}), (0, {}), (1, {"status": "withdrawn"}), (3, {"kind": "distant"})):
        daemon.announce(earthquake(id=f"e{hours}", time=ORIGIN + timedelta(hours=hours), **changes))


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ("", "e0 e2 e3"),
        ("limit=2", "e2 e3"),
        ("withdrawn=true", "e0 e1 e2 e3"),
        ("id=e1", "e1"),
        ("id=none", ""),
        ("min_magnitude=2", "e0"),
        ("start=2024-03-01T12:00:00.25Z&end=2024-03-01T14:00:00.25Z", "e0"),
    ],
)
async def test_earthquakes_can_be_selected(three, get, query, ids):
    assert [one["id"] for one in await get(f"earthquakes?{query}")] == ids.split()


async def test_each_format_opens_in_its_reader(three, get):
    events = obspy.read_events(io.BytesIO(await get("earthquakes?format=quakeml&id=e0")))
    assert (events[0].origins[0].latitude, events[0].magnitudes[0].mag) == (35.76951, 3.1)
    rows = list(csv.DictReader(io.StringIO((await get("earthquakes?format=csv")).decode())))
    assert [(row["id"], row["magnitude"]) for row in rows] == [("e0", "3.1"), ("e2", "1.0"), ("e3", "")]
    features = (await get("earthquakes?format=geojson"))["features"]
    assert features[0]["geometry"]["coordinates"] == [-117.59933, 35.76951]


async def test_the_latest_come_first_and_count_their_stations(three, get):
    found = [
        (one["id"], one["stations"], one["networks"], "arrivals" in one) for one in await get("earthquakes/latest")
    ]
    assert found == [(f"e{hours}", 4, ["XX"], False) for hours in (3, 2, 1, 0)]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("earthquakes?format=xml", 400, "quakeml"),
        ("earthquakes?start=yesterday", 400, "not a usable time"),
        ("earthquakes?min_magnitude=nan", 400, "min_magnitude"),
        ("earthquakes/section", 400, "id"),
        ("earthquakes/section?id=none", 404, "no earthquake"),
        ("earthquakes/waveforms?id=none", 404, "are kept"),
        ("lanes", 400, "sensors is required"),
        ("lanes?sensors=XX.S0..HH,XX.S1..HH&points=30000", 400, "40000"),
        (f"lanes?sensors={'XX.S0..HH,' * 32}XX.S0..HH", 400, "up to 32"),
        ("outlines?west=0&south=0&width=0&height=1", 400, "width"),
    ],
)
async def test_mistakes_are_named(get, path, status, words):
    assert words in (await get(path, status))["error"]


async def test_waveforms_are_kept_as_they_come_and_across_a_restart(daemon, get, tmp_path):
    daemon.announce(earthquake())
    daemon.feed(0, 70, [RAW, "live"])
    await daemon.archive()
    daemon.restart()
    for names, from_s, to_s in (([RAW, "live"], 70, 85), ([RAW, "live"], 85, 180), (["slow"], 0, 180)):
        daemon.feed(from_s, to_s, names)
        await daemon.archive()

    for name, location, factor in ((RAW, "", 1), ("live", "DL", 0.5), ("slow", "DU", 0.5)):
        stream = obspy.read(io.BytesIO(await get(f"earthquakes/waveforms?id=abc123&filter={name}")))
        assert len(stream) == 15  # S4 has no arrival, but is near enough to show
        (trace,) = stream.select(id=f"XX.S2.{location}.HHN")
        first = round((trace.stats.starttime.timestamp - FIRST_S) * RATE_HZ)
        assert first == (BEFORE_S - 15) * RATE_HZ
        assert trace.stats.endtime > obspy.UTCDateTime(ORIGIN) + 13.6 + 30
        np.testing.assert_array_equal(trace.data, factor * motion(2)[1, first : first + len(trace)])


async def test_a_gap_stays_a_gap(daemon, get):
    daemon.announce(earthquake())
    daemon.feed(0, 70)
    daemon.feed(75, 180)
    await daemon.archive()
    stream = obspy.read(io.BytesIO(await get("earthquakes/waveforms?id=abc123"))).select(id="XX.S0..HHZ")
    assert [gap[-1] for gap in stream.get_gaps()] == [5 * RATE_HZ]


async def test_the_section_goes_by_distance_with_the_spike_at_each_pick(daemon, get):
    daemon.announce(earthquake())
    daemon.feed(0, 180)
    await daemon.archive()
    section = await get("earthquakes/section?id=abc123&filter=live&component=2&points=500")
    assert section["filters"] == ["live", "slow"]
    for number, lane in enumerate(section["lanes"]):
        columns, spike_s = lane["columns"], ORIGIN.timestamp() + 2 * (number + 1)
        assert (lane["sensor"], lane["component"]) == (f"XX.S{number}..HH", "E")
        assert lane["distance_km"] == pytest.approx(11.1 * (number + 1), rel=0.002)
        assert max(columns["high"]) * columns["unit"] == pytest.approx(2500, abs=20)
        column_s = columns["start_s"] + np.argmax(columns["high"]) * columns["step_s"]
        assert -1e-3 < spike_s - column_s < columns["step_s"]
        assert lane["predicted_s"]["P"] == pytest.approx(spike_s - 0.05, abs=1e-3 if number < 4 else 0.6)
    assert number == 4


async def test_a_distant_one_goes_by_distance_along_its_path(daemon, get):
    daemon.announce(earthquake(kind="distant", back_azimuth_deg=300.0))
    daemon.feed(0, 180)
    await daemon.archive()
    lanes = (await get("earthquakes/section?id=abc123"))["lanes"]
    assert [lane["distance_km"] for lane in lanes] == pytest.approx([0, 5.55, 11.1, 16.65], abs=0.03)  # × cos 60°


async def test_nothing_is_kept_without_a_budget_or_of_a_withdrawn_one(daemon, tmp_path):
    daemon.feed(0, 180)
    daemon.announce(earthquake(status="withdrawn"))
    await daemon.archive()
    daemon.configure(state={"waveforms_mb": 0})
    daemon.announce(earthquake(id="other"))
    await daemon.archive()
    assert not (tmp_path / FILE_NAME).exists()
    assert not list((tmp_path / "spool").iterdir())


PIECE = KeptTrace(RAW, "XX.A..HH", 0.0, 100.0, "ZNE", bytes(120_000))


async def test_the_oldest_make_way_but_not_the_five_largest(tmp_path):
    store, budget_bytes = WaveformStore(tmp_path / FILE_NAME), 1_050_000  # room for eight
    for number in range(20):
        await store.add_raw(str(number), 5.0 if number in (1, 3, 5, 7, 9) else 2.0, [PIECE], [], budget_bytes)
    assert [number for number in range(20) if await store.read(str(number), RAW)] == [1, 3, 5, 7, 9, 17, 18, 19]
    await store.close()
    assert store.stored_bytes <= (tmp_path / FILE_NAME).stat().st_size <= budget_bytes


async def test_a_damaged_file_is_set_aside_and_a_later_releases_is_left_alone(tmp_path):
    (path := tmp_path / FILE_NAME).write_bytes(b"no database" * 1000)
    await (store := WaveformStore(path)).add_raw("a", None, [PIECE], [], 2**20)
    assert await store.read("a", RAW) == [PIECE]
    await store.close()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(StorageError, match="from a later rtpol"):
        await (store := WaveformStore(path)).add_raw("b", None, [PIECE], [], 0)
    await store.close()
    with closing(sqlite3.connect(path)) as database:
        assert (store.problem is None, database.execute("SELECT id FROM earthquakes").fetchall()) == (False, [("a",)])
