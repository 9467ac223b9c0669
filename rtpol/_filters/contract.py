"""What every filter method promises, built in or not, as checks that raise RtpolError."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.types import Samples
from rtpol._filters.running import Chain, FilterRecipe

COUNT = 24_000  # samples: at 20 Hz, long enough for every noise estimate to warm up

_RATES_HZ = (20.0, 100.0, 40.0, 250.0, 500.0, 4.0, 1.0)  # most checks use the first that the settings suit


class Subject:
    """A method with its settings, and a recording to try it on."""

    def __init__(self, method: str, settings: Mapping[str, Any]) -> None:
        self._recipe = FilterRecipe.parse(method, settings)
        self.rates_hz: list[float] = []
        for rate_hz in _RATES_HZ:
            try:
                Chain(self._recipe, rate_hz)
                self.rates_hz.append(rate_hz)
            except SettingsError:
                if rate_hz == _RATES_HZ[-1] and not self.rates_hz:
                    raise
        self.rate_hz = self.rates_hz[0]

    def new(self, rate_hz: float | None = None) -> Chain:
        return Chain(self._recipe, rate_hz or self.rate_hz)

    def with_known_noise(self) -> Chain:
        """Its noise estimate, if it keeps one, is fixed on unit white noise."""
        chain = self.new()
        if chain.method.noise:
            chain.fix_noise(_white(COUNT, seed=1))
        return chain

    @cached_property
    def recording(self) -> Samples:
        """White noise on an offset, with a linear and an elliptical arrival."""
        index = np.arange(COUNT)
        linear = np.outer([0.77, 0.56, 0.32], np.cos(0.53 * index)) * np.exp(-(((index - 16_000) / 300) ** 2))
        ellipse = np.array([np.cos(0.28 * index), 0.6 * np.sin(0.28 * index), 0 * index])
        arrivals = linear + ellipse * np.exp(-(((index - 20_000) / 300) ** 2))
        return np.asarray(_white(COUNT, seed=0) + 30 * arrivals + np.c_[[500, -200, 40]])

    @cached_property
    def whole(self) -> Samples:
        """Its output for the recording in one push."""
        return run(self.new(), self.recording)


def run(chain: Chain, samples: Samples, cuts: Iterable[int] = ()) -> Samples:
    pieces = [chain.push(np.ascontiguousarray(piece)) for piece in np.split(samples, list(cuts), axis=1)]
    return np.concatenate([*pieces, chain.flush()], axis=1)


def output_is_finite_and_as_long_as_the_input(subject: Subject) -> None:
    _require_sound(subject.whole, COUNT, "a long segment")
    for count in (0, 1, 2, 3, 17, 400):
        _require_sound(run(subject.new(), subject.recording[:, :count]), count, f"a segment of {count} samples")
    for rate_hz in subject.rates_hz:
        _require_sound(run(subject.new(rate_hz), subject.recording[:, 14_000:18_000]), 4000, f"{rate_hz:g} Hz")


def any_cutting_gives_the_same_output(subject: Subject) -> None:
    random = np.random.default_rng(1)
    for name, cuts in {
        "packets": np.cumsum(random.integers(0, 300, COUNT)),
        "long pushes": np.cumsum(random.integers(0, 9000, COUNT)),
        "single samples": np.r_[:400, 16_000:16_400, COUNT - 1],
    }.items():
        _require_close(run(subject.new(), subject.recording, cuts[cuts < COUNT]), subject.whole, 1e-6, f"in {name}")


def broken_channels_stay_finite(subject: Subject) -> None:
    samples = subject.recording
    for name, broken in {
        "zeros": np.zeros_like(samples),
        "a dead channel": samples * np.c_[[1, 1, 0]],
        "two dead channels": np.where(np.c_[[True, True, False]], 77, samples),
        "identical channels": samples[[0, 0, 0]],
        "a flat start": samples[:, np.maximum(np.arange(COUNT), COUNT // 2)],
    }.items():
        _require_sound(run(subject.new(), broken), COUNT, name)


def the_stated_lookahead_is_true(subject: Subject) -> None:
    chain, warm, step = subject.new(), COUNT * 3 // 4, 7
    given, most = chain.push(subject.recording[:, :warm].copy()).shape[1], 0
    for end in range(warm + step, COUNT, step):
        given += chain.push(subject.recording[:, end - step : end].copy()).shape[1]
        most = max(most, end - given)
    stated_s = chain.method.lookahead_s
    if not 0.9 * stated_s * subject.rate_hz - step <= most <= stated_s * subject.rate_hz + 1e-6:
        raise RtpolError(f"lookahead_s is {stated_s:g}, but output trails input by {most / subject.rate_hz:g} s")


def input_is_neither_changed_nor_kept(subject: Subject) -> None:
    chain, pieces = subject.new(), []
    for piece in np.split(subject.recording, 40, axis=1):
        out = chain.push(lent := piece.copy())
        _require_close(lent, piece, 0, "as the input after a push")
        pieces.append(out.copy())
        lent[:] = out[:] = np.nan
    _require_close(np.hstack([*pieces, chain.flush()]), subject.whole, 1e-6, "once the caller reuses its arrays")


def a_flush_starts_a_new_segment(subject: Subject) -> None:
    chain = subject.with_known_noise()
    run(chain, 5 * subject.recording[::-1, :777])
    _require_sound(chain.flush(), 0, "a second flush")
    out, fresh = run(chain, subject.recording), run(subject.with_known_noise(), subject.recording)
    _require_close(out[:, 15_000:], fresh[:, 15_000:], 1e-3, "late in the next segment")


def a_saved_state_continues_exactly(subject: Subject) -> None:
    for cut in (0, 5, 1234, 16_111):
        first, second = subject.new(), subject.new()
        first.push(subject.recording[:, :cut].copy())
        state = first.method.save_state()
        second.method.load_state(state)
        if first.bandpass and second.bandpass:
            second.bandpass.load_state(first.bandpass.save_state())
        rest = subject.recording[:, cut:]
        _require_close(run(second, rest), run(first, rest), 0, f"after a restart at sample {cut}")


PROMISES: list[Callable[[Subject], None]] = [
    output_is_finite_and_as_long_as_the_input,
    any_cutting_gives_the_same_output,
    broken_channels_stay_finite,
    the_stated_lookahead_is_true,
    input_is_neither_changed_nor_kept,
    a_flush_starts_a_new_segment,
    a_saved_state_continues_exactly,
]


def _white(count: int, seed: int) -> Samples:
    return np.random.default_rng(seed).normal(size=(3, count))


def _require_sound(out: Samples, count: int, case: str) -> None:
    if out.shape != (3, count) or out.dtype.name != "float64":
        raise RtpolError(f"for {case} it gives {out.dtype} of shape {out.shape}, not float64 of shape {(3, count)}")
    if not np.isfinite(out).all():
        raise RtpolError(f"for {case} it gives NaN or infinity")


def _require_close(found: Samples, expected: Samples, share: float, case: str) -> None:
    if found.shape != expected.shape:
        raise RtpolError(f"the shape is {found.shape} {case}, not {expected.shape}")
    error, peak = np.abs(found - expected).max(), np.abs(expected).max()
    if not error <= share * peak:
        raise RtpolError(f"samples differ by up to {error:.3g} {case}, where the peak is {peak:.3g}")
