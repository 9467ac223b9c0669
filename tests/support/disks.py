"""Disks that are full or slow."""

import asyncio
import fcntl
import os
import resource
import signal
import sqlite3
import sys
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def no_room_to_write():
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


class DiskGate:
    """While it is shut, each commit and fsync waits, in every process that has installed it."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        for name in ("gate", "held", "on-loop"):
            (self.folder / name).touch()

    @property
    def held(self):
        """The names of the files whose writes have had to wait."""
        return set((self.folder / "held").read_text().split())

    @property
    def written_on_a_loop(self):
        """The names of the files that an event loop wrote, renamed or deleted while the gate was shut."""
        return set((self.folder / "on-loop").read_text().split())

    @contextmanager
    def shut(self):
        with (self.folder / "gate").open() as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            yield

    def environment(self, state_folder, *lines):
        """With it, a Python process and its children install the gate as they start, and run those lines."""
        own = [f"from {__name__} import DiskGate", f"gate = DiskGate({str(self.folder)!r})", "gate.install(setattr)"]
        own.append(f"gate.audit({str(state_folder)!r})")
        (self.folder / "sitecustomize.py").write_text("\n".join([*own, *lines]))
        return {"PYTHONPATH": os.pathsep.join([str(self.folder), str(Path(__file__).parents[2])])}

    def install(self, patch):
        connect, fsync = sqlite3.connect, os.fsync

        def gated_connect(path, *arguments, **options):
            connection = connect(path, *arguments, **options)
            connection.set_trace_callback(lambda statement: statement.strip() == "COMMIT" and self._pass(path))
            return connection

        def gated_fsync(descriptor):
            self._pass(Path(f"/proc/self/fd/{descriptor}").resolve())
            fsync(descriptor)

        patch(sqlite3, "connect", gated_connect)
        patch(os, "fsync", gated_fsync)

    def audit(self, state_folder):
        """Watch the other kinds of write too. This cannot be undone."""

        def hook(event, arguments):
            writes = event in ("os.remove", "os.rename", "os.mkdir") or (event == "open" and arguments[2] & os.O_CREAT)
            if writes and str(arguments[0]).startswith(state_folder):
                self._pass(arguments[0], waits=False)

        sys.addaudithook(hook)

    def _pass(self, path, waits=True):
        with (self.folder / "gate").open() as gate:
            try:
                fcntl.flock(gate, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                if asyncio._get_running_loop():
                    self._note("on-loop", path)
                if waits:
                    self._note("held", path)
                    fcntl.flock(gate, fcntl.LOCK_SH)

    def _note(self, name, path):
        with (self.folder / name).open("a") as notes:
            notes.write(f"{Path(path).name}\n")
