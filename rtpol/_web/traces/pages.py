"""One trace's recent past, in pages on a grid of sample numbers. What is not held reads as NaN.

Because a sample's number fixes its place, gaps, repeats and steps back in time need no code of their own.
"""

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.outputs import Waveform
from rtpol._core.record import SensorId
from rtpol._core.types import NS, Array

BIN = 64  # samples whose least and greatest make one entry of the envelope

_SLACK = 0.75  # of a sample: over a half, so that jitter in the time stamps opens no holes
_PAGE_OVERHEAD_BYTES = 600


class Page:
    """float32 values, less an offset that keeps a small signal on a large mean. The offset has shape (3, 1)."""

    __slots__ = ("number", "offset", "values")

    def __init__(self, number: int, offset: Array, blank: Array) -> None:
        self.number, self.offset, self.values = number, offset, blank.copy()


class Layer:
    """A sensor's pages of one kind, by number. `step` samples lie between one entry and the next."""

    __slots__ = ("counted", "origin_s", "pages", "queue", "rate_hz", "sensor")
    blank: Array
    step: int

    def __init__(self, first: Waveform) -> None:
        self.sensor: SensorId = first.sensor
        self.origin_s, self.rate_hz = first.start_ns / NS, first.rate_hz
        self.pages: dict[int, Page] = {}
        self.queue: list[Page] = []  # those that are held for being recent, oldest first
        self.counted = 0  # how many of those the budget knows of

    @classmethod
    def page_bytes(cls) -> int:
        return cls.blank.nbytes + _PAGE_OVERHEAD_BYTES

    def new_page(self, number: int, offset: Array) -> Page:
        self.pages[number] = page = Page(number, offset, self.blank)
        self.queue.append(page)
        return page

    def span_s(self, page: Page) -> tuple[float, float]:
        length_s = self.blank.shape[-1] * self.step / self.rate_hz
        return self.origin_s + page.number * length_s, self.origin_s + (page.number + 1) * length_s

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


class SampleLayer(Layer):
    __slots__ = ()
    blank, step = np.full((3, 512), np.nan, np.float32), 1


class EnvelopeLayer(Layer):
    __slots__ = ()
    blank, step = np.full((2, 3, 128), np.nan, np.float32), BIN  # lows, then highs


_LENGTH = SampleLayer.blank.shape[-1]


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


def extremes(lows: Array, highs: Array, starts: Array) -> tuple[Array, Array]:
    """Of each run of columns from one start to the next; NaN only if the whole run is."""
    return np.fmin.reduceat(lows, starts, axis=1), np.fmax.reduceat(highs, starts, axis=1)


class Series:
    """The raw input of a sensor, or one filter's output. Times are right to within a sample."""

    __slots__ = ("_open", "_origin_ns", "components", "end", "envelope", "rate_hz", "samples")

    def __init__(self, first: Waveform) -> None:
        self.components, self.rate_hz, self._origin_ns = first.components, first.rate_hz, first.start_ns
        self.samples, self.envelope = SampleLayer(first), EnvelopeLayer(first)
        self.end = 0  # the number after the sample written last
        self._open: Page | None = None  # has samples that the envelope lacks

    def number(self, time_s: float) -> int:
        return round((time_s - self.samples.origin_s) * self.rate_hz)

    def time_s(self, number: int) -> float:
        return self.samples.origin_s + number / self.rate_hz

    def write(self, start_ns: int, samples: Array) -> bool:
        """Whether it turned a page, and so may hold more than before."""
        position = (start_ns - self._origin_ns) * self.rate_hz / NS
        first = self.end if -_SLACK < position - self.end < _SLACK else round(position)
        self.end = first + (count := samples.shape[1])
        page = self._open
        if page and 0 <= (at := first - page.number * _LENGTH) <= _LENGTH - count:
            page.values[:, at : at + count] = samples - page.offset
            return False
        done = 0
        while done < count:
            number, at = divmod(first + done, _LENGTH)
            piece = samples[:, done : done + _LENGTH - at]
            if not page or page.number != number:
                self.condense()
                self._open = page = self.samples.pages.get(number) or self.samples.new_page(number, piece[:, :1].copy())
            page.values[:, at : at + piece.shape[1]] = piece - page.offset
            done += piece.shape[1]
        return True

    def condense(self) -> None:
        """Bring the envelope up to date."""
        page, self._open = self._open, None
        if page is None:
            return
        number, at = divmod(page.number * (_LENGTH // BIN), self.envelope.blank.shape[-1])
        target = self.envelope.pages.get(number) or self.envelope.new_page(number, page.offset)
        _condense(page.values, page.offset, target.offset, target.values, at)

    def close(self, page: Page) -> None:
        """The page is about to be let go."""
        if page is self._open:
            self.condense()
