"""One client's way through a recording: where it begins, which records it gets, and when it is done."""

import math
from typing import NamedTuple

from rtpol._core.types import NS
from rtpol._seedlink.replay.dialogue import Dialogue, Wish
from rtpol._seedlink.replay.recording import Recording
from rtpol._seedlink.wire import V3_SEQUENCES, V4_HEADER

_MAX_LAPS_NS = 200 * 365 * 86_400 * NS  # a position further into a loop than this is no position


class _Window(NamedTuple):
    """A channel's records from number `first` on that overlap two times, which are the recording's own."""

    first: int
    start_ns: float
    end_ns: float
    station_id: bytes


class Transfer:
    """A record's sequence number is its number in the recording plus one."""

    def __init__(self, recording: Recording, dialogue: Dialogue, shift_ns: int, head: int, default: int) -> None:
        """Times are served `shift_ns` later. `head` records are due so far; without a position, begin at `default`."""
        self._recording, self._version, self._shift_ns = recording, dialogue.version, shift_ns
        self._head, self._default = head, default
        self._windows: list[_Window | None] = []
        for channel in recording.channels:
            wish = dialogue.wish_for(channel)
            station_id = f"{channel.network}_{channel.station}".encode()
            self._windows.append(self._window(wish, station_id) if wish else None)
        windows = [window for window in self._windows if window]
        self.cursor = min((window.first for window in windows), default=default)
        self.finite = dialogue.fetch
        self.stop: float = math.inf if recording.loop else len(recording.records)
        if windows and (end_ns := max(window.end_ns for window in windows)) < math.inf:
            self.finite, self.stop = True, recording.count_until(int(end_ns) + recording.longest_ns)

    def packets(self, until: int) -> bytes:
        """The wanted records from the cursor to number `until`, where the cursor then stands."""
        recording, parts = self._recording, []
        for number in range(self.cursor, until):
            lap, index = divmod(number, len(recording.records))
            window = self._windows[recording.channel_numbers[index]]
            if window is None or number < window.first:
                continue
            lap_ns = lap * recording.period_ns
            if (
                recording.ends_ns[index] + lap_ns <= window.start_ns
                or recording.starts_ns[index] + lap_ns > window.end_ns
            ):
                continue
            record = recording.shifted(index, self._shift_ns + lap_ns)
            version_3 = record.startswith(b"MS")
            if self._version == 4:
                header = V4_HEADER.pack(b"3D" if version_3 else b"2D", len(record), number + 1, len(window.station_id))
                parts += [b"SE", header[2:], window.station_id, record]
            elif not version_3:
                parts += [b"SL%06X" % ((number + 1) % V3_SEQUENCES), record]
        self.cursor = until
        return b"".join(parts)

    def _window(self, wish: Wish, station_id: bytes) -> _Window:
        recording = self._recording
        start_ns = None if wish.start_ns is None else wish.start_ns - self._shift_ns
        end_ns = math.inf if wish.end_ns is None else wish.end_ns - self._shift_ns
        first = self._after_sequence(wish.sequence, start_ns)
        if first is None and start_ns is not None and not self._is_wall_time(wish, start_ns):
            return _Window(recording.count_until(start_ns), start_ns, end_ns, station_id)
        if first is None:
            first = 0 if wish.everything else self._default
        return _Window(first, -math.inf, end_ns, station_id)

    def _after_sequence(self, sequence: int | None, start_ns: int | None) -> int | None:
        """None if the number is not in the recording, or follows a record of another time than the one given."""
        recording = self._recording
        if sequence is None:
            return None
        if self._version == 3:
            near = self._head if start_ns is None else recording.count_until(start_ns)
            sequence += max(0, round((near - sequence) / V3_SEQUENCES)) * V3_SEQUENCES
        if sequence <= 1:
            return 0 if start_ns is None else None
        before_start_ns, before_end_ns = recording.span(sequence - 2)
        if before_end_ns - recording.start_ns > _MAX_LAPS_NS or (
            sequence - 1 > len(recording.records) and not recording.loop
        ):
            return None
        return sequence - 1 if start_ns is None or before_start_ns - NS <= start_ns <= before_end_ns + NS else None

    def _is_wall_time(self, wish: Wish, start_ns: int) -> bool:
        """A client that has seen no record yet can only resume from its own clock, long after an old recording."""
        recording = self._recording
        if wish.end_ns is not None or start_ns <= recording.end_ns:
            return False
        if start_ns - recording.start_ns > _MAX_LAPS_NS:
            return True
        return wish.sequence is None and (not recording.loop or recording.count_until(start_ns) > self._head)
