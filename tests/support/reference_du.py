"""Du et al. (2000) in whole-array NumPy, sharing nothing with rtpol: a reference for values and speed."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.signal.windows import dpss


def cut(samples, length, step):
    """(piece, component, time), each piece less its mean."""
    pieces = np.stack([samples[:, at : at + length] for at in range(0, samples.shape[1] - length + 1, step)])
    return pieces - pieces.mean(axis=2, keepdims=True)


def density(pieces, count):
    """Equation 4, as (piece, frequency, 3, 3)."""
    eigenspectra = rfft(pieces[:, :, np.newaxis] * dpss(pieces.shape[2], count, count))
    return np.einsum("pakf,pbkf->pfab", eigenspectra, eigenspectra.conj()) / count


def degree(matrices):
    """Equation 3, for three components."""
    linear = np.einsum("...aa->...", matrices).real
    quadratic = np.einsum("...ab,...ba->...", matrices, matrices).real
    return np.clip(1.5 * quadratic / linear**2 - 0.5, 0, 1)


def resynthesize(samples, length, weights_of):
    """Weight the spectrum of each Hann-tapered piece by `weights_of(pieces)`, and add the pieces up again."""
    step = length // 8
    lead = length - step
    pieces = cut(np.pad(samples, [(0, 0), (lead, length)], "reflect"), length, step)
    taper = np.hanning(length + 1)[:-1]
    weighted = taper * irfft(weights_of(pieces)[:, np.newaxis] * rfft(taper * pieces), length)
    total = np.zeros((4, len(pieces) * step + length))  # the last row sums the tapers
    for number, piece in enumerate(weighted):
        total[:3, number * step :][:, :length] += piece
        total[3, number * step :][:length] += taper * taper
    kept = total[:, lead : lead + samples.shape[1]]
    return kept[:3] / kept[3]


def reference_du(samples, noise, length, tapers=4, power=6):
    """N⁻¹S stands in for equation 12, since it has the same eigenvalues."""
    inverse = np.linalg.inv(density(cut(noise, length, length // 2), tapers).mean(axis=0))
    return resynthesize(samples, length, lambda pieces: degree(inverse @ density(pieces, tapers)) ** power)
