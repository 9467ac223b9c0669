"""A TCP relay on loopback that can spoil what passes through it."""

import socket
import threading
import time
from contextlib import suppress


class Relay:
    """Each attribute may be changed while it runs."""

    def __init__(self, target_port):
        self.spoil = lambda data: data  # what the server sends
        self.cut_after_bytes = None  # from the server, on each connection
        self.upstream_bytes_per_s = None
        self.refuses_mqtt_5 = False  # as a broker of version 3.1.1 does
        self.hang_ups = 0  # connections that are closed at once, as by a proxy whose server is not up yet
        self.connections = 0
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def kill(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError), socket.create_connection(self._target) as server:
            self.connections += 1
            if self.connections <= self.hang_ups:
                return
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._upstream, args=(client, server), daemon=True).start()
            try:
                self._downstream(server, client)
            finally:
                client.shutdown(socket.SHUT_RDWR)

    def _upstream(self, client, server):
        with suppress(OSError):
            if self.refuses_mqtt_5 and b"MQTT\x05" in client.recv(16, socket.MSG_PEEK):
                client.recv(4096)
                client.sendall(b"\x20\x02\x00\x01")
                server.shutdown(socket.SHUT_RDWR)
            for data in self._requests(client):
                server.sendall(data)
                if self.upstream_bytes_per_s:
                    time.sleep(len(data) / self.upstream_bytes_per_s)
            server.shutdown(socket.SHUT_RDWR)

    def _requests(self, client):
        return iter(lambda: client.recv(4096), b"")

    def _downstream(self, server, client):
        left = self.cut_after_bytes or 2**62
        while left > 0 and (data := server.recv(65_536)):
            client.sendall(self.spoil(data)[:left])
            left -= len(data)
