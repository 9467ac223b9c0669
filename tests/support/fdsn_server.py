"""An FDSN station service on loopback, written from the specification."""

import io
import threading
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import obspy

QUERY = "/fdsnws/station/1/query"


class StationServer:
    """`answer`, if set, is called with the handler and the selections, and may reply in the service's place."""

    def __init__(self, *documents):
        self.serve(*documents)
        self.requests, self.answer = [], None
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), type("Handler", (_Handler,), {"service": self}))
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def serve(self, *documents):
        self.inventory = sum((obspy.read_inventory(io.BytesIO(text.encode())) for text in documents), obspy.Inventory())

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def document(self, selections, level):
        chosen = self.inventory.copy()
        for network in chosen:
            for station in network:
                codes = (network.code, station.code)
                station.channels = [
                    c for c in station if _selected(selections, *codes, c.location_code or "--", c.code)
                ]
            network.stations = [station for station in network if station.channels]
        if not chosen.get_contents()["channels"]:
            return b""
        chosen.write(file := io.BytesIO(), "STATIONXML", level=level)
        return file.getvalue()


def _selected(selections, *codes):
    return any(all(map(fnmatchcase, codes, selection)) for selection in selections)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        given = dict(parse_qsl(urlsplit(self.path).query))
        self._respond(given, [[given.get(name, "*") for name in ("network", "station", "location", "channel")]])

    def do_POST(self):
        lines = self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
        selections = [line.split() for line in lines if "=" not in line]
        if any(len(selection) != 6 for selection in selections):
            self.reply(400, b"Error 400: a line is NET STA LOC CHA STARTTIME ENDTIME")
        else:
            self._respond(dict(line.split("=") for line in lines if "=" in line), selections)

    def _respond(self, given, selections):
        self.service.requests.append((self.command, given, [".".join(selection[:4]) for selection in selections]))
        if self.service.answer and self.service.answer(self, selections):
            return
        if urlsplit(self.path).path != QUERY:
            self.reply(404, b"no such page")
        elif document := self.service.document(selections, given.get("level", "station")):
            self.reply(200, document)
        else:
            self.reply(int(given.get("nodata", 204)))

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
        return True

    def log_message(self, *_):
        pass
