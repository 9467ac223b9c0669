"""`--rename OLD=NEW`: new codes for channels whose files give odd ones."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

from rtpol._core.errors import SettingsError

_CHANNEL = 3
_COMPONENTS = "ZNEUVWXYRT0123456789"  # alone, these never stand for a station or network of that name
_BARE_ORDER = (_CHANNEL, 1, 0, 2)  # a bare code is the channel's, or else the station's, network's or location's


class Codes(NamedTuple):
    """As a file gives them, so not yet fit for a sensor's name."""

    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)


class Renames:
    """Each rule looks at the original codes, so that two can swap. Of two that change one code, the first wins."""

    def __init__(self, rules: Iterable[str] | None = None) -> None:
        self._rules = {rule: _parse(rule) for rule in rules or ()}
        self._used: set[str] = set()

    def apply(self, given: Codes) -> Codes:
        codes = Codes(*(code.strip().upper() for code in given))
        changes: dict[int, str] = {}
        for rule, (old, new) in self._rules.items():
            if (found := _changes(old, new, codes)) is not None:
                self._used.add(rule)
                changes = found | changes
        return Codes(*(changes.get(place, code) for place, code in enumerate(given)))

    def unused(self) -> list[str]:
        return [rule for rule in self._rules if rule not in self._used]


def _parse(rule: str) -> tuple[str, list[str]]:
    old, sign, text = (part.strip().upper() for part in rule.rpartition("="))
    new = ["" if code == "--" else code for code in text.split(".")]
    if not (old and sign and text) or len(new) > 4 or old.count(".") < len(new) - 1:
        raise SettingsError(f"--rename takes OLD=NEW, such as EHU=EHZ or '*.1..*=XX.ONE..*'; found {rule!r:.80}")
    return old.replace(".--.", ".."), new


def _changes(old: str, new: list[str], codes: Codes) -> dict[int, str] | None:
    """The new codes by their place, or None if the rule does not match."""
    if len(new) > 1:  # NET.STA, and so on up to NET.STA.LOC.CHA
        name = ".".join(codes[: len(new)])
        if not _matches(name, old):
            if len(new) <= _CHANNEL or len(new[_CHANNEL]) != 2 or not fnmatchcase(name, old + "?"):
                return None
            new = [*new[:_CHANNEL], new[_CHANNEL] + "?"]  # a sensor's name stands for its channels
        return {place: _filled(code, codes[place]) for place, code in enumerate(new) if code != "*"}
    if len(old) == 1 and old.isalnum() and (codes.channel[-1:] == old or old in _COMPONENTS):
        band = codes.channel[:-1] if len(new[0]) == 1 else ""
        return {_CHANNEL: band + _filled(new[0], codes.channel)} if codes.channel[-1:] == old else None
    places = (place for place in _BARE_ORDER if _matches(codes[place], "" if old == "--" else old))
    return next(({place: _filled(new[0], codes[place])} for place in places), None)


def _matches(code: str, pattern: str) -> bool:
    return code == pattern or fnmatchcase(code, pattern)


def _filled(new: str, old: str) -> str:
    """`*` keeps the old code, and `?` the character at that place from its end."""
    kept = (old[at : at + 1 or None] if letter == "?" else letter for at, letter in enumerate(new, -len(new)))
    return "".join(kept).replace("*", old)
