"""Made-up earthquakes, for what stores, writes or passes them on."""

from datetime import UTC, datetime, timedelta

from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival

ORIGIN = datetime(2024, 3, 1, 12, 0, 0, 250_000, tzinfo=UTC)


def earthquake(stations=4, **changes):
    time = changes.pop("time", ORIGIN)
    arrivals = [
        EarthquakeArrival(
            sensor=f"XX.S{n}..HH",
            phase=phase,
            time=time + timedelta(seconds=(n + 1) * slowness),
            residual_s=0.05,
            distance_km=11.1195 * (n + 1),
            azimuth_deg=270.0,
            amplitude_nm=1500.0 if phase == "S" else None,
            magnitude=3.1 if phase == "S" else None,
            trigger_id=f"t{n}{phase}",
        )
        for phase, slowness in (("P", 2), ("S", 3.4))
        for n in range(stations)
    ]
    usual = {"id": "abc123", "revision": 0, "status": "final", "kind": "local", "score": 40.0, "rms_s": 0.1}
    if changes.get("kind") == "distant":
        usual |= {"back_azimuth_deg": 303.0, "slowness_s_per_deg": 5.1}
    else:
        usual |= {"latitude": 35.76951, "longitude": -117.59933, "depth_km": 8.0, "horizontal_error_km": 1.2}
        usual |= {"magnitude": 3.1, "magnitude_type": "ML", "region": "Central California", "gap_deg": 95.0}
    return Earthquake(time=time, arrivals=sorted(arrivals, key=lambda arrival: arrival.time), **usual | changes)
