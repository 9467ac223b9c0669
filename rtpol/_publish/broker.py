"""An MQTT broker's address, and what it takes to connect to it."""

import ssl
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from rtpol._core.address import Address
from rtpol._core.errors import SettingsError

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443, "embedded": 1883}


class BrokerUrl(NamedTuple):
    scheme: str
    address: Address
    path: str  # for WebSockets

    @classmethod
    def parse(cls, text: str) -> Self:
        if "@" in text:  # never repeat it: it may hold a password
            raise SettingsError(
                "the URL must not hold a user or password; set username, and password_env or password_file"
            )
        scheme, separator, rest = text.strip().partition("://")
        if not separator or scheme.lower() not in _PORTS:
            raise SettingsError(f"{text!r:.80} must start with one of {', '.join(f'{s}://' for s in _PORTS)}")
        place, _, path = rest.partition("/")
        return cls(scheme.lower(), Address.parse(place or "127.0.0.1", _PORTS[scheme.lower()]), f"/{path or 'mqtt'}")

    @property
    def uses_tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def uses_websockets(self) -> bool:
        return self.scheme in ("ws", "wss")

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}{self.path if self.uses_websockets else ''}"


@dataclass(frozen=True)
class Broker:
    url: BrokerUrl
    timeout_s: float = 10.0
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
