"""Another picker's picks as evidence."""

import math
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.times import parse_time
from rtpol._core.types import NS
from rtpol._earthquakes.evidence import MINUTE_S
from rtpol._earthquakes.picks import LABELS, UNLABELLED, P, Pick, concentration, pick_key, trigger_pick

_LISTENING_MINUTES = 30  # before and after each of its picks, a station is taken to have been listening


def pick_evidence(given: Iterable[Any]) -> list[Pick | Reading]:
    """From objects with `sensor`, `time` and `phase`. `snr`, `back_azimuth_deg` and its error are used if present."""
    picks = [_pick(number, item) for number, item in enumerate(given, 1)]
    return [*picks, *_listening(picks)]


def _pick(number: int, item: Any) -> Pick:
    if isinstance(item, Trigger | Candidate):
        trigger = item.trigger if isinstance(item, Candidate) else item
        return trigger_pick(item, trigger.detector == "teleseismic")
    try:
        sensor, time_ns, phase = str(item.sensor).strip().upper(), parse_time(item.time), item.phase
    except AttributeError as error:
        raise DataError(f"pick {number} needs `sensor`, `time` and `phase`: {error}") from None
    except SettingsError as error:
        raise DataError(f"pick {number}: {error}") from None
    label = LABELS.get(str(phase).strip()[:1].upper(), UNLABELLED)
    back_azimuth_deg = _number(item, "back_azimuth_deg") if label == P else None
    return Pick(
        published=True,
        snr=_number(item, "snr") or 0.0,
        key=pick_key(f"{sensor} {label} {time_ns}"),
        revision=0,
        time_s=time_ns / NS,
        decided_s=time_ns / NS,
        label=label,
        long_period=False,
        back_azimuth_deg=(back_azimuth_deg or 0.0) % 360,
        concentration=0.0 if back_azimuth_deg is None else concentration(_number(item, "back_azimuth_error_deg")),
        weight=1.0,
        sensor=sensor,
        trigger_id=name if isinstance(name := getattr(item, "id", None), str) else "",
    )


def _number(item: Any, name: str) -> float | None:
    value = getattr(item, name, None)
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def _listening(picks: list[Pick]) -> Iterator[Reading]:
    """Picks do not say when a station was silent and when it was down, so that is guessed from them."""
    picked: dict[str, set[int]] = {}
    for pick in picks:
        picked.setdefault(pick.sensor, set()).add(int(pick.time_s // MINUTE_S))
    every = set().union(*picked.values())
    first, last = min(every, default=0), max(every, default=0)
    for sensor, minutes in picked.items():
        done = first - 1
        for minute in sorted(minutes):
            end = min(minute + _LISTENING_MINUTES, last)
            for own in range(max(done + 1, minute - _LISTENING_MINUTES), end + 1):
                yield Reading(sensor, own * MINUTE_S * NS, (own + 1) * MINUTE_S * NS, True, [])
            done = end
