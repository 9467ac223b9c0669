"""Asking an FDSN station service for the metadata of some streams (FDSN Web Service Specifications 1.2)."""

import http.client
import time
import urllib.request
from collections.abc import Iterable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, Self
from urllib.error import HTTPError
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._formats.inventories.parsing import MAX_INVENTORY_BYTES, parse_inventory

TIMEOUT_S = 60.0  # of silence

_DEADLINE_TIMEOUTS = 10  # for all the requests together
_MOST_LINES = 500  # in one request; fewer if the service says that it is too much
_MOST_REDIRECTS = 5
_CHUNK = 2**16
_QUERY = "/fdsnws/station/1/query"
_FILES = (".xml", ".gz", ".txt", ".seed", ".dataless", ".resp", ".scml")
_CODES = {"net": "network", "sta": "station", "loc": "location", "cha": "channel"}
_SHORT_NAMES = _CODES | {"start": "starttime", "end": "endtime"}
_ALL_TIME = {"starttime": "1900-01-01T00:00:00", "endtime": "2200-01-01T00:00:00"}
_NO_DATA = (HTTPStatus.NO_CONTENT, HTTPStatus.NOT_FOUND)
_TOO_MUCH = (HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.REQUEST_URI_TOO_LONG)
_NO_POST = (HTTPStatus.METHOD_NOT_ALLOWED, HTTPStatus.NOT_IMPLEMENTED)


class ServiceError(RtpolError):
    """The service is down, or its answer cannot be used."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def is_url(name: object) -> bool:
    return isinstance(name, str) and name.strip().lower().startswith(("http://", "https://"))


@dataclass(frozen=True)
class StationService:
    url: str  # of the query, without parameters; or of a plain file
    parameters: dict[str, str]
    is_file: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        """From a server's address, or any longer part of its query's URL."""
        try:
            parts = urlsplit(text.strip())
            is_whole = bool(parts.hostname) and parts.port != 0 and parts.geturl().isascii() and " " not in parts.path
        except ValueError:
            is_whole = False
        if "@" in text.partition("//")[2].partition("/")[0]:
            raise SettingsError("an inventory's URL must not hold a user name or password")
        if not is_whole:
            raise SettingsError(f"{text!r:.200} is not a URL such as https://HOST{_QUERY}")
        path = parts.path.rstrip("/")
        if path.lower().endswith(_FILES):
            return cls(parts.geturl(), {}, is_file=True)
        if not path.endswith("/query"):
            path = f"{path}/query" if path.endswith("/station/1") else path.partition("/fdsnws")[0] + _QUERY
        given = {_SHORT_NAMES.get(key.lower(), key.lower()): value.strip() for key, value in parse_qsl(parts.query)}
        if not all((key + value).isprintable() for key, value in given.items()):
            raise SettingsError(f"{text!r:.200} has a control character in its parameters")
        level = "channel" if given.get("format") == "text" else "response"
        return cls(f"{parts.scheme}://{parts.netloc}{path}", {"level": level} | given, is_file=False)

    def fetch(self, streams: Iterable[StreamPattern], timeout_s: float = TIMEOUT_S) -> list[ChannelEpoch]:
        """Raise ServiceError on any failure, and for an answer without stations. `streams` replace the URL's codes."""
        asking, codes = _Asking(self, timeout_s), list(dict.fromkeys(map(_codes, streams)))
        if codes and not self.is_file:
            batches = (codes[at : at + _MOST_LINES] for at in range(0, len(codes), _MOST_LINES))
            epochs = [epoch for batch in batches for epoch in asking.post(batch)]
        elif self.is_file or self.parameters.keys() & {"network", "station"}:
            epochs = asking.get(self.parameters)
        else:
            raise SettingsError(f"{self.url} must be told which stations to give: add ?network=XX to the URL")
        if not epochs:
            raise ServiceError(f"{self.url} has no metadata for these streams{asking.hint}")
        return list(dict.fromkeys(epochs))


def _codes(pattern: StreamPattern) -> StreamPattern:
    """To a station service `--` is the empty location, which `??` does not match."""
    return pattern._replace(location={"": "--", "??": "*"}.get(pattern.location, pattern.location))


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would turn a POST into a GET without its streams."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class _Asking:
    def __init__(self, service: StationService, timeout_s: float) -> None:
        self._service, self._timeout_s = service, timeout_s
        self._deadline_s = time.monotonic() + _DEADLINE_TIMEOUTS * timeout_s
        self._opener = urllib.request.build_opener(_NoRedirects)
        self._bytes = 0
        self.hint = ""

    def post(self, streams: list[StreamPattern]) -> list[ChannelEpoch]:
        """A request that is too large is asked in halves."""
        given = _ALL_TIME | self._service.parameters
        lines = [f"{key}={value}" for key, value in given.items() if key not in (*_CODES.values(), *_ALL_TIME)]
        lines += [" ".join((*stream, given["starttime"], given["endtime"])) for stream in streams]
        try:
            return self._ask(self._service.url, "".join(line + "\n" for line in lines).encode())
        except ServiceError as error:
            if error.status in _TOO_MUCH and (half := len(streams) // 2):
                return self.post(streams[:half]) + self.post(streams[half:])
            if error.status not in _NO_POST:
                raise
        return [epoch for stream in streams for epoch in self.get(self._service.parameters | stream._asdict())]

    def get(self, parameters: dict[str, str]) -> list[ChannelEpoch]:
        return self._ask(self._service.url + "?" * bool(parameters) + urlencode(parameters, safe="*,:"), None)

    def _ask(self, url: str, body: bytes | None) -> list[ChannelEpoch]:
        try:
            data = self._follow(url, body)
            return parse_inventory(data, "its answer") if data.strip() else []
        except (OSError, http.client.HTTPException, ValueError) as error:  # a SettingsError is a ValueError
            cause = getattr(error, "reason", error)
            raise ServiceError(f"{self._service.url}: {_one_line(str(cause) or type(cause).__name__)}") from None

    def _follow(self, url: str, body: bytes | None) -> bytes:
        headers = {"User-Agent": "rtpol", "Accept-Encoding": "gzip", "Content-Type": "text/plain"}
        for _ in range(_MOST_REDIRECTS + 1):
            self._check_time()
            try:
                with self._opener.open(urllib.request.Request(url, body, headers), timeout=self._timeout_s) as reply:
                    return self._read(reply)
            except HTTPError as refusal:
                with refusal:
                    if refusal.code in _NO_DATA:
                        self.hint = ", or is no station service: it answers 404"
                        return b""
                    target = urljoin(url, refusal.headers.get("Location", ""))
                    if refusal.code // 100 != 3 or target == url or not is_url(target):
                        said = _one_line(refusal.read(_CHUNK).decode(errors="replace")) or _one_line(refusal.reason)
                        raise ServiceError(
                            f"{self._service.url} answers {refusal.code}: {said}", refusal.code
                        ) from None
                    url, body = target, None if refusal.code == HTTPStatus.SEE_OTHER else body
        raise ValueError(f"it redirects more than {_MOST_REDIRECTS} times")

    def _read(self, reply: http.client.HTTPResponse) -> bytes:
        data = bytearray()
        while chunk := reply.read1(_CHUNK):
            data += chunk
            self._bytes += len(chunk)
            self._check_time()
            if self._bytes > MAX_INVENTORY_BYTES:
                raise ValueError(f"its answer is larger than the limit of {MAX_INVENTORY_BYTES // 2**20} MiB")
        if reply.length:
            raise ValueError("its answer was cut short")
        return bytes(data)

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline_s:
            raise TimeoutError(f"it has not finished in {_DEADLINE_TIMEOUTS * self._timeout_s:g} s")


def _one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text[:2000]).split())[:300]
