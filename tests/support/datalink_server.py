"""A DataLink server on loopback that keeps what it is sent, and misbehaves when told to."""

import socket
import threading
from contextlib import suppress
from typing import NamedTuple

from tests.support.rig import free_port


class Packet(NamedTuple):
    stream: str
    start_us: int
    end_us: int
    record: bytes


class DataLinkServer:
    """`mood` is what it does with writes, once it holds `patience` packets: accept, refuse, hang_up or freeze.

    With the mood read_only it says from the start that we may not write.
    """

    def __init__(self):
        self.port, self.mood, self.patience = free_port(), "accept", 0
        self.packets, self.connections, self.acknowledgements = [], [], 0
        self.name, self._listener = "test", None

    def start(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, args=[self._listener], daemon=True).start()
        return self

    def kill(self):
        for connection in filter(None, [self._listener, *self.connections]):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            connection.close()

    def records(self):
        return [packet.record for packet in list(self.packets)]

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                self.connections.append(connection := listener.accept()[0])
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()

    def _serve(self, connection):
        with suppress(OSError), connection, connection.makefile("rb") as incoming:
            while (lead := incoming.read(3)).startswith(b"DL"):
                command, *fields = incoming.read(lead[2]).decode().split()
                if command == "ID":
                    may_write = "" if self.mood == "read_only" else " WRITE"
                    _reply(connection, f"ID DataLink {self.name} :: DLPROTO:1.0 PACKETSIZE:512{may_write}")
                elif not self._write(connection, incoming, *fields):
                    return

    def _write(self, connection, incoming, stream, start_us, end_us, flags, size):
        """Whether the connection goes on."""
        record = incoming.read(int(size))
        mood = self.mood if len(self.packets) >= self.patience else "accept"
        if mood == "accept" and len(record) == int(size):
            self.packets.append(Packet(stream, int(start_us), int(end_us), record))
            if "A" in flags:
                self.acknowledgements += 1
                _reply(connection, f"OK {len(self.packets)} 0")
            return True
        if mood == "refuse":
            _reply(connection, "ERROR 0 15", b"stream not here")
        if mood in ("refuse", "freeze"):
            incoming.read()
        return False


def _reply(connection, header, body=b""):
    connection.sendall(b"DL" + bytes([len(header)]) + header.encode() + body)
