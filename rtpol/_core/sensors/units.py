"""The units of ground motion, however an inventory spells them."""

import re

COUNTS = "counts"

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_ACCELERATIONS = {"g": 9.80665, "gal": 1e-2, "mgal": 1e-5}  # in m/s**2

# Applied in this order, to the text in lower case and without spaces.
_SPELLINGS = (
    (r"\([a-z]{4,}\)$|[()*^.·]", ""),  # a description in brackets; operators
    ("met(er|re)s?", "m"),
    ("sec(ond)?s?", "s"),
    ("per", "/"),
    ("nano", "n"),
    ("microns?", "um"),
    ("micro|µ|μ", "u"),
    ("milli", "m"),
    ("centi", "c"),
    ("(/s(/s|s|2|²|squared)|s-2)$", "/s**2"),
    ("s-1$", "/s"),
)


def in_si(spelling: str | None) -> tuple[str, float]:
    """The unit as "m", "m/s" or "m/s**2", and how many of those make one. Any other unit stays, in lower case."""
    given = (spelling or "").strip().lower()
    text = given.replace(" ", "")
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    length, slash, time = text.partition("/")
    if length in _METRES and slash + time in ("", "/s", "/s**2"):
        return "m" + slash + time, _METRES[length]
    if text in _ACCELERATIONS:
        return "m/s**2", _ACCELERATIONS[text]
    return COUNTS if text in ("count", COUNTS) else given or "unknown", 1.0
