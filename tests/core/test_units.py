import pytest

from rtpol._core.sensors.units import in_si

SPELLINGS = {
    ("m", 1): ["M", "meters"],
    ("m/s", 1): ["M/S", "m/sec", " m / s ", "m s-1", "m*s^-1", "metres per second", "M/S (velocity)"],
    ("m/s**2", 1): ["M/S**2", "M/S/S", "m/s^2", "m/s2", "m/sec/sec", "M/(S**2)", "m/s²", "m/sec**2", "m.s-2"],
    ("m/s", 1e-9): ["nm/s", "NM/SEC", "nanometers/second"],
    ("m/s", 1e-6): ["um/s", "µm/s", "microns/sec"],
    ("m/s**2", 0.01): ["cm/s**2", "Gal"],
    ("m/s**2", 9.80665): ["g"],
    ("counts", 1): ["COUNT", "counts"],
    ("pa", 1): ["PA"],
    ("rad/s", 1): ["rad/s"],
    ("unknown", 1): [None, " "],
}


@pytest.mark.parametrize(("meaning", "spellings"), SPELLINGS.items())
def test_units_as_inventories_spell_them(meaning, spellings):
    assert list(map(in_si, spellings)) == [meaning] * len(spellings)
