"""What all routes share."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any

import orjson
from aiohttp import web

from rtpol._core.errors import DataError
from rtpol._core.results.outputs import to_datetime
from rtpol._core.times import parse_time

Route = Callable[[web.Request], Awaitable[web.Response]]


def json_response(value: Any, status: int = 200) -> web.Response:
    body = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    return web.Response(body=body, status=status, content_type="application/json")


def error_response(status: int, text: str, headers: dict[str, str] | None = None) -> web.Response:
    response = json_response({"error": text}, status)
    response.headers.update(headers or {})
    return response


def to_time(text: str) -> datetime:
    try:
        return to_datetime(parse_time(text))
    except OverflowError:
        raise DataError(f"{text!r:.80} is out of range") from None
