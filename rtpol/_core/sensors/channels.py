"""Telling ground motion from a station's state of health, by the FDSN's channel codes."""

_MOTION_INSTRUMENTS = "HLNPGJXYZ"  # seismometers, accelerometers, geophones, gravimeters, rotation, and derived data
_SLOW_BANDS, _SEISMOMETERS = "LVUMRPTQ", "HLNG"
_SLOW_HZ, _FAST_HZ = 1.0, 10.0
_FAST_BANDS = "FGDCESHB"
_FAST_HEALTH = "CDEKM"  # at a high rate, another letter is more likely an older code, such as BBZ


def is_health(band: str, rate_hz: float | None = None) -> bool:
    """Whether channels of this band and instrument code hold mass positions, clocks, voltages, weather or the like.

    Digitizers also report their health under codes such as GLA, GPL and VPB, which only the low rate gives away.
    """
    if len(band) != 2:
        return False
    if band[1] not in _MOTION_INSTRUMENTS:
        fast = band[0] in _FAST_BANDS if rate_hz is None else rate_hz >= _FAST_HZ
        return band[1] in _FAST_HEALTH or not fast
    return rate_hz is not None and rate_hz <= _SLOW_HZ and not (band[0] in _SLOW_BANDS and band[1] in _SEISMOMETERS)
