"""The message that carries triggers, candidates and readings to where earthquakes are located."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import orjson
from pydantic import BaseModel, ConfigDict, Field

from rtpol._core.errors import DataError
from rtpol._core.results.reading import CLIPPED, STILL, Reading
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.inventory import FOREVER_NS
from rtpol._core.types import NS
from rtpol._earthquakes.picks import Pick

Evidence = Trigger | Candidate | Reading

MOST_PIECES = 200  # in a message, which then stays under the 128 KiB that some brokers allow
MAX_BYTES = 2**18

_LONGEST_READING_S = 60
_SERIAL = re.compile(rb'\{"serial":\[(\d{1,19}),(\d{1,19})\],')

_Name = Annotated[str, Field(max_length=64)]
_Time = Annotated[int, Field(gt=-FOREVER_NS, lt=FOREVER_NS)]
_Row = Annotated[list[Annotated[int, Field(ge=STILL, le=CLIPPED)]], Field(min_length=4, max_length=4)]


class Serial(NamedTuple):
    """A message's place among those that a shard has sent, by which the receiver knows of any that the broker lost."""

    run: int  # when the sender started, in microseconds
    number: int


def with_serial(payload: bytes, serial: Serial) -> bytes:
    return b'{"serial":[%d,%d],%s' % (*serial, payload[1:])


def serial_of(payload: bytes) -> Serial | None:
    return Serial(*map(int, found.groups())) if (found := _SERIAL.match(payload)) else None


def known_s(item: Evidence | Pick) -> float:
    """When its sensor had it, in data time."""
    if isinstance(item, Reading):
        return item.end_ns / NS
    if isinstance(item, Pick):
        return item.decided_s
    return (item.trigger if isinstance(item, Candidate) else item).decided_at.timestamp()


def encode_evidence(pieces: Sequence[Evidence]) -> bytes:
    """Numbers keep all their digits, so that the daemon finds exactly what the file commands do."""
    message = {
        "schema": 1,
        "triggers": [piece for piece in pieces if isinstance(piece, Trigger)],
        "candidates": [piece.trigger for piece in pieces if isinstance(piece, Candidate)],
        "readings": [tuple(piece) for piece in pieces if isinstance(piece, Reading)],
    }
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


def decode_evidence(payload: bytes) -> list[Evidence]:
    """The readings come last, since each vouches for the triggers before it. Raise DataError for anything else."""
    try:
        message = _Message.model_validate_json(payload)
        if any(not (t.time.tzinfo and t.decided_at.tzinfo) for t in (*message.triggers, *message.candidates)):
            raise ValueError("a time has no zone")
        if any(not 0 <= end_ns - start_ns <= _LONGEST_READING_S * NS for _, start_ns, end_ns, _, _ in message.readings):
            raise ValueError(f"a reading must last from 0 to {_LONGEST_READING_S} s")
    except ValueError as error:
        raise DataError(f"not evidence: {str(error)!r:.200}") from None
    return [*message.triggers, *map(Candidate, message.candidates), *map(Reading._make, message.readings)]


class _Message(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    version: Annotated[Literal[1], Field(alias="schema")]
    triggers: list[Trigger]
    candidates: list[Trigger]
    readings: list[tuple[_Name, _Time, _Time, bool, Annotated[list[_Row], Field(max_length=_LONGEST_READING_S)]]]
