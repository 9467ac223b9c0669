"""Continuing a segment past its end, for the filter to look ahead into."""

import numpy as np

from rtpol._core.types import Samples

_ORDER, _SAMPLES_A_TERM = 12, 3


def predicted(samples: Samples, count: int) -> Samples:
    """The next `count` samples, by Burg's linear prediction with one stable filter for all components.

    A reflection would put a kink or a step into the microseism, which the filter would pass as signal.
    """
    mean = samples.mean(axis=1, keepdims=True)
    forward = backward = known = samples - mean
    terms = np.ones(1)
    for _ in range(min(_ORDER, samples.shape[1] // _SAMPLES_A_TERM)):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.sum(forward**2 + backward**2)
        reflection = -2 * np.sum(forward * backward) / power if power else 0.0
        forward, backward = forward + reflection * backward, backward + reflection * forward
        terms = np.append(terms, 0) + reflection * np.append(0, terms[::-1])
    order = len(terms) - 1
    out = np.hstack((known[:, known.shape[1] - order :], np.empty((3, count))))
    for i in range(count):
        out[:, order + i] = out[:, i : order + i] @ -terms[:0:-1]
    return np.asarray(out[:, order:] + mean)
