"""One trace's recent past, in pages on a grid of sample numbers. What is not held reads as NaN.

Because a sample's number fixes its place, gaps, repeats and steps back in time need no code of their own.
"""

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.results.outputs import RAW, Waveform
from rtpol._core.types import NS, Array

BIN = 64  # samples whose least and greatest make one entry of the envelope

_SLACK = 0.75  # of a sample: over a half, so that jitter in the time stamps opens no holes
_PAGE_OVERHEAD_BYTES = 500
_MOST_SAMPLE_PAGES, _MOST_ENVELOPE_PAGES = 720, 265  # an hour and six hours at 100 Hz
_NO_OFFSET = np.zeros((3, 1))


class Page:
    """float32 values, less an offset that keeps a small signal on a large mean. The offset has shape (3, 1)."""

    __slots__ = ("number", "offset", "values")

    def __init__(self, number: int, offset: Array, blank: Array) -> None:
        self.number, self.offset, self.values = number, offset, blank.copy()


class PageSet:
    """A trace's pages of one kind, by number, in the order in which they were made."""

    __slots__ = ("blank", "pages")

    def __init__(self, blank: Array) -> None:
        self.blank = blank
        self.pages: dict[int, Page] = {}

    def page(self, number: int, offset: Array) -> Page:
        """`offset` is for a page that has to be made."""
        if not (page := self.pages.get(number)):
            page = self.pages[number] = Page(number, offset, self.blank)
        elif page.values is _SILENCE:
            page.values = _SILENCE.copy()
        return page

    def trim(self, room_bytes: int, most_pages: int) -> int:
        """Drop the oldest pages. Return the bytes still held."""
        page_bytes = self.blank.nbytes + _PAGE_OVERHEAD_BYTES
        for _ in range(len(self.pages) - min(room_bytes // page_bytes, most_pages)):
            del self.pages[next(iter(self.pages))]
        return len(self.pages) * page_bytes

    def covering(self, first: int, end: int) -> list[Page]:
        length = self.blank.shape[-1]
        return [self.pages[number] for number in range(first // length, -(-end // length)) if number in self.pages]

    def read(self, first: int, end: int, offset: Array) -> Array:
        """Entries from `first` until before `end`, less `offset`."""
        length = self.blank.shape[-1]
        numbers = range(first // length, -(-end // length))
        pages = [self.pages.get(number) for number in numbers]
        values = np.concatenate([page.values if page else self.blank for page in pages], axis=-1)
        shifts = np.concatenate([page.offset if page else offset for page in pages], axis=-1) - offset
        by_page = values.reshape(*values.shape[:-1], len(pages), length)
        by_page += shifts.astype(np.float32)[..., None]
        return values[..., first - numbers[0] * length : end - numbers[0] * length]


_LENGTH = 512  # of a page of samples
_BLANK_SAMPLES = np.full((3, _LENGTH), np.nan, np.float32)
_SILENCE = np.zeros((3, _LENGTH), np.float32)  # stands for every page from behind a shut gate
_BLANK_ENVELOPE = np.full((2, 3, 128), np.nan, np.float32)  # lows, then highs


@kernel
def _condense(values: Array, offset: Array, envelope_offset: Array, envelope: Array, at: int) -> None:
    """A bin that lacks its first samples adds to what the envelope has of them."""
    for c in range(3):
        shift = offset[c, 0] - envelope_offset[c, 0]
        for number in range(values.shape[1] // BIN):
            low, high = np.inf, -np.inf
            for value in values[c, number * BIN : (number + 1) * BIN]:
                low, high = value if value < low else low, value if value > high else high  # NaN changes neither
            if low <= high:
                fresh = not np.isnan(values[c, number * BIN]) or np.isnan(envelope[0, c, at + number])
                if fresh or low + shift < envelope[0, c, at + number]:
                    envelope[0, c, at + number] = low + shift
                if fresh or high + shift > envelope[1, c, at + number]:
                    envelope[1, c, at + number] = high + shift


class Series:
    """The raw input of a sensor, or one filter's output. Times are right to within a sample."""

    __slots__ = (
        *("_is_raw", "_open", "_origin_ns", "components", "counted_bytes"),
        *("end", "envelope", "rate_hz", "samples"),
    )

    def __init__(self, first: Waveform) -> None:
        self.components, self.rate_hz, self._origin_ns = first.components, first.rate_hz, first.start_ns
        self.samples, self.envelope = PageSet(_BLANK_SAMPLES), PageSet(_BLANK_ENVELOPE)
        self.end = 0  # the number after the sample written last
        self.counted_bytes = 0  # what the budget knows of
        self._is_raw = first.filter == RAW  # a filter's output is published as float32, so it needs no offset
        self._open: Page | None = None  # has samples that the envelope lacks

    def number(self, time_s: float) -> int:
        return round((time_s - self._origin_ns / NS) * self.rate_hz)

    def time_s(self, number: int) -> float:
        return self._origin_ns / NS + number / self.rate_hz

    @property
    def newest_s(self) -> float:
        return self.time_s(self.end)

    def write(self, start_ns: int, samples: Array) -> bool:
        """Whether it turned a page, and so may hold more than before."""
        position = (start_ns - self._origin_ns) * self.rate_hz / NS
        first = self.end if -_SLACK < position - self.end < _SLACK else round(position)
        self.end = first + (count := samples.shape[1])
        page = self._open
        if page and 0 <= (at := first - page.number * _LENGTH) <= _LENGTH - count:
            page.values[:, at : at + count] = samples - page.offset if self._is_raw else samples
            return False
        while first < self.end:
            number, at = divmod(first, _LENGTH)
            piece, samples = samples[:, : _LENGTH - at], samples[:, _LENGTH - at :]
            if not page or page.number != number:
                self.condense()
                self._open = page = self.samples.page(number, piece[:, :1].copy() if self._is_raw else _NO_OFFSET)
            page.values[:, at : at + piece.shape[1]] = piece - page.offset if self._is_raw else piece
            first += piece.shape[1]
        return True

    def condense(self) -> None:
        """Bring the envelope up to date."""
        page, self._open = self._open, None
        if page:
            number, at = divmod(page.number * (_LENGTH // BIN), _BLANK_ENVELOPE.shape[-1])
            target = self.envelope.page(number, page.offset)
            _condense(page.values, page.offset, target.offset, target.values, at)
            if not page.values[0, 0] and not page.values.any():
                page.values = _SILENCE

    def trim(self, room_bytes: int) -> int:
        """The envelope may take half of the room, and the samples the rest. Return the bytes still held."""
        held_bytes = self.envelope.trim(room_bytes // 2, _MOST_ENVELOPE_PAGES)
        held_bytes += self.samples.trim(room_bytes - held_bytes, _MOST_SAMPLE_PAGES)
        if self._open and self._open.number not in self.samples.pages:
            self.condense()
            return self.trim(room_bytes)
        return held_bytes
