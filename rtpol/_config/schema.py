"""The tables of config.toml. docs/reference/configuration.md describes each setting."""

import re
import socket
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from rtpol._core.address import Address
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.settings import Seconds, Settings
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._publish.broker import BrokerUrl
from rtpol._publish.notifications.rules import NotificationSettings

SEEDLINK_PORT, SEEDLINK_TLS_PORT, DATALINK_PORT, HTTP_PORT = 18000, 18500, 16000, 9470

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


def checked_name(text: str) -> str:
    if not _NAME.fullmatch(text):
        raise ValueError(
            f"{text!r:.80} must be 1 to 64 letters, digits, '_', '.' or '-', starting with a letter or digit"
        )
    return text


def _prefix(text: str) -> str:
    return "/".join(map(checked_name, text.strip().strip("/").split("/")))


def _location(text: str) -> str:
    code = text.strip().upper().replace("--", "")
    if not re.fullmatch(r"[A-Z0-9]{0,2}", code):
        raise ValueError(f"a location code is up to two letters or digits, found {text!r:.40}")
    return code


def _address(text: str) -> str:
    Address.parse(text, SEEDLINK_PORT)
    return text


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _workers(value: Any) -> Any:
    if value != "auto" and not (type(value) is int and 1 <= value <= 256):
        raise ValueError(f'must be "auto" or a whole number from 1 to 256, found {value!r:.40}')
    return value


def _url(text: str) -> str:
    BrokerUrl.parse(text)
    return text


def _host_name() -> str:
    return re.sub(r"[^A-Za-z0-9-]", "", socket.gethostname().split(".")[0]).lstrip("-")[:48] or "rtpol"


Name = Annotated[str, AfterValidator(checked_name)]
Location = Annotated[str, AfterValidator(_location)]
HostPort = Annotated[str, AfterValidator(_address)]
Stream = Annotated[str, AfterValidator(lambda text: str(StreamPattern.parse(text)))]
Streams = Annotated[tuple[Stream, ...], BeforeValidator(_listed), Field(min_length=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Pause = Annotated[float, Field(ge=0, le=3600)]


class Secured(Settings):
    """What it takes to reach a server that wants TLS or a password."""

    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    verify: bool = True
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None


class SourceTable(Secured):
    seedlink: HostPort
    streams: Streams
    inventory: Names | None = None
    inventory_refresh_s: Annotated[float, Field(ge=1, le=604_800)] = 3600.0
    protocol: Literal["auto", 3, 4] = "auto"
    tls: bool | None = None
    start: datetime | str | None = None
    timeout_s: Seconds = 30.0
    keepalive_s: Seconds = 30.0
    stall_s: Seconds = 300.0

    @property
    def address(self) -> Address:
        return Address.parse(self.seedlink, SEEDLINK_TLS_PORT if self.tls else SEEDLINK_PORT)

    @property
    def uses_tls(self) -> bool:
        implied = self.address.port == SEEDLINK_TLS_PORT or bool(self.ca_file or self.cert_file)
        return implied if self.tls is None else self.tls


class MqttTable(Secured):
    url: Annotated[str, AfterValidator(_url)] = "mqtt://127.0.0.1:1883"
    prefix: Annotated[str, AfterValidator(_prefix)] = "rtpol"
    instance: Name = Field(default_factory=_host_name)
    waveform_qos: Literal[0, 1, 2] = 1
    waveform_json_hz: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    usgs_picks: bool = False
    polarization_interval_s: Pause = 10.0
    polarization_window_s: Annotated[float, Field(gt=0, le=120)] = 2.0
    timeout_s: Seconds = 10.0
    resend_s: Annotated[float, Field(ge=0, le=300)] = 5.0


class DataLinkTable(Settings):
    server: HostPort
    filters: Names | None = None
    timeout_s: Seconds = 10.0

    @property
    def address(self) -> Address:
        return Address.parse(self.server, DATALINK_PORT)


class HttpTable(Settings):
    listen: HostPort = f"127.0.0.1:{HTTP_PORT}"
    token_env: str | None = None
    token_file: str | None = None
    allowed_hosts: Names = ()
    history_mb: Annotated[float, Field(ge=0, le=100_000)] = 128.0
    network_labels: dict[str, Annotated[str, Field(min_length=1, max_length=40)]] = Field(default_factory=dict)


class StateTable(Settings):
    directory: Annotated[str, Field(min_length=1)] = "state"
    checkpoint_s: Annotated[float, Field(ge=0.1, le=3600)] = 300.0
    outbox_mb: Annotated[float, Field(gt=0, le=1e7)] = 1024.0
    evidence_mb: Annotated[float, Field(ge=16, le=1e7)] = 1024.0
    waveforms_mb: Annotated[float, Field(ge=0, le=1e7)] = 512.0
    spool_mb: Annotated[float, Field(gt=0, le=1e7)] = 3072.0


class SensorsTable(Settings):
    limit: Annotated[int, Field(ge=1, le=100_000)] = 5000
    stale_s: Seconds = 120.0
    buffer_s: Annotated[float, Field(ge=1, le=7200)] = 600.0
    reorder_s: Annotated[float, Field(ge=0, le=120)] = 5.0
    batch_s: Annotated[float, Field(ge=0, le=30)] = 0.4


class EventsTable(Settings):
    wait_s: Pause = 5.0


class LogTable(Settings):
    format: Literal["plain", "json"] = "plain"
    level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(lambda v: str(v).lower())] = "info"


class FilterTable(Settings):
    """The keys that every filter has. The rest of its table is the method's."""

    method: str
    input: str | None = None
    streams: Streams | None = None
    location: Location | None = None
    locations: dict[str, Location] = Field(default_factory=dict)


class TriggerTable(Settings):
    """The keys that every trigger has. The rest of its table overrides the preset."""

    preset: str = "local"
    streams: Streams | None = None
    event_stations: Annotated[int, Field(ge=0)] = 4
    event_window_s: Annotated[float, Field(gt=0, le=3600)] | None = None


class Tables(Settings):
    workers: Annotated[Literal["auto"] | int, BeforeValidator(_workers)] = "auto"
    sources: tuple[SourceTable, ...] = ()
    mqtt: MqttTable = Field(default_factory=MqttTable)
    datalink: DataLinkTable | None = None
    http: HttpTable = Field(default_factory=HttpTable)
    state: StateTable = Field(default_factory=StateTable)
    sensors: SensorsTable = Field(default_factory=SensorsTable)
    events: EventsTable = Field(default_factory=EventsTable)
    earthquakes: EarthquakeSettings = Field(default_factory=EarthquakeSettings)
    notifications: Annotated[dict[Name, NotificationSettings], Field(max_length=32)] = Field(default_factory=dict)
    log: LogTable = Field(default_factory=LogTable)
    filters: dict[str, dict[str, Any]] | None = None
    triggers: dict[str, dict[str, Any]] | None = None
