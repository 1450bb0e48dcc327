"""Autocorrelation times from whole traces, measured the same way for jaxgap and its peers."""

import numpy as np
from scipy import fft


def integrated_time(trace):
    """½ + Σρ of [sample, chain], in samples. The sum ends by Geyer's initial monotone sequence."""
    samples = len(trace)
    spectrum = fft.rfft(trace - trace.mean(), 2 * samples, axis=0)
    covariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:samples] / np.arange(samples, 0, -1)
    pairs = (covariance[: samples - 1 : 2] + covariance[1::2]) / covariance[0]
    return np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 0.5


def slowest_mode_time(averages):
    """For time-averaged σᶻ, [sample, chain, spin]: the time of the combination with the largest χ."""
    averages = averages.astype(float)
    mode = np.linalg.eigh(np.cov(averages.reshape(-1, averages.shape[-1]).T))[1][:, -1]
    return integrated_time(averages @ mode)
