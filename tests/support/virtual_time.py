"""An event loop whose clock jumps to the next timer, with threads and SQLite files that a test can slow and crash."""

import asyncio
import selectors
import sqlite3
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from unittest.mock import patch


class _Selector(selectors.DefaultSelector):
    def __init__(self, machine):
        super().__init__()
        self._machine = machine

    def select(self, timeout=None):
        assert timeout is not None, "everything waits, and nothing will wake it"
        self._machine.now_s += timeout
        return []


class _Loop(asyncio.SelectorEventLoop):
    """A thread's job runs on the loop, whole, once its time has passed. Each thread keeps its jobs in order."""

    def __init__(self, machine):
        super().__init__(_Selector(machine))
        self._machine, self._free_s = machine, defaultdict(float)

    def run_in_executor(self, executor, work, *arguments):
        future = self.create_future()

        def run():
            if self._machine.has_crashed:
                future.cancel()
                return
            try:
                result = work(*arguments)
                future.done() or future.set_result(result)
            except Exception as error:
                future.done() or future.set_exception(error)

        self._free_s[executor] = max(self._free_s[executor], self.time()) + 1e-6 + self._machine.job_s()
        self.call_at(self._free_s[executor], run)
        return future


class Machine:
    """`now_s` is the monotonic clock, and the wall clock reads `start_s` more. `job_s()` is a thread job's length."""

    def __init__(self, start_s, job_s=lambda: 0.001):
        self.now_s, self.start_s, self.job_s = 0.0, start_s, job_s
        self.has_crashed = False
        self._connections, self._is_disk_full = [], False

    @contextmanager
    def running(self):
        connect = sqlite3.connect

        class Connection(sqlite3.Connection):
            def __enter__(inner):
                inner.execute(f"PRAGMA query_only = {self._is_disk_full}")
                inner.execute("PRAGMA synchronous = OFF")  # a crash here takes the process, not the power
                return super().__enter__()

        def tracked(*arguments, **more):
            self._connections.append(connect(*arguments, factory=Connection, **more))
            return self._connections[-1]

        with ExitStack() as stack:
            stack.enter_context(patch.object(sqlite3, "connect", tracked))
            stack.enter_context(patch.object(time, "monotonic", lambda: self.now_s))
            stack.enter_context(patch.object(time, "thread_time", lambda: 0.0))
            stack.enter_context(patch.object(time, "time", lambda: self.start_s + self.now_s))
            stack.enter_context(patch.object(time, "time_ns", lambda: round((self.start_s + self.now_s) * 1e9)))
            yield self

    def fill_disk(self, is_full):
        self._is_disk_full = is_full

    def run(self, life):
        """One life of a process. Whatever is unfinished when the coroutine returns ends as in a crash."""
        self.has_crashed, loop = False, _Loop(self)
        try:
            return loop.run_until_complete(self._live(life))
        finally:
            while tasks := asyncio.all_tasks(loop):
                for task in tasks:
                    task.cancel()
                loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))
            loop.close()

    async def _live(self, life):
        try:
            return await life
        finally:
            self.has_crashed = True
            while self._connections:
                with suppress(sqlite3.Error):
                    self._connections.pop().close()
