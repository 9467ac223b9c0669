"""Recordings from files of any format, or from an obspy.Stream."""

import re
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

from rtpol._core.errors import DataError
from rtpol._core.sensors.record import BadRecordError
from rtpol._formats.waveforms.archives import is_packed, unpack
from rtpol._formats.waveforms.framing import HEADER, scan
from rtpol._formats.waveforms.miniseed_index import index_miniseed
from rtpol._formats.waveforms.odd_codes import stand_in
from rtpol._formats.waveforms.other_formats import read_with_obspy, sample_files
from rtpol._formats.waveforms.recordings import Recordings, describe
from rtpol._formats.waveforms.renames import Renames
from rtpol._formats.waveforms.traces import Spool, given_codes, index_trace

_SEED_VOLUME = re.compile(rb"\d{6}V ")
_HEAD_BYTES = 2**18  # a file with a damaged beginning must have a miniSEED record within this


def read_files(paths: Iterable[Path], renames: Renames | None = None) -> Recordings:
    """Index the files. One that cannot be used is named in `refused`, with its reason, and the others go on."""
    reader = _Reader(Recordings(renames))
    for path in paths:
        reader.add(path, str(path))
    return reader.finish()


def read_stream(stream: Any) -> Recordings:
    """Index an obspy.Stream, or any sequence of traces, which is left as it is."""
    if not isinstance(stream, Iterable) or not all(hasattr(trace, "stats") for trace in stream):
        raise DataError(f"an obspy.Stream is needed, found {type(stream).__name__}")
    recordings = Recordings()
    for number, trace in enumerate(stream):
        try:
            index_trace(trace, given_codes(trace), f"stream[{number}]", recordings)
        except BadRecordError as error:
            recordings.refused.append(f"trace {trace.id!r:.60} is skipped: {error}")
    recordings.finish(can_rename=False)
    return recordings


class _Reader:
    def __init__(self, recordings: Recordings) -> None:
        self._recordings, self._spool = recordings, Spool()
        self._refusals: dict[Path, str] = {}
        self._scratch: Path | None = None

    def add(self, path: Path, name: str, may_unpack: bool = True) -> bool:
        """Whether the file will be read again."""
        try:
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            if not head:
                raise DataError("the file is empty")
            if not (may_unpack and is_packed(head)):
                return self._index(path, name, head)
            self._unpack(path)
        except OSError as error:
            self._refusals[path] = f"{name} cannot be read: {error.strerror}"
        except DataError as error:
            self._refusals[path] = f"{name}: {error}"
        return False

    def finish(self) -> Recordings:
        recordings = self._recordings
        used = {path.resolve() for path in recordings.sample_files}
        recordings.refused[:0] = [line for path, line in self._refusals.items() if path.resolve() not in used]
        recordings.finish(can_rename=True)
        return recordings

    def _unpack(self, path: Path) -> None:
        """miniSEED stays in the temporary folder for as long as the recordings last."""
        if not self._scratch:
            self._scratch = Path(tempfile.mkdtemp(prefix="rtpol-"))
            weakref.finalize(self._recordings, shutil.rmtree, self._scratch, ignore_errors=True)
        folder = Path(tempfile.mkdtemp(dir=self._scratch))
        try:
            members = unpack(path, folder)
        except DataError:
            shutil.rmtree(folder)
            raise
        if not members:
            raise DataError("the archive holds no recordings")
        for spent in [member for member, name in members.items() if not self.add(member, name, may_unpack=False)]:
            spent.unlink()

    def _index(self, path: Path, name: str, head: bytes) -> bool:
        if not (_SEED_VOLUME.match(head) or (HEADER.match(head) and _has_record(head))):
            try:
                stream = read_with_obspy(path, head)
            except DataError:
                if not (HEADER.match(head) or _has_record(head)):
                    raise
            else:
                self._recordings.sample_files |= sample_files(path, stream)
                self._add_traces(stream, path, name)
                return False
        if not index_miniseed(path, name, self._recordings):
            counts = +self._recordings.dropped.pop(name)
            raise DataError(f"no usable waveform; {describe(counts)}" if counts else "it holds no waveform records")
        return True

    def _add_traces(self, stream: Any, path: Path, name: str) -> None:
        for number, trace in enumerate(stream, 1):
            codes = given_codes(trace)
            if not codes.channel.strip():
                codes = codes._replace(channel=stand_in(path.name, number, len(stream)))
            try:
                index_trace(trace, codes, name, self._recordings, self._spool)
            except BadRecordError as error:
                self._recordings.refused.append(f"{name}: trace {trace.id!r:.60} is skipped: {error}")


def _has_record(head: bytes) -> bool:
    return any(scan(BytesIO(head), Counter()))
