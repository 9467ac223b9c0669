"""Reading one file with ObsPy, and naming the cause where it cannot."""

import glob
import struct
import warnings
from pathlib import Path
from typing import Any

from rtpol._core.errors import DataError

MAX_WHOLE_FILE_BYTES = 2 * 2**30  # ObsPy reads a file all at once

_SAC_HEADER_BYTES = 632
_SAC_FOOTER_BYTES = {6: 0, 7: 176}  # by version; version 7 repeats 22 of the header's numbers as doubles
_SAC_VERSION_AT, _SAC_SAMPLES_AT = 304, 316
_WFDISC_COLUMNS = {"CSS": (148, 213, 245), "NNSA_KB_CORE": (149, 214, 246)}  # of the folder and the file's name
_UNREAD = {
    b"\x89HDF\r\n": "it is HDF5, such as ASDF or PH5, which ObsPy does not read; export it as miniSEED",
    b"Rar!": "it is a RAR archive; unpack it first",
    b"7z\xbc\xaf": "it is a 7-Zip archive; unpack it first",
    b"\x28\xb5\x2f\xfd": "it is packed with Zstandard; unpack it first",
    b"\x1f\x9d": "it is packed with compress; unpack it first",
    b"<?xml": "it is XML, and holds no waveforms; station metadata goes after --inventory",
    b"version https://git-lfs": "it is a Git LFS pointer, which stands for a file that was not fetched",
}


def read_with_obspy(path: Path, head: bytes) -> Any:
    """ObsPy never guesses its pickle format, and an escaped absolute path is neither a URL nor a glob to it."""
    import obspy

    if (size := path.stat().st_size) > MAX_WHOLE_FILE_BYTES:
        raise DataError(f"only miniSEED files may be larger than {MAX_WHOLE_FILE_BYTES // 2**30} GiB")
    options = {"format": "SAC", "fsize": False} if _is_sac(head, size) else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            return obspy.read(glob.escape(str(path.absolute())), check_compression=False, **options)
    except MemoryError:
        raise DataError("there is too little memory to read it whole; convert it to miniSEED") from None
    except Exception as error:  # its readers raise every kind
        if not str(error).startswith("Unknown format"):
            raise DataError(f"ObsPy cannot read it: {' '.join(str(error).split()):.200}") from None
    unknown = "it is not miniSEED, or another waveform format that ObsPy knows"
    raise DataError(next((cause for mark, cause in _UNREAD.items() if head.startswith(mark)), unknown))


def sample_files(path: Path, stream: Any) -> set[Path]:
    """The other files from which a header file's samples came."""
    kind = stream[0].stats.get("_format") if len(stream) else None
    if kind == "Q":
        return {path.with_suffix(".QBN")}
    if kind not in _WFDISC_COLUMNS:
        return set()
    folder, name, end = _WFDISC_COLUMNS[kind]
    lines = path.read_bytes().splitlines()
    named = {path.parent / line[folder : name - 1].strip().decode() / line[name:end].strip().decode() for line in lines}
    return {file if file.exists() else Path(f"{file}.gz") for file in named}


def _is_sac(head: bytes, size: int) -> bool:
    """By version and size. ObsPy's own test fails on version 7, and on programs that write -1 for true."""
    if len(head) < _SAC_HEADER_BYTES:
        return False
    for order in "<>":
        version, samples = (struct.unpack_from(f"{order}i", head, at)[0] for at in (_SAC_VERSION_AT, _SAC_SAMPLES_AT))
        if version in _SAC_FOOTER_BYTES and samples > 0:
            data_bytes = size - _SAC_HEADER_BYTES - _SAC_FOOTER_BYTES[version]
            if data_bytes == 8 * samples:
                raise DataError("it is a SAC file of a spectrum or of unevenly spaced samples, not a waveform")
            return bool(data_bytes == 4 * samples)
    return False
