"""Passing earthquakes on to the receivers. Each has its own queue, so a slow or dead one holds nothing up."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rtpol._core.deadline import within
from rtpol._core.results.earthquake import Earthquake
from rtpol._formats.snapshot import read_snapshot, write_snapshot
from rtpol._publish.notifications.receiver import Receiver
from rtpol._publish.notifications.rules import Told, reason_to_tell, wording

log = logging.getLogger(__name__)

VERSION = 1
_MOST_WAITING, _MOST_REMEMBERED = 100, 1000  # earthquakes, for each receiver
_RETRY_S, _MAX_RETRY_S = 1.0, 120.0


class _Line:
    """What a receiver has heard, and the latest revision of each earthquake that it has yet to hear."""

    def __init__(self, receiver: Receiver, told: dict[str, Told]) -> None:
        self.receiver, self.told = receiver, told
        self.waiting: dict[str, tuple[float, Earthquake]] = {}  # with when it is due
        self.counts = Counter(sent=0, failed=0, dropped=0)
        self.is_failing = False
        self.wake = asyncio.Event()

    def hear(self, earthquake: Earthquake) -> None:
        settings, key = self.receiver.settings, earthquake.id
        if key in self.waiting or reason_to_tell(settings, earthquake, self.told.get(key), time.time()):
            due_s = self.waiting[key][0] if key in self.waiting else time.monotonic() + settings.delay_s
            self.waiting[key] = due_s, earthquake
            self.wake.set()
        if len(self.waiting) > _MOST_WAITING:
            del self.waiting[min(self.waiting, key=lambda key: _size(self.waiting[key][1]))]
            self.counts["dropped"] += 1

    async def next_due(self) -> Earthquake:
        """The largest first."""
        while not (due := [one for due_s, one in self.waiting.values() if due_s <= time.monotonic()]):
            self.wake.clear()
            soonest_s = min((due_s - time.monotonic() for due_s, _ in self.waiting.values()), default=_MAX_RETRY_S)
            with suppress(TimeoutError):
                await within(soonest_s, self.wake.wait())
        return max(due, key=_size)


class Notifier:
    """What each receiver was told is kept in `path`, so that a restart tells no one twice."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[str, _Line] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._saving = asyncio.Lock()
        self._saved: dict[str, dict[str, Told]] = {}
        if (saved := read_snapshot(path)) and saved.get("version") == VERSION:
            self._saved = {name: {key: Told(*row) for key, row in own.items()} for name, own in saved["told"].items()}

    def configure(self, receivers: Iterable[Receiver]) -> list[asyncio.Task[None]]:
        """Return the tasks that it starts. A receiver that keeps its name keeps its queue."""
        wanted = {receiver.name: receiver for receiver in receivers}
        for name in self._lines.keys() - wanted:
            del self._lines[name]
            self._tasks.pop(name).cancel()
        new = wanted.keys() - self._lines
        for name, receiver in wanted.items():
            if name in new:
                self._lines[name] = _Line(receiver, self._saved.pop(name, {}))
                self._tasks[name] = asyncio.create_task(self._serve(self._lines[name]))
            self._lines[name].receiver = receiver
        return [self._tasks[name] for name in new]

    def hear(self, earthquake: Earthquake) -> None:
        for line in self._lines.values():
            line.hear(earthquake)

    def report(self) -> dict[str, dict[str, int]]:
        return {name: dict(line.counts) for name, line in self._lines.items()}

    @property
    def problems(self) -> list[str]:
        return [_failure(line.receiver) for line in self._lines.values() if line.is_failing]

    async def stop(self) -> None:
        """What still waits is found again in the catalogue at the next start."""
        async with self._saving:
            self.configure([])

    async def _serve(self, line: _Line) -> None:
        pause_s = _RETRY_S
        while True:
            earthquake, settings = await line.next_due(), line.receiver.settings
            if not (reason := reason_to_tell(settings, earthquake, line.told.get(earthquake.id), time.time())):
                del line.waiting[earthquake.id]
                line.counts["dropped"] += line.is_failing
            elif await line.receiver.send(*wording(settings, earthquake, reason)):
                line.told[earthquake.id], line.is_failing, pause_s = Told.of(earthquake), False, _RETRY_S
                line.hear(line.waiting.pop(earthquake.id, (0, earthquake))[1])  # it may have been revised meanwhile
                await self._save()
                line.counts["sent"] += 1
            else:
                line.counts["failed"] += 1
                line.is_failing = True
                log.warning("%s; retrying", _failure(line.receiver))
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, _MAX_RETRY_S)

    async def _save(self) -> None:
        async with self._saving:
            for line in self._lines.values():
                line.told = dict(list(line.told.items())[-_MOST_REMEMBERED:])
            state = {"version": VERSION, "told": {name: dict(line.told) for name, line in self._lines.items()}}
            try:
                await asyncio.to_thread(write_snapshot, draft := self._path.with_suffix(".draft"), state)
                draft.replace(self._path)
            except OSError as error:
                log.error("%s cannot be saved, so a restart may repeat notifications: %s", self._path, error)


def _size(earthquake: Earthquake) -> tuple[float, int]:
    return earthquake.magnitude or 0.0, len(earthquake.arrivals)


def _failure(receiver: Receiver) -> str:
    return f"notifications.{receiver.name}: the {receiver.service} service did not take a notification"
