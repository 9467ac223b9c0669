"""Which earthquakes a receiver is told of, and when it is told again."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from rtpol._core.results.earthquake import Earthquake, Kind, Status
from rtpol._core.settings import Settings
from rtpol._earthquakes.geometry import distance_azimuth, turn_deg
from rtpol._formats.payloads import to_plain
from rtpol._formats.summaries import describe_earthquake, size_of, stations_of

Reason = Literal["new", "changed", "withdrawn", "reinstated"]

# What counts as a large change.
_MAGNITUDE_STEP, _MOVE_KM, _TURN_DEG = 0.5, 30.0, 30.0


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
    """What a notification said of an earthquake."""

    is_withdrawn: bool
    magnitude: float | None
    latitude: float | None
    longitude: float | None
    back_azimuth_deg: float | None


class Summary(NamedTuple):
    """As much of a revision as the rules and the text need. It is small, however many arrivals there are."""

    id: str
    revision: int
    status: Status
    kind: Kind
    time_s: float
    facts: Told
    stations: int
    nearest_km: float | None
    headline: str
    description: str

    @classmethod
    def of(cls, one: Earthquake) -> Self:
        """Numbers are as published, so a revision gives the same summary after it has been stored."""
        plain = to_plain(one)
        arrivals = plain["arrivals"]
        return cls(
            id=one.id,
            revision=one.revision,
            status=one.status,
            kind=one.kind,
            time_s=one.time.timestamp(),
            facts=Told(one.status == "withdrawn", *(plain[name] for name in Told._fields[1:])),
            stations=len(stations_of(arrival["sensor"] for arrival in arrivals)),
            nearest_km=min((km for arrival in arrivals if (km := arrival["distance_km"]) is not None), default=None),
            headline="distant" if one.kind == "distant" else ", ".join(filter(None, (size_of(plain), one.region))),
            description=describe_earthquake(plain),
        )

    @property
    def size(self) -> tuple[float, int]:
        return self.facts.magnitude or 0.0, self.stations


def reason_to_tell(settings: NotificationSettings, one: Summary, told: Told | None) -> Reason | None:
    """Whoever was told of an earthquake hears what becomes of it, whatever the conditions."""
    if told is None:
        return "new" if is_wanted(settings, one) else None
    if not differs(told, one.facts):
        return None
    return "withdrawn" if one.status == "withdrawn" else "reinstated" if told.is_withdrawn else "changed"


def distance_km(settings: NotificationSettings, one: Summary) -> float | None:
    if settings.near and one.facts.latitude is not None and one.facts.longitude is not None:
        return float(distance_azimuth(*settings.near, one.facts.latitude, one.facts.longitude)[0])
    return one.nearest_km


def differs(old: Told, new: Told) -> bool:
    """Whether the change is large enough to tell."""
    if old.is_withdrawn or new.is_withdrawn:
        return old.is_withdrawn != new.is_withdrawn
    if new.magnitude is not None and (
        old.magnitude is None or round(abs(new.magnitude - old.magnitude), 2) >= _MAGNITUDE_STEP
    ):
        return True
    if old.back_azimuth_deg is not None and new.back_azimuth_deg is not None:
        return abs(float(turn_deg(new.back_azimuth_deg - old.back_azimuth_deg))) >= _TURN_DEG
    if old.latitude is None or old.longitude is None or new.latitude is None or new.longitude is None:
        return (old.latitude is None) != (new.latitude is None)
    return float(distance_azimuth(old.latitude, old.longitude, new.latitude, new.longitude)[0]) >= _MOVE_KM


def is_wanted(settings: NotificationSettings, one: Summary) -> bool:
    if one.status == "withdrawn" or one.stations < settings.min_stations:
        return False
    if one.status == "preliminary" and not settings.preliminary:
        return False
    if one.kind == "distant":
        return settings.distant
    magnitude = one.facts.magnitude
    if settings.min_magnitude is not None and (magnitude is None or magnitude < settings.min_magnitude):
        return False
    return settings.max_distance_km is None or (distance_km(settings, one) or 0.0) <= settings.max_distance_km
