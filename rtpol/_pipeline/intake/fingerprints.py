"""Recognising a record that has come before."""

import zlib

import numpy as np

from rtpol._core.sensors.record import Record
from rtpol._core.stateful import Stateful
from rtpol._core.types import NS

SPACING_S = 20
_SPACING_NS = SPACING_S * NS
_RECENT, _SPACED = 32, 360


class Fingerprints(Stateful):
    """Remembers each of the last 32 records, and one every 20 s for two hours: enough to know a resent stretch."""

    _state = ("_table", "_recent", "_spaced", "_spaced_ns")

    def __init__(self) -> None:
        self._table = np.zeros(_RECENT + _SPACED, np.int64)
        self._recent = self._spaced = self._spaced_ns = 0

    def add(self, record: Record) -> None:
        self._recent = place = (self._recent + 1) % _RECENT
        self._table[place] = fingerprint = _fingerprint(record)
        if abs(record.start_ns - self._spaced_ns) >= _SPACING_NS:
            self._spaced, self._spaced_ns = (self._spaced + 1) % _SPACED, record.start_ns
            self._table[_RECENT + self._spaced] = fingerprint

    def __contains__(self, record: Record) -> bool:
        return _fingerprint(record) in self._table


def _fingerprint(record: Record) -> int:
    return (record.start_ns ^ zlib.crc32(record.samples.data)) & (2**63 - 1)
