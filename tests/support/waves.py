"""Known motions, and running a filter over them."""

import numpy as np

from rtpol._filters.running import make_filter


def direction(azimuth_deg, incidence_deg):
    """The unit vector (Z, N, E) that points up and toward an azimuth."""
    azimuth, incidence = np.radians([azimuth_deg, incidence_deg])
    return np.array([np.cos(incidence), np.sin(incidence) * np.cos(azimuth), np.sin(incidence) * np.sin(azimuth)])


def ellipse(times_s, frequency_hz, major, minor=(0, 0, 0)):
    """Motion that passes `major` at time 0 and `minor` a quarter of a period later."""
    phase = 2 * np.pi * frequency_hz * times_s
    return np.outer(major, np.cos(phase)) + np.outer(minor, np.sin(phase))


def decaying(since_s, frequency_hz, decay_s):
    """A damped sine that starts upward at time 0."""
    after_s = np.maximum(since_s, 0)
    return np.sin(2 * np.pi * frequency_hz * after_s) * np.exp(-after_s / decay_s)


def white(count, seed=0):
    return np.random.default_rng(seed).normal(size=(3, count))


def rms(samples):
    return float(np.sqrt(np.mean(np.square(samples))))


def run(running, samples, cuts=()):
    pieces = [running.push(np.ascontiguousarray(piece)) for piece in np.split(samples, cuts, axis=1)]
    return np.concatenate([*pieces, running.flush()], axis=1)


def filtered(method, samples, rate_hz=100.0, **settings):
    return run(make_filter(method, rate_hz, **settings), samples)
