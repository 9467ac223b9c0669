"""Flinn-Engdahl region names. They are read from ObsPy's tables without importing ObsPy, which is large."""

import functools
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from rtpol._core.types import Array

_QUADRANTS = ("ne", "nw", "se", "sw")
_SMALL_WORDS = re.compile(r"(?<= )(Of|The|And|Del|De|Da)(?= )|'S\b")


def region_name(latitude: float, longitude: float) -> str:
    names, quadrants = _tables()
    row = quadrants[2 * (latitude < 0) + (-180 < longitude < 0)][int(abs(latitude))]
    number = int(row[row[:, 0] <= abs(longitude)][-1, 1])
    return names[number - 1]


@functools.cache
def _tables() -> tuple[list[str], list[list[Array]]]:
    """The names; and for each quadrant and whole degree of latitude, rows of a first longitude and a region."""
    package = find_spec("obspy")
    assert package and package.origin
    folder = Path(package.origin).parent / "geodetics" / "data"

    def numbers(name: str) -> Array:
        return np.array((folder / name).read_text().split(), dtype=int)

    counts = numbers("quadsidx.asc").reshape(len(_QUADRANTS), -1)
    quadrants = [
        np.split(numbers(f"{quadrant}sect.asc").reshape(-1, 2), np.cumsum(count)[:-1])
        for quadrant, count in zip(_QUADRANTS, counts, strict=True)
    ]
    names = [line.strip().title() for line in (folder / "names.asc").read_text().splitlines()]
    return [_SMALL_WORDS.sub(lambda word: word[0].lower(), name) for name in names], quadrants
