"""Synthetic noise and arrivals whose every property is known, and a detector run over them."""

import numpy as np

from rtpol._core.types import Frame
from rtpol._triggers.detector import Detector
from rtpol._triggers.settings import detector_settings
from tests.support.waves import decaying, direction

RATE_HZ = 100.0


def make_detector(preset="local", rate_hz=RATE_HZ, frame=Frame.GEOGRAPHIC, **settings):
    return Detector(rate_hz, detector_settings(preset, settings, "test"), frame)


def published(found):
    return [detection for detection in found if not detection.weak]


def everything(samples, *arguments, **settings):
    """Every revision, and the weak detections."""
    detector = make_detector(*arguments, **settings)
    return detector.push(samples) + detector.flush()


def revisions(samples, *arguments, **settings):
    return published(everything(samples, *arguments, **settings))


def detect(samples, *arguments, **settings):
    """The last revision of each arrival."""
    return list({found.key_index: found for found in revisions(samples, *arguments, **settings)}.values())


def phases(found):
    return [detection.arrival.phase for detection in found]


def noise(seconds, rate_hz=RATE_HZ, seed=0):
    return np.random.default_rng(seed).standard_normal((3, round(seconds * rate_hz)))


def counts(seconds, rate_hz=RATE_HZ, seed=0):
    """A digitizer's view: whole counts on a large offset, with 5 counts of hiss under 2,000 of microseism."""
    hiss, swell = noise(seconds, rate_hz, seed), np.fft.rfft(noise(seconds, rate_hz, seed + 1000))
    frequencies = np.fft.rfftfreq(hiss.shape[1], 1 / rate_hz)
    swell = np.fft.irfft(swell * np.exp(-(((frequencies - 0.17) / 0.05) ** 2)), hiss.shape[1])
    return np.round(1e6 + 5 * hiss + 2000 * swell / swell.std())


def since(onset_s, samples, rate_hz=RATE_HZ):
    return np.arange(samples.shape[1]) / rate_hz - onset_s


def ringing(t, hz):
    """A damped sine that starts upward at t = 0."""
    return decaying(t, hz, 3 / hz)


def ricker(t, hz):
    a = (np.pi * (hz * t - 1)) ** 2
    return (1 - 2 * a) * np.exp(-a)


def swell(t, seconds):
    """An envelope that rises smoothly from t = 0 and is gone after `seconds`."""
    return np.sin(np.pi * np.clip(t / seconds, 0, 1)) ** 2


def tone(t, hz):
    """Ten seconds of sine, switched on and off abruptly."""
    return np.sin(2 * np.pi * hz * t) * (t > 0) * (t < 10)


def ray(back_azimuth_deg, incidence_deg=30):
    """The unit vector up and away from the source, as a column."""
    return direction(back_azimuth_deg + 180, incidence_deg)[:, None]


def earthquake(t, back_azimuth_deg=70, s_minus_p_s=3.0):
    """A P at t = 0 and a larger transverse S, with a scattered coda behind them."""
    coda = np.random.default_rng(7).standard_normal((3, len(t))) * (t > 0.3) * np.exp(-np.maximum(t, 0) / 4)
    p, s = ray(back_azimuth_deg) * ringing(t, 8), ray(back_azimuth_deg + 90, 90) * ringing(t - s_minus_p_s, 4)
    return p + 3 * s + 0.2 * coda


def turn_deg(found, expected):
    return abs((found - expected + 180) % 360 - 180)
