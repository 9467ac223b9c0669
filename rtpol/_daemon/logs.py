"""Logs on standard error, plain or as JSON lines, that a repeating fault cannot flood."""

import json
import logging
import re
import time
from collections.abc import Callable

_BURST, _PERIOD_S = 10, 60.0
_MAX_KINDS = 1000
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")


class FloodGuard(logging.Filter):
    """Passes ten messages of one kind, then one a minute that says how many were left out."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._kinds: dict[tuple[str, int, str], tuple[float, float, int]] = {}  # allowance, when, left out

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno <= logging.DEBUG:
            return True
        if len(self._kinds) > _MAX_KINDS:
            self._kinds.clear()
        kind, now_s = (record.name, record.levelno, str(record.msg)), self._clock()
        allowance, then_s, left_out = self._kinds.get(kind, (_BURST, now_s, 0))
        allowance = min(_BURST, allowance + (now_s - then_s) / _PERIOD_S)
        passes = allowance >= 1
        self._kinds[kind] = (allowance - 1, now_s, 0) if passes else (allowance, now_s, left_out + 1)
        record.left_out = left_out
        return passes


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(record.created))}.{int(record.msecs):03}Z"
        message = record.getMessage()
        if left_out := getattr(record, "left_out", 0):
            message += f" ({left_out} like it were not logged)"
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            line = {"time": when, "level": record.levelname.lower(), "message": message, "process": record.process}
            return json.dumps(line | ({"traceback": trace} if trace else {}))
        return f"{when} {record.levelname:7} {_CONTROL.sub('?', message)}" + (f"\n{trace}" if trace else "")


def configure_logs(form: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(form == "json"))
    handler.addFilter(FloodGuard())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("rtpol").setLevel(level.upper())
    logging.captureWarnings(True)
