"""How much a window counts toward the noise estimate, band by band.

The input is each band's excess: its power over the noise's, in the worst of the windows around this one. A high excess
leaves the window out. A band that stays above or below the estimate for long starts its mean afresh, so a lasting
change never locks it. A steady rise is accepted sooner than one that swells and fades, as an earthquake's phases do.
"""

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array

STEADY_WITHIN = 4.0  # a factor in power
_NOISE_UP_TO, _SIGNAL_FROM = 1.4, 2.0  # a window's weight falls from 1 to 0 between these
_WIDEST = 3.0  # the factor by which those two may rise in a band whose noise often swells
_SLACK_STEP = 1.03
_FALLEN_BELOW = 0.3
_FALL_PATIENCE, _STEADY_PATIENCE, _RISE_PATIENCE = 0.5, 2.5, 6.0  # in spans
_LEAST_SPAN = 8.0  # windows: patience must outlast those that one spike reaches
_RESTART_WINDOWS = 4

# The rows of a history. All but the last two count windows.
_COUNT = 0  # in the band's mean
_OWED = 1  # still to be taken in without question, after starting afresh
_BELOW, _ABOVE, _STEADY = 2, 3, 4  # spent below the estimate, above it, and steady above it
_STEADY_AT = 5  # the excess at which it has been steady
_SLACK = 6  # the factor by which it tolerates more


def new_history(counts: Array) -> Array:
    """The history of bands whose means hold these numbers of windows."""
    history = np.zeros((7, len(counts)), np.float32)
    history[_COUNT], history[_SLACK] = counts, 1
    return history


def weigh(excess: Array, span: float, history: Array) -> tuple[Array, float]:
    """Advance `history` by one window, for a running mean as steady as a plain mean of `span` windows.

    Returns the window's share of each band's new mean, and the share of octaves that leave it out.
    """
    weights, rates, patience = np.empty(len(excess)), np.empty(len(excess)), max(span, _LEAST_SPAN)
    stepped = _judge(excess, patience, history, weights) > 0.5
    return rates, _take(span, patience, stepped, history, weights, rates)


@kernel
def _judge(excess: Array, patience: float, history: Array, weights: Array) -> float:
    """Fill in the weights and count the time away. Returns the share of octaves that have long been steady above."""
    lasting, octaves = 0.0, 0.0
    for f in range(len(excess)):
        weights[f] = _weight(excess[f], history, f)
        away = 1 - 4 * weights[f]  # a quarter of the windows is enough to go on
        steady = history[_STEADY_AT, f] / STEADY_WITHIN < excess[f] < history[_STEADY_AT, f] * STEADY_WITHIN
        if not steady:
            history[_STEADY_AT, f] = excess[f]
        history[_BELOW, f] = history[_BELOW, f] + 1 if excess[f] < _FALLEN_BELOW else 0.0
        history[_ABOVE, f] = max(history[_ABOVE, f] + away, 0.0)
        history[_STEADY, f] = max(history[_STEADY, f] + away, 0.0) if steady else 0.0
        octaves += 1 / (f + 1)
        lasting += (history[_STEADY, f] > 0.8 * _STEADY_PATIENCE * patience) / (f + 1)
    return lasting / octaves


@inline
def _weight(excess: float, history: Array, f: int) -> float:
    """Traffic and wind come and go, so a band's slack settles where two windows in three pass as noise."""
    fair = excess / (1 + 3 / history[_COUNT, f] ** 2)  # a mean of few windows is itself rough
    relative: float = fair / history[_SLACK, f]
    if fair < _WIDEST * _SIGNAL_FROM:
        change = _SLACK_STEP**2 if relative > _NOISE_UP_TO else 1 / _SLACK_STEP
        history[_SLACK, f] = min(max(history[_SLACK, f] * change, 1.0), _WIDEST)
    return min(max((_SIGNAL_FROM - relative) / (_SIGNAL_FROM - _NOISE_UP_TO), 0.0), 1.0)


@kernel
def _take(span: float, patience: float, stepped: bool, history: Array, weights: Array, rates: Array) -> float:
    """When most octaves have `stepped` up, or any band has fallen, those that are half way there start afresh too.

    Left behind, they would be judged together with neighbours whose excess is now 1.
    """
    held, octaves, fallen = 0.0, 0.0, False
    for f in range(len(rates)):
        fallen |= history[_BELOW, f] > _FALL_PATIENCE * patience
    for f in range(len(rates)):
        if (
            (fallen and history[_BELOW, f] > _FALL_PATIENCE / 2 * patience)
            or history[_STEADY, f] > _STEADY_PATIENCE * patience
            or history[_ABOVE, f] > (_STEADY_PATIENCE / 2 if stepped else _RISE_PATIENCE) * patience
        ):
            for row in range(len(history)):
                history[row, f] = 0
            history[_OWED, f], history[_SLACK, f] = _RESTART_WINDOWS, 1
        weight = 1.0 if history[_OWED, f] else weights[f]
        history[_OWED, f] = max(history[_OWED, f] - 1, 0.0)
        history[_COUNT, f] = min(history[_COUNT, f] + weight, (span + 1) / 2)
        rates[f] = weight / history[_COUNT, f]
        octaves += 1 / (f + 1)
        held += (weight < 0.5) / (f + 1)
    return held / octaves
