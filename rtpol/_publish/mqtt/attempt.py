"""What a client asks of a broker when it connects, and what it settles for."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

_NO_SUCH_VERSION, _NO_RETAIN, _NO_SUCH_QOS = 0x84, 0x9A, 0x9B
_NEVER_EXPIRES = 2**32 - 1
_MOST_RECEIVED = 65_535  # unacknowledged; Mosquitto would otherwise send 20, queue 1,000 and drop the rest


class RefusedError(aiomqtt.MqttError):
    """The broker turned the connection down. Without a reason code, it hung up or did not answer."""

    def __init__(self, reason: ReasonCode | None) -> None:
        super().__init__(f"the broker refused the connection: {reason}" if reason else "the broker hung up at once")
        self.code = reason.value if reason else None


class Attempt(NamedTuple):
    version: aiomqtt.ProtocolVersion
    will: aiomqtt.Will | None
    keep_session: bool
    greedy: bool  # whether it asks to be sent many messages ahead

    @property
    def is_version_5(self) -> bool:
        return self.version == aiomqtt.ProtocolVersion.V5

    def options(self) -> dict[str, Any]:
        """For aiomqtt's client."""
        options: dict[str, Any] = {"protocol": self.version, "will": self.will}
        if not self.is_version_5:
            return options | {"clean_session": not self.keep_session}
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        if self.greedy:
            properties.ReceiveMaximum = _MOST_RECEIVED
        if self.keep_session:
            properties.SessionExpiryInterval = _NEVER_EXPIRES
        return options | {"clean_start": not self.keep_session, "properties": properties}

    def after(self, refusal: RefusedError) -> Self:
        """A more modest attempt. Raise the refusal if none would help."""
        if self.is_version_5 and refusal.code in (_NO_SUCH_VERSION, None):
            return self._replace(version=aiomqtt.ProtocolVersion.V311)
        if self.will and self.will.retain and refusal.code in (_NO_RETAIN, None):
            return self._replace(will=replace(self.will, retain=False))
        if self.will and self.will.qos and refusal.code == _NO_SUCH_QOS:
            return self._replace(will=replace(self.will, qos=0))
        raise refusal
