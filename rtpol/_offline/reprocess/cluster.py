"""Running tasks on Dask distributed."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from operator import methodcaller
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

from rtpol._core.errors import RtpolError, SettingsError
from rtpol._offline.reprocess.tasks import Task

CONNECT_S = 10.0
NO_WORKERS_S = 300.0

_POLL_S = 2.0
_IN_FLIGHT = 2048
_LOOPBACK = "127.0.0.1"


def require_dask() -> None:
    if not find_spec("distributed"):
        raise RtpolError(
            "reprocess needs Dask distributed, which is not installed: install rtpol with its extra, rtpol[dask]"
        )


@contextmanager
def connected(scheduler: str | None, workers: int | None, most: int) -> Iterator[Any]:
    """A client of that scheduler, or of a new cluster on loopback with `workers`, or else a core each up to `most`."""
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost scheduler with a traceback
    with ExitStack() as stack:
        if scheduler is None:
            folder = stack.enter_context(TemporaryDirectory(prefix="rtpol-dask-", ignore_cleanup_errors=True))
            cluster = LocalCluster(
                n_workers=workers or max(1, min(CPU_COUNT, most)),
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                local_directory=folder,
                silence_logs=logging.CRITICAL,
            )
            yield stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
            return
        try:
            client = Client(scheduler, timeout=CONNECT_S, set_as_default=False)
        except OSError:
            raise RtpolError(f"no Dask scheduler answered at {scheduler} within {CONNECT_S:g} s") from None
        except (ValueError, TypeError) as error:
            raise SettingsError(f"--scheduler must be like tcp://HOST:8786, found {scheduler!r:.80}: {error}") from None
        yield stack.enter_context(client)


def completed(client: Any, strands: Iterable[Iterator[Task]]) -> Iterator[tuple[Task, dict[str, Any] | Exception]]:
    """Each task with its result or failure, as they finish. Dask gives a dead worker's tasks to another.

    Strands run side by side. The tasks of one run in order, until one fails.
    """
    waiting = iter(strands)
    running: dict[Any, tuple[Task, Iterator[Task]]] = {}
    finished: SimpleQueue[Any] = SimpleQueue()

    def go_on(strand: Iterator[Task]) -> None:
        if task := next(strand, None):
            future = client.submit(methodcaller("run"), _Opaque(task), key=f"rtpol-{task.kind}-{uuid4().hex}")
            future.add_done_callback(finished.put)
            running[future] = task, strand

    while True:
        while len(running) < _IN_FLIGHT and (strand := next(waiting, None)):
            go_on(strand)
        if not running:
            return
        future = _next_finished(client, finished)
        if future.cancelled():
            raise _lost()
        task, strand = running.pop(future)
        try:
            result = future.result()
        except Exception as error:  # whatever stopped one task must not stop the others
            yield task, error
        else:
            yield task, result
            go_on(strand)


class _Opaque:
    """Keeps Dask from searching a task's fields for futures, and rebuilding them."""

    def __init__(self, task: Task) -> None:
        self.run = task.run


def _next_finished(client: Any, finished: SimpleQueue[Any]) -> Any:
    deadline = time.monotonic() + NO_WORKERS_S
    while time.monotonic() < deadline:
        try:
            return finished.get(timeout=_POLL_S)
        except Empty:
            if _has_workers(client):
                deadline = time.monotonic() + NO_WORKERS_S
    raise RtpolError(f"the Dask scheduler has had no workers for {NO_WORKERS_S:g} s; repeat the command to resume")


def _has_workers(client: Any) -> bool:
    if client.status != "running":
        raise _lost()
    try:
        return bool(client.sync(client.scheduler.ncores, callback_timeout=NO_WORKERS_S))
    except OSError:
        raise _lost() from None


def _lost() -> RtpolError:
    return RtpolError("the Dask scheduler was lost, or cancelled the job; repeat the command to resume")
