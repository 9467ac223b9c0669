"""Codes that files may have and SeedLink cannot carry."""

from collections.abc import Collection

from rtpol._core.sensors.record import SensorId

_TEST_NETWORK = "XX"


def servable(sensor: SensorId, taken: Collection[SensorId]) -> tuple[SensorId, str | None]:
    """The codes to serve a sensor under, and a warning if they differ or no client could ask for them."""
    served = sensor._replace(network=sensor.network or _TEST_NETWORK)
    if not sensor.station:
        fault = "it has no station code"
    elif len(sensor.band) != 2:
        fault = "its channel codes do not have three characters"
    elif "_" in str(sensor):
        fault = "its codes hold '_', which SeedLink puts between them"
    elif served == sensor:
        return sensor, None
    elif served in taken:
        fault = "it has no network code"
    else:
        return served, f"{sensor}? has no network code, and is served as {served}?; --rename gives it another"
    return sensor, f"{sensor}? will not reach a client, as {fault}; try --rename '{sensor}?=XX.STA..HH?'"
