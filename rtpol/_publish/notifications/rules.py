"""Which earthquakes a receiver is told of, when it is told again, and in what words."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from rtpol._core.results.earthquake import Earthquake
from rtpol._core.settings import Settings
from rtpol._earthquakes.geometry import distance_azimuth, turn_deg
from rtpol._formats.payloads import to_plain
from rtpol._formats.summaries import describe_earthquake, size_of, stations_of

Reason = Literal["new", "changed", "withdrawn"]

# What counts as a large change.
_MAGNITUDE_STEP, _MOVE_KM, _TURN_DEG = 0.5, 30.0, 30.0

_MARKUP = re.compile(r"[^\w ,.'°±()-]|_")  # services differ in what they take for links, mentions or emphasis
_TITLES = {"new": "Earthquake", "changed": "Earthquake revised", "withdrawn": "Earthquake withdrawn"}


class NotificationSettings(Settings):
    """A `[notifications.NAME]` table. An earthquake must meet every condition that is set."""

    url_env: str | None = None
    url_file: str | None = None
    min_magnitude: Annotated[float, Field(ge=-5, le=10)] | None = None
    min_stations: Annotated[int, Field(ge=0)] = 0
    max_distance_km: Annotated[float, Field(gt=0)] | None = None  # from `near`, or else from the nearest station
    near: tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=360)]] | None = None
    distant: bool = False
    preliminary: bool = True
    delay_s: Annotated[float, Field(ge=0, le=600)] = 10.0
    max_age_s: Annotated[float, Field(ge=60, le=86_400)] = 1800.0
    link: Annotated[str, Field(pattern=r"^https?://\S{1,500}$")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _keep_the_secret_out(cls, values: object) -> object:
        if not isinstance(values, dict):
            raise ValueError("each receiver needs a table of its own: write [notifications.NAME]")
        if "url" in values:
            raise ValueError("the URL is a secret: put it in a variable named by url_env, or a file named by url_file")
        return values

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.url_env or self.url_file):
            raise ValueError("it needs url_env or url_file")
        if self.near and self.max_distance_km is None:
            raise ValueError("near needs max_distance_km")
        return self


class Told(NamedTuple):
    """What a receiver last heard of an earthquake."""

    is_withdrawn: bool
    magnitude: float | None
    latitude: float | None
    longitude: float | None
    back_azimuth_deg: float | None

    @classmethod
    def of(cls, one: Earthquake) -> Self:
        return cls(one.status == "withdrawn", one.magnitude, one.latitude, one.longitude, one.back_azimuth_deg)


def reason_to_tell(settings: NotificationSettings, one: Earthquake, told: Told | None, now_s: float) -> Reason | None:
    """Whoever was told of an earthquake hears of its large changes and its withdrawal, whatever the conditions."""
    if told is None or told.is_withdrawn:
        is_recent = abs(now_s - one.time.timestamp()) <= settings.max_age_s
        return "new" if is_recent and one.status != "withdrawn" and _is_wanted(settings, one) else None
    if one.status == "withdrawn":
        return "withdrawn"
    return "changed" if _differs(told, Told.of(one)) else None


def wording(settings: NotificationSettings, one: Earthquake, reason: Reason) -> tuple[str, str]:
    """The title and the body, as plain text."""
    plain = to_plain(one)
    headline = "distant" if one.kind == "distant" else ", ".join(filter(None, (size_of(plain), one.region)))
    verdict = (
        "It was false, or is part of another earthquake." if reason == "withdrawn" else f"Automatic, {one.status}."
    )
    lines = [f"{one.time:%Y-%m-%d %H:%M:%S} UTC", _MARKUP.sub(" ", describe_earthquake(plain)), verdict]
    if settings.near and (away_km := _distance_km(settings, one)) is not None:
        lines.insert(2, f"{away_km:.0f} km away")
    if settings.link:
        lines.append(settings.link.replace("{id}", one.id))
    return f"{_TITLES[reason]}: {_MARKUP.sub(' ', headline)}", "\n".join(lines)


def _is_wanted(settings: NotificationSettings, one: Earthquake) -> bool:
    if len(stations_of(arrival.sensor for arrival in one.arrivals)) < settings.min_stations:
        return False
    if one.status == "preliminary" and not settings.preliminary:
        return False
    if one.kind == "distant":
        return settings.distant
    if settings.min_magnitude is not None and (one.magnitude is None or one.magnitude < settings.min_magnitude):
        return False
    return settings.max_distance_km is None or (_distance_km(settings, one) or 0.0) <= settings.max_distance_km


def _distance_km(settings: NotificationSettings, one: Earthquake) -> float | None:
    if settings.near and one.latitude is not None and one.longitude is not None:
        return float(distance_azimuth(*settings.near, one.latitude, one.longitude)[0])
    return min((arrival.distance_km for arrival in one.arrivals if arrival.distance_km is not None), default=None)


def _differs(old: Told, new: Told) -> bool:
    if new.magnitude is not None and (
        old.magnitude is None or round(abs(new.magnitude - old.magnitude), 2) >= _MAGNITUDE_STEP
    ):
        return True
    if old.back_azimuth_deg is not None and new.back_azimuth_deg is not None:
        return abs(float(turn_deg(new.back_azimuth_deg - old.back_azimuth_deg))) >= _TURN_DEG
    if old.latitude is None or old.longitude is None or new.latitude is None or new.longitude is None:
        return (old.latitude is None) != (new.latitude is None)
    return float(distance_azimuth(old.latitude, old.longitude, new.latitude, new.longitude)[0]) >= _MOVE_KM
