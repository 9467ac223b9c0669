"""The last revision of each recent earthquake."""

from collections import OrderedDict
from datetime import datetime
from itertools import islice
from typing import NamedTuple

import orjson

MOST_EARTHQUAKES, MOST_BYTES = 10_000, 64 * 2**20


class _Entry(NamedTuple):
    time: datetime
    magnitude: float | None
    status: str
    payload: bytes


class Catalogue:
    """It holds the JSON that was published. Past its bounds, those that were revised longest ago are dropped."""

    def __init__(self) -> None:
        self._entries: OrderedDict[str, _Entry] = OrderedDict()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._entries)

    def put(self, payload: bytes) -> list[str]:
        """Return the ids that were dropped to make room."""
        plain = orjson.loads(payload)
        entry = _Entry(datetime.fromisoformat(plain["time"]), plain["magnitude"], plain["status"], payload)
        old = self._entries.pop(plain["id"], None)
        self._entries[plain["id"]] = entry
        self._bytes += len(payload) - (len(old.payload) if old else 0)
        dropped = []
        while len(self._entries) > MOST_EARTHQUAKES or self._bytes > MOST_BYTES:
            key, oldest = self._entries.popitem(last=False)
            self._bytes -= len(oldest.payload)
            dropped.append(key)
        return dropped

    def get(self, key: str) -> bytes | None:
        entry = self._entries.get(key)
        return entry.payload if entry else None

    def ids(self) -> list[str]:
        return list(self._entries)

    def preliminary(self) -> list[bytes]:
        return [entry.payload for entry in self._entries.values() if entry.status == "preliminary"]

    def latest(self, most: int) -> list[bytes]:
        """Those that were revised last, in that order."""
        return [entry.payload for entry in islice(reversed(self._entries.values()), most)][::-1]

    def select(
        self,
        *,
        start: datetime | None = None,
        end: datetime | None = None,
        min_magnitude: float | None = None,
        withdrawn: bool = False,
        limit: int | None = None,
    ) -> list[bytes]:
        """The newest origin first. With `min_magnitude`, those without a magnitude are left out."""
        chosen = [
            entry
            for entry in self._entries.values()
            if (withdrawn or entry.status != "withdrawn")
            and (start is None or entry.time >= start)
            and (end is None or entry.time <= end)
            and (min_magnitude is None or (entry.magnitude is not None and entry.magnitude >= min_magnitude))
        ]
        return [entry.payload for entry in sorted(chosen, key=lambda entry: entry.time, reverse=True)[:limit]]
