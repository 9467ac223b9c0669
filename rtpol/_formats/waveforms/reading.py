"""Recordings from files of any format, or from an obspy.Stream."""

import glob
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

from rtpol._core.errors import DataError
from rtpol._core.record import BadRecordError
from rtpol._formats.waveforms.framing import HEADER, scan
from rtpol._formats.waveforms.miniseed_index import index_miniseed
from rtpol._formats.waveforms.recordings import Recordings, describe
from rtpol._formats.waveforms.renames import Renames
from rtpol._formats.waveforms.traces import Spool, drop_repeated_epochs, index_trace

MAX_WHOLE_FILE_BYTES = 2 * 2**30  # of a format that ObsPy reads all at once

_SEED_VOLUME = re.compile(rb"\d{6}V ")
_HEAD_BYTES = 2**18  # a file with a damaged beginning must have a miniSEED record within this


def read_files(paths: Iterable[Path], renames: Renames | None = None) -> Recordings:
    """Index the files. One that cannot be used is named in `refused`, with its reason, and the others go on."""
    recordings, spool = Recordings(renames), Spool()
    for path in paths:
        recordings.paths.append(path)
        try:
            _index(path, recordings, spool)
        except OSError as error:
            recordings.refused.append(f"{path} cannot be read: {error.strerror}")
        except DataError as error:
            recordings.refused.append(f"{path}: {error}")
    drop_repeated_epochs(recordings)
    return recordings


def read_stream(stream: Any) -> Recordings:
    """Index an obspy.Stream, or any sequence of traces, which is left as it is."""
    if not isinstance(stream, Iterable) or not all(hasattr(trace, "stats") for trace in stream):
        raise DataError(f"an obspy.Stream is needed, found {type(stream).__name__}")
    recordings = Recordings()
    _add_traces(stream, "", recordings, None)
    drop_repeated_epochs(recordings)
    return recordings


def _index(path: Path, recordings: Recordings, spool: Spool) -> None:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise DataError("the file is empty")
    if not (_SEED_VOLUME.match(head) or (HEADER.match(head) and _has_record(head))):
        try:
            _add_traces(_read_with_obspy(path), f"{path}: ", recordings, spool)
        except DataError:
            if not (HEADER.match(head) or _has_record(head)):
                raise
        else:
            return
    if not index_miniseed(path, recordings):
        counts = +recordings.dropped.pop(str(path))
        raise DataError(f"no usable waveform; {describe(counts)}" if counts else "it holds no waveform records")


def _has_record(head: bytes) -> bool:
    return any(scan(BytesIO(head), Counter()))


def _read_with_obspy(path: Path) -> Any:
    """ObsPy never guesses its pickle format, and an escaped absolute path is neither a URL nor a glob to it."""
    import obspy

    if path.stat().st_size > MAX_WHOLE_FILE_BYTES:
        raise DataError(f"only miniSEED files may be larger than {MAX_WHOLE_FILE_BYTES // 2**30} GiB")
    try:
        with warnings.catch_warnings(action="ignore"):
            stream = obspy.read(glob.escape(str(path.absolute())))
    except Exception as error:  # its readers raise every kind
        if str(error).startswith("Unknown format"):
            raise DataError("it is not miniSEED, or another waveform format that ObsPy knows") from None
        raise DataError(f"ObsPy cannot read it: {' '.join(str(error).split()):.200}") from None
    return stream


def _add_traces(traces: Iterable[Any], prefix: str, recordings: Recordings, spool: Spool | None) -> None:
    refused: dict[str, None] = {}
    for trace in traces:
        try:
            index_trace(trace, recordings, spool)
        except BadRecordError as error:
            refused[f"{prefix}trace {trace.id!r:.60} is skipped: {error}"] = None
    recordings.refused += refused
