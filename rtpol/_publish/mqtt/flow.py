"""How much is sent at once, and how fast: so that a trigger never waits long, and a subscriber is not flooded."""

import math
from collections import Counter
from io import BytesIO

from rtpol._formats.waveforms.framing import scan

SMALLEST_PIECE_BYTES = 512  # one record
TRIPLE_BYTES = 3 * SMALLEST_PIECE_BYTES

_QUEUEING_S = 0.25  # the longest that a trigger should wait behind what is already on its way
_SMALLEST_WINDOW_BYTES, _FIRST_WINDOW_BYTES, _LARGEST_WINDOW_BYTES = 2**13, 2**15, 2**20

_SPARE_PER_S = 300.0  # messages of a backlog, on top of twice the rate at which new ones are made
_BURST_S = 0.5
_MEMORY_S = 5.0

_ALWAYS_FITS_BYTES = 1024  # a broker whose limit is below a trigger's size is of no use


class Sizes:
    """What is known of a size limit that the broker does not state. It outlives a connection.

    A broker of version 3.1.1 hangs up on a packet that is too large. Mosquitto answers `message_size_limit` with a code
    that version 5 does not allow there, on which paho hangs up.
    """

    def __init__(self) -> None:
        self.most_bytes = _LARGEST_WINDOW_BYTES  # of a piece of a waveform
        self._accepted_bytes = 0

    def accept(self, payload: bytes) -> None:
        self._accepted_bytes = max(self._accepted_bytes, len(payload))

    def halve(self, payload: bytes) -> bool:
        """It may have been too large. Return whether it can go in smaller pieces."""
        if is_divisible(payload):
            self.most_bytes = min(self.most_bytes, max(len(payload) // 2, SMALLEST_PIECE_BYTES))
        return is_divisible(payload)

    def hang_up(self, largest: bytes) -> bool:
        """Return whether the largest payload in flight may be the cause."""
        return len(largest) > self._accepted_bytes and (self.halve(largest) or bool(blamable_bytes(largest)))

    def forget_limit(self) -> None:
        """The hang-ups had another cause."""
        self.most_bytes = _LARGEST_WINDOW_BYTES


class SendWindow:
    """The bytes that may be on their way. It grows while they arrive promptly, and shrinks when they queue up."""

    def __init__(self) -> None:
        self._size_bytes = _FIRST_WINDOW_BYTES
        self._used_bytes = 0
        self._quickest_s = math.inf

    @property
    def has_room(self) -> bool:
        return self._used_bytes < self._size_bytes

    @property
    def piece_bytes(self) -> int:
        """A longer message is cut up, since nothing can overtake it once it has begun."""
        return self._size_bytes // 2

    def send(self, size_bytes: int) -> None:
        self._used_bytes += size_bytes

    def arrive(self, size_bytes: int, took_s: float) -> None:
        self._quickest_s = min(self._quickest_s, took_s)
        if took_s > self._quickest_s + _QUEUEING_S:
            self._size_bytes = max(_SMALLEST_WINDOW_BYTES, self._size_bytes - size_bytes // 2)
        elif 2 * self._used_bytes >= self._size_bytes:
            self._size_bytes = min(_LARGEST_WINDOW_BYTES, self._size_bytes + size_bytes)
        self._used_bytes -= size_bytes


class Pace:
    """A token bucket for a backlog. A broker takes messages faster than its subscribers do, and drops the surplus."""

    def __init__(self, now_s: float, made: int) -> None:
        self._then_s, self._made = now_s, made
        self._made_per_s = 0.0
        self._tokens = _SPARE_PER_S * _BURST_S

    @property
    def allows(self) -> bool:
        return self._tokens >= 1

    def spend(self) -> None:
        self._tokens -= 1

    def advance(self, now_s: float, made: int) -> None:
        """`made` counts the new messages so far."""
        elapsed_s = now_s - self._then_s
        self._made_per_s = self._made_per_s * math.exp(-elapsed_s / _MEMORY_S) + (made - self._made) / _MEMORY_S
        per_s = _SPARE_PER_S + 2 * self._made_per_s
        self._tokens = min(self._tokens + per_s * elapsed_s, per_s * _BURST_S)
        self._then_s, self._made = now_s, made


def is_divisible(payload: bytes) -> bool:
    return len(payload) > SMALLEST_PIECE_BYTES and payload.startswith((b"0", b"MS\x03"))  # miniSEED 2 or 3


def blamable_bytes(payload: bytes) -> int:
    """Its size, if that may be why a broker hangs up and cutting cannot help. Otherwise 0."""
    return 0 if len(payload) <= _ALWAYS_FITS_BYTES or is_divisible(payload) else len(payload)


def cut(payload: bytes, most_bytes: int) -> list[bytes]:
    """Waveforms in pieces of whole records, the three components together if they fit. The rest stays whole."""
    if len(payload) <= most_bytes or not is_divisible(payload):
        return [payload]
    if payload.startswith(b"0"):  # version 2, whose records all have one length
        step = (
            most_bytes // TRIPLE_BYTES * TRIPLE_BYTES
            or max(1, most_bytes // SMALLEST_PIECE_BYTES) * SMALLEST_PIECE_BYTES
        )
        return [payload[at : at + step] for at in range(0, len(payload), step)]
    pieces = [b""]
    for header in sorted(scan(BytesIO(payload), Counter()), key=lambda header: header.start_ns):
        if pieces[-1] and len(pieces[-1]) + header.length > most_bytes:
            pieces.append(b"")
        pieces[-1] += payload[header.offset : header.offset + header.length]
    return pieces
