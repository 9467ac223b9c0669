"""A relay that reads MQTT, so that Mosquitto behind it acts as stricter brokers do."""

import math
import socket
from contextlib import suppress

from tests.support.relay import Relay

_CONNECT, _CONNACK, _PUBLISH, _SUBSCRIBE, _PINGREQ = 1, 2, 3, 8, 12
_SERVER_KEEP_ALIVE = b"\x13"


class MqttRelay(Relay):
    """It denies as RabbitMQ does: it closes the connection, with no answer and no reason."""

    def __init__(self, target_port):
        self.denied_topics = ()  # prefixes
        self.denials_left = math.inf
        self.denies_subscribing = False
        self.most_connections = math.inf  # with different client ids
        self.keepalive_s = None  # to be set in version 5's CONNACK
        self.published = []  # topics, denied or not
        self.pings = 0
        self._identifiers = set()
        super().__init__(target_port)
        self.spoil = self._set_keepalive

    def _requests(self, client):
        with client.makefile("rb") as incoming:
            while header := incoming.read(2):
                while header[-1] & 128:
                    header += incoming.read(1) or b"\0"
                body = incoming.read(sum((byte & 127) << 7 * place for place, byte in enumerate(header[1:])))
                if not self._allows(header[0] >> 4, body):
                    with suppress(OSError):
                        client.shutdown(socket.SHUT_RDWR)
                    return
                yield header + body

    def _allows(self, kind, body):
        if kind == _CONNECT:
            identifier = _text(body[11 + body[10] :] if body[6] == 5 else body[10:])
            if len(self._identifiers) < self.most_connections:
                self._identifiers.add(identifier)
            return identifier in self._identifiers
        if kind == _PUBLISH:
            self.published.append(topic := _text(body))
            is_denied = topic.startswith(self.denied_topics) and self.denials_left > 0
            self.denials_left -= is_denied
            return not is_denied
        self.pings += kind == _PINGREQ
        return not (kind == _SUBSCRIBE and self.denies_subscribing)

    def _set_keepalive(self, data):
        if self.keepalive_s is None or data[0] >> 4 != _CONNACK:
            return data
        return b"\x20\x06\x00\x00\x03" + _SERVER_KEEP_ALIVE + self.keepalive_s.to_bytes(2)


def _text(data):
    return data[2 : 2 + int.from_bytes(data[:2])].decode()
