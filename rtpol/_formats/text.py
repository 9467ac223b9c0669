"""Text files as editors save them."""

import codecs
import logging
import re
from contextlib import suppress
from pathlib import Path

from rtpol._core.errors import SettingsError

MAX_TEXT_BYTES = 16 * 2**20

_log = logging.getLogger(__name__)

# UTF-32 first: its little-endian mark begins with UTF-16's.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]{1,40})["']""")


def read_text(path: str | Path, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, without a byte-order mark and with "\\n" ending each line, or SettingsError."""
    text = decode_text(read_bytes(path, limit_bytes), path)
    if text is None:
        raise SettingsError(f"{path} is not a text file")
    return text


def read_bytes(path: str | Path, limit_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            too_large = Path(path).stat().st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise SettingsError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise SettingsError(f"{path} is a folder; a file is needed") from None
    except (OSError, ValueError) as error:
        raise SettingsError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None
    if too_large or len(data) > limit_bytes:
        raise SettingsError(f"{path} is larger than the limit of {limit_bytes / 2**20:g} MiB")
    return data


def decode_text(data: bytes, origin: object) -> str | None:
    """As `read_text`, but None for what is not text."""
    text = _decode(data, origin).lstrip("\ufeff").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    return None if "\0" in text else text.replace("\r\n", "\n").replace("\r", "\n")


def as_text_cell(text: str) -> str:
    """For CSV: a spreadsheet would run text that begins like a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _decode(data: bytes, path: object) -> str:
    if wide := _wide_encoding(data):
        try:
            return data.decode(wide)
        except UnicodeDecodeError as error:
            raise SettingsError(f"{path} begins as {wide.upper()} text, but byte {error.start} is not") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if declared := _DECLARED.match(data):
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode())
    if b"\0" not in data:
        _log.warning(
            "%s, line %d, is not UTF-8: reading it as Windows-1252. If letters look wrong, save it as UTF-8", path, line
        )
    # Only the bytes that are not UTF-8, since one pasted word can put them in a file that otherwise is.
    return re.sub("[\udc80-\udcff]", _legacy_letter, data.decode(errors="surrogateescape"))


def _legacy_letter(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    """By the byte-order mark, or else by a first character that is ASCII."""
    for encoding in _WIDE:
        with suppress(UnicodeDecodeError):
            first = data[: len("x".encode(encoding))].decode(encoding)
            if first == "\ufeff" or "\t" <= first <= "~":
                return encoding
    return None
