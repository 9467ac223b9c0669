"""From a file's codes to a sensor's name, and the --rename that would mend those that give none."""

import re
import shlex
from collections.abc import Collection, Iterator

from rtpol._core.sensors.inventory import TRIPLES
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._formats.waveforms.renames import Codes, Renames

_COMPASS = {"UD": "Z", "NS": "N", "EW": "E"}  # K-NET's channels; KiK-net adds the sensor's number
_MOST_RULES = 12
_UNNAMED = re.compile(r"TRACE\d+|FILE:.*")
_LONGEST = Codes("XX", "XXXXXXXX", "XX", "XX")  # of a suggested code, less the component


def stand_in(file_name: str, number: int, count: int) -> str:
    """For a trace without a channel code, so that --rename can give it one."""
    return f"TRACE{number}" if count > 1 else f"FILE:{file_name}"


def sensor_and_component(codes: Codes) -> tuple[SensorId, str]:
    """Or BadRecordError."""
    location, channel = codes.location, codes.channel.strip().upper()
    if channel[:2] in _COMPASS and channel[2:] in ("", "1", "2"):
        location, channel = location or channel[2:], _COMPASS[channel[:2]]
    if _UNNAMED.fullmatch(channel) or not (channel[-1:].isascii() and channel[-1:].isalnum()):
        raise BadRecordError("bad_code", "it has no channel code, such as BHZ, to tell its component")
    return SensorId.checked(codes.network, codes.station, location, channel[:-1]), channel[-1]


def is_odd_set(components: Collection[str]) -> bool:
    """Whether there are enough for a sensor, but their codes make none. From 0 up, 1, 2 and 3 are of two sensors."""
    triple = next(filter(set(components).issuperset, TRIPLES), None)
    return len(components) >= 3 and (triple is None or (triple == "123" and "0" in components))


def suggestion(odd: dict[Codes, Codes], usable: Collection[Codes]) -> str:
    """The options that would read `odd`, which maps the files' codes to their present ones, and spare `usable`."""
    targets = {given: target for given, target in _targets(odd) if target != _upper(given)}
    rules = list(dict.fromkeys(rule for given, target in targets.items() for rule in _short_rules(given, target)))
    wanted = {given: _upper(given) for given in (*usable, *odd)} | targets
    if len(rules) <= _MOST_RULES and not _achieves(rules, wanted):
        rules = [f"{_upper(given)}={target}" for given, target in targets.items()]
    if not rules:
        return f"--rename {shlex.quote(_upper(next(iter(odd))).channel + '=Z')} would make it the vertical"
    options = " ".join(f"--rename {shlex.quote(rule)}" for rule in rules[:_MOST_RULES])
    numbered = any(target.channel[-1] == "3" for target in targets.values())
    advice = " (use Z, N and E for 1, 2 and 3 where you know the directions)" * numbered
    return f"to read them, add {options}{' and so on' * (len(rules) > _MOST_RULES)}{advice}"


def _targets(odd: dict[Codes, Codes]) -> Iterator[tuple[Codes, Codes]]:
    groups: dict[Codes, list[tuple[Codes, str]]] = {}
    for given, present in odd.items():
        codes = _upper(present)
        unnamed = _UNNAMED.fullmatch(codes.channel)
        band, component = ("", "") if unnamed else (codes.channel[:-1], codes.channel[-1:])
        groups.setdefault(codes._replace(channel=band), []).append((given, component))
    for group, members in groups.items():
        members.sort(key=lambda member: member[1])
        network, station, location, band = map(_cleaned, group, map(len, _LONGEST))
        components = _components([component for _, component in members])
        if len(members) < 3 and not members[0][1]:
            continue
        for at, (given, _) in enumerate(members):
            place = f"{at // 3 + 1:02}" if len(members) > 3 and components[:4] == list("1231") else location
            yield given, Codes(network, station, place, band + components[at])


def _components(found: list[str]) -> list[str]:
    """Only a vertical beside N and E is guessed. Numbers claim no direction."""
    if all(code.isascii() and code.isalnum() for code in found) and not is_odd_set(found):
        return found
    if len(found) == 3 and {"N", "E"} < set(found):
        return [code if code in ("N", "E") else "Z" for code in found]
    return [str(at % 3 + 1) for at in range(len(found))]


def _cleaned(code: str, longest: int) -> str:
    if re.fullmatch(r"[A-Z0-9_-]{0,8}", code):
        return code
    return re.sub(r"[^A-Z0-9]", "", code)[-longest:] or "X"


def _short_rules(given: Codes, target: Codes) -> Iterator[str]:
    return (f"{old or '--'}={new or '--'}" for old, new in zip(_upper(given), target, strict=True) if old != new)


def _achieves(rules: list[str], wanted: dict[Codes, Codes]) -> bool:
    renames = Renames(rules)
    return all(_upper(renames.apply(given)) == target for given, target in wanted.items())


def _upper(codes: Codes) -> Codes:
    return Codes(*(code.strip().upper() for code in codes))
