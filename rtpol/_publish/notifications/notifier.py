"""Passing earthquakes on to the receivers. Each target has its own queue, so a slow or dead one holds nothing up."""

import asyncio
import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtpol._core.deadline import within
from rtpol._core.results.earthquake import Earthquake
from rtpol._publish.notifications.ledger import Ledger, Record, Target
from rtpol._publish.notifications.receiver import Outcome, Receiver
from rtpol._publish.notifications.rules import Summary, is_wanted
from rtpol._publish.notifications.schedule import Schedule
from rtpol._publish.notifications.store import LedgerStore
from rtpol._publish.notifications.wording import Notice, wording

log = logging.getLogger(__name__)

_ANSWER_S = 60.0  # Gateways commonly give up on a request after this long.
_STOP_S = 15.0  # A stop waits this long for answers, which is a small part of the two minutes that it is allowed.
_DISK_S = 1.0  # A notification waits no longer than this for a slow disk.
_SAVE_AGAIN_S = 5.0
_LONGEST_SLEEP_S = 60.0  # The wall clock may be set meanwhile.
_SHORTEST_SLEEP_S = 0.001  # Rounding can leave a time just short of due.


class Notifier:
    """What each target was told and is owed is kept in `folder`. Call `open` first, and `stop` last."""

    def __init__(self, folder: Path) -> None:
        self._ledger = Ledger()
        self._store = LedgerStore(folder, self._ledger)
        self._receivers: dict[str, Receiver] = {}
        self._schedules: dict[Target, Schedule] = defaultdict(Schedule)  # A target that is removed may be in mid-send.
        self._counts: dict[str, Counter[str]] = defaultdict(lambda: Counter(sent=0, failed=0, dropped=0))
        self._early: dict[str, Summary | None] = {}  # What was known before the news that precedes `configure`.
        self._tasks: list[asyncio.Task[None]] = []
        self._wake, self._changed, self._saved = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._is_stopping = False

    @property
    def problems(self) -> list[str]:
        """A receiver is named only while something that it is owed has failed."""
        failing = Counter(
            target.receiver
            for target in self._targets()
            if any(one.has_failed for one in self._schedules[target].waiting.values())
        )
        return [_failure(self._receivers[name], count) for name, count in failing.items()]

    @property
    def storage_problem(self) -> str | None:
        return self._store.problem

    def report(self) -> dict[str, dict[str, int]]:
        """By receiver. Each of its targets counts."""
        return {name: dict(self._counts[name]) for name in self._receivers}

    async def open(self) -> None:
        """Raise RtpolError for a later release's files."""
        await self._store.open()

    def configure(self, receivers: Iterable[Receiver]) -> list[asyncio.Task[None]]:
        """Return the tasks that it starts. Each receiver is then owed what is recent and meets its conditions."""
        self._receivers = {receiver.name: receiver for receiver in receivers}
        self._review_all()
        if self._tasks:
            return []
        self._early.clear()
        self._tasks = [asyncio.create_task(self._keep_sending()), asyncio.create_task(self._keep_saving())]
        return list(self._tasks)

    def hear(self, earthquake: Earthquake, *, is_history: bool = False) -> None:
        """It never blocks. A revision that was heard before, or an earlier one, changes nothing.

        `is_history` marks a revision from an earlier release's catalogue. If it is too old to tell, that is no loss.
        """
        one, known = Summary.of(earthquake), self._ledger.earthquakes.get(earthquake.id)
        is_news = self._ledger.hear(one, time.time())
        if not is_news:
            return
        before = one if is_history else known.summary if known else None
        if not self._tasks:
            self._early.setdefault(one.id, before)
        for target in self._targets():
            self._review(target, one.id, self._is_new_to(target, before))
        self._forget_surplus()
        self._stir()

    async def secure(self) -> bool:
        """Put on disk all that was heard. False if the disk refuses."""
        was_loaded = self._store.is_loaded
        is_saved = await self._store.save()
        if self._store.is_loaded and not was_loaded:
            self._review_all()
        return is_saved

    async def stop(self) -> None:
        """Wait a while for the answers to what is being sent, so that the next start need not repeat it."""
        self._is_stopping = True
        self._wake.set()
        if self._tasks:
            await asyncio.wait(self._tasks[:1], timeout=_STOP_S)
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks)
        await self._store.close()

    def _targets(self) -> list[Target]:
        return [Target(name, target) for name, receiver in self._receivers.items() for target in receiver.targets]

    def _receiver_of(self, target: Target) -> Receiver | None:
        receiver = self._receivers.get(target.receiver)
        return receiver if receiver and target.name in receiver.targets else None

    def _is_new_to(self, target: Target, before: Summary | None) -> bool:
        """Whether the target did not want the earthquake as it stood before."""
        return not (before and is_wanted(self._receivers[target.receiver].settings, before))

    def _stir(self) -> None:
        self._wake.set()
        self._changed.set()

    def _review_all(self) -> None:
        for name, receiver in self._receivers.items():
            self._ledger.hand_over(name, tuple(receiver.targets))
        for target, schedule in self._schedules.items():
            if not self._receiver_of(target):
                schedule.waiting.clear()
            schedule.retry_refused(time.monotonic())
        for target in self._targets():
            for key in self._ledger.worth_reviewing(target, time.time()):
                self._review(target, key, key in self._early and self._is_new_to(target, self._early[key]))
        self._stir()

    def _review(self, target: Target, key: str, is_newly_wanted: bool = False) -> None:
        if not (receiver := self._receiver_of(target)) or key not in self._ledger.earthquakes:
            return
        settings, now_s, schedule = receiver.settings, time.time(), self._schedules[target]
        if key in schedule.sending:  # It is reviewed when the answer is known.
            return
        debt, is_dropped = self._ledger.review(target, settings, key, now_s, is_newly_wanted)
        delay_s = min(max(debt.since_s + settings.delay_s - now_s, 0.0), settings.delay_s) if debt else 0.0
        schedule.owe(key, debt, time.monotonic() + delay_s)
        if is_dropped:
            self._drop(target, key, f"it is older than max_age_s, {settings.max_age_s:g} s")

    def _forget_surplus(self) -> None:
        max_age_s = max((receiver.settings.max_age_s for receiver in self._receivers.values()), default=math.inf)
        for key in self._ledger.forget_surplus(time.time(), max_age_s):
            for target, schedule in self._schedules.items():
                if schedule.waiting.pop(key, None):
                    self._drop(target, key, "too many earthquakes are waiting")

    def _drop(self, target: Target, key: str, cause: str) -> None:
        self._counts[target.receiver]["dropped"] += 1
        log.error("notifications.%s: a notification of earthquake %s is given up: %s", target.receiver, key, cause)
        self._changed.set()

    async def _keep_saving(self) -> None:
        while True:
            self._changed.clear()
            is_well = await self.secure() and not self._store.problem
            if not (is_well and self._changed.is_set()):
                self._saved.set()
            await (self._changed.wait() if is_well else asyncio.sleep(_SAVE_AGAIN_S))

    async def _save_briefly(self) -> None:
        """A disk that fails or is slow does not hold up a notification."""
        self._saved.clear()
        self._changed.set()
        if not self._store.problem:
            with suppress(TimeoutError):
                await within(_DISK_S, self._saved.wait())

    async def _keep_sending(self) -> None:
        """After `stop`, it ends with the last answer."""
        async with asyncio.TaskGroup() as sends:
            while not self._is_stopping:
                self._wake.clear()
                sleeps_s = [self._serve(target, sends) for target in self._targets()]
                with suppress(TimeoutError):
                    await within(max(min([_LONGEST_SLEEP_S, *sleeps_s]), _SHORTEST_SLEEP_S), self._wake.wait())

    def _serve(self, target: Target, sends: asyncio.TaskGroup) -> float:
        """Give up what is too old, and start the largest of what is due. Return how long until there is more to do."""
        schedule, now_s, wall_s = self._schedules[target], time.monotonic(), time.time()
        for key, waiting in schedule.idle.items():
            if waiting.debt.until_s <= wall_s:
                self._review(target, key)
        due = [key for key, waiting in schedule.idle.items() if waiting.due_s <= now_s]
        if due and schedule.free_s <= now_s:
            key = max(due, key=lambda key: self._ledger.earthquakes[key].summary.size)
            schedule.sending[key] = now_s
            sends.create_task(self._send(target, key, *self._prepare(target, key)))
        free_s = schedule.free_s
        waits_s = (min(max(one.due_s, free_s) - now_s, one.debt.until_s - wall_s) for one in schedule.idle.values())
        return min(waits_s, default=_LONGEST_SLEEP_S)

    def _prepare(self, target: Target, key: str) -> tuple[Receiver, Summary, Notice]:
        receiver, one = self._receivers[target.receiver], self._ledger.earthquakes[key].summary
        reason = self._schedules[target].waiting[key].debt.reason
        may_repeat = self._ledger.record(target, key).may_have(one.facts)
        return receiver, one, wording(receiver.settings, one, reason, time.time(), may_repeat)

    async def _send(self, target: Target, key: str, receiver: Receiver, one: Summary, notice: Notice) -> None:
        """The attempt is recorded first, so that a withdrawal follows it even if a crash hides its outcome."""
        before = self._ledger.record(target, key)
        self._ledger.put(target, key, before.attempted(one.facts))
        await self._save_briefly()
        outcome: Outcome = "unknown"
        with suppress(TimeoutError):
            outcome = await within(_ANSWER_S, receiver.send(target.name, notice))
        if outcome == "taken":
            self._ledger.put(target, key, Record(told=one.facts))
        elif outcome == "refused":
            self._ledger.put(target, key, replace(self._ledger.record(target, key), unconfirmed=before.unconfirmed))
        self._schedules[target].end(key, outcome, time.monotonic(), time.time())
        self._counts[receiver.name]["sent" if outcome == "taken" else "failed"] += 1
        if outcome != "taken":
            what = "did not take" if outcome == "refused" else "did not confirm"
            log.warning("notifications.%s: the %s service %s earthquake %s", receiver.name, receiver.service, what, key)
        self._review(target, key)
        self._stir()


def _failure(receiver: Receiver, count: int) -> str:
    share = f" for {count} of {len(receiver.targets)} targets" if len(receiver.targets) > 1 else ""
    return f"notifications.{receiver.name}: the {receiver.service} service did not take a notification{share}"
