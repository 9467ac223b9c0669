"""The outbox's promises, under drawn orders of its user's steps, its disk's jobs, failed writes and crashes."""

import asyncio
import random
import sqlite3
from collections import deque

import pytest

from rtpol._formats.database import Database
from rtpol._publish import outbox as outbox_module
from rtpol._publish import store
from rtpol._publish.message import Message
from rtpol._publish.outbox import Outbox

RESEND_S, READ_AHEAD_BYTES, PAYLOAD_BYTES = 5, 1000, 100
WEIGHTS = {"put": 8, "take": 8, "acknowledge": 4, "hold": 2, "release": 1, "restart": 0.5}
WEIGHTS |= {"tend": 3, "secure": 1, "work": 14, "fill": 0.5, "crash": 0.2}


class SteppedFile(Database):
    """A real file, whose jobs wait until `work` is called."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.turns, self.is_full = deque(), False

    async def run(self, job):
        self.turns.append(turn := asyncio.Event())
        await turn.wait()
        with self.transaction() as connection:
            connection.execute("PRAGMA synchronous = OFF")
            changes, result = connection.total_changes, job(connection)
            if self.is_full and connection.total_changes != changes:
                raise sqlite3.OperationalError("database or disk is full")
            return result


class Schedule:
    """A message's topic is its place in the order of making."""

    def __init__(self, path, seed, limit_bytes):
        self.path, self.random, self.limit_bytes = path, random.Random(seed), limit_bytes
        self.now_s, self.urgent, self.shed = 0.0, [], 0
        self.due, self.safe = set(), set()  # to be taken before anything newer; and promised to outlive a crash
        self.flying, self.held, self.arrived_s = [], set(), {}

    async def start(self):
        self.outbox = Outbox(self.path, self.limit_bytes, RESEND_S, lambda: self.now_s)
        self.file, self.securing = self.outbox._file, []
        opening = asyncio.create_task(self.outbox.open())
        while not opening.done():
            await self.work()

    async def put(self):
        self.due.add(index := len(self.urgent))
        self.urgent.append(self.random.random() < 0.4)
        self.outbox.put(Message(str(index), bytes(PAYLOAD_BYTES), urgent=self.urgent[index]))

    async def take(self):
        if message := self.outbox.take():
            index = int(message.topic)
            assert index not in {int(each.topic) for each in self.flying} | self.held
            assert index in self.due or self.arrived_s[index] is None
            passed = {each for each in self.due if each < index and self.urgent[each] == message.urgent}
            assert not (passed and message.urgent)
            self.shed += len(passed)
            self.due -= passed | {index}
            self.flying.append(message)

    async def acknowledge(self):
        if self.flying:
            self.outbox.acknowledge(message := self.flying.pop(self.random.randrange(len(self.flying))))
            self.arrived_s[int(message.topic)] = self.now_s

    async def hold(self):
        if self.flying:
            self.outbox.hold(message := self.flying.pop(self.random.randrange(len(self.flying))))
            self.held.add(int(message.topic))

    async def release(self):
        self.outbox.release()
        self.due, self.held = self.due | self.held, set()

    async def restart(self):
        self.outbox.restart()
        self._break_connection()

    async def tend(self):
        """The disk is never so slow that new triggers may pass older ones."""
        self.now_s += 0.9
        await self.work()
        self.outbox.tend()
        self.arrived_s = {i: at_s for i, at_s in self.arrived_s.items() if at_s is None or self.now_s - at_s < RESEND_S}

    async def secure(self):
        async def secure():
            made = len(self.urgent)
            if await self.outbox.secure():
                self.safe |= {index for index in self._owed() if index < made}

        self.securing.append(asyncio.create_task(secure()))

    async def work(self):
        if self.file.turns:
            self.file.turns.popleft().set()
        for _ in range(5):
            await asyncio.sleep(0)

    async def fill(self):
        self.file.is_full = not self.file.is_full and self.random.random() < 0.5

    async def crash(self):
        await self.kill()
        self._break_connection()
        self.due &= self.safe
        self.arrived_s = dict.fromkeys(set(range(len(self.urgent))) - self.due)  # any of these may come again
        await self.start()

    async def kill(self):
        self.outbox._updating.close()
        await asyncio.gather(*self.securing)
        await self.file.close()

    async def finish(self):
        self.file.is_full = False
        await self.release()
        for _ in range(len(self.urgent) + 20):
            await self.take()
            await self.acknowledge()
            await self.work()
            await self.tend()
        for _ in range(100):
            await self.acknowledge()
            await self.tend()

    def _owed(self):
        recent = {index for index, at_s in self.arrived_s.items() if at_s is not None}
        return self.due | self.held | recent | {int(message.topic) for message in self.flying}

    def _break_connection(self):
        self.due, self.held, self.flying = self._owed(), set(), []
        self.arrived_s = {index: None for index, at_s in self.arrived_s.items() if at_s is None}


@pytest.fixture(autouse=True)
def small_and_stepped(monkeypatch):
    monkeypatch.setattr(store, "Database", SteppedFile)
    monkeypatch.setattr(outbox_module, "_READ_AHEAD_BYTES", READ_AHEAD_BYTES)


async def play(path, seed, limit_bytes, weights):
    await (schedule := Schedule(path, seed, limit_bytes)).start()
    for step in schedule.random.choices(list(weights), list(weights.values()), k=500):
        await getattr(schedule, step)()
    await schedule.finish()
    outbox = schedule.outbox
    assert (outbox.waiting, outbox.held, outbox.report()["stored_bytes"], outbox.problem) == (0, 0, 0, None)
    await schedule.kill()
    return schedule


@pytest.mark.parametrize("seed", range(30))
async def test_all_that_was_secured_arrives_in_order_and_nothing_comes_twice_without_a_break(tmp_path, seed):
    schedule = await play(tmp_path / "o", seed, 10**9, WEIGHTS)
    assert (schedule.due, schedule.shed) == (set(), 0)


@pytest.mark.parametrize("seed", range(15))
async def test_past_the_limit_each_waveform_arrives_or_is_counted(tmp_path, seed):
    schedule = await play(tmp_path / "o", seed, 8 * PAYLOAD_BYTES, WEIGHTS | {"crash": 0})
    assert not any(schedule.urgent[index] for index in schedule.due)
    assert schedule.outbox.shed["waveform"] == schedule.shed + len(schedule.due) > 0
