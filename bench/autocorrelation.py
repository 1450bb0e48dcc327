"""Whether chains have mixed, judged from their traces, [sample, chain, ...]."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from jaxgap.errors import InputError

MIN_SAMPLES = 4

Floats = NDArray[np.float64]


def split_rhat(traces: ArrayLike) -> Floats:
    """R̂ of the chains' first and second halves: near 1 if they all sample one distribution.

    Constant traces give 1, and chains frozen at different values give inf.
    """
    traces = _checked(traces)
    length = len(traces) // 2
    halves = np.concatenate([traces[:length], traces[-length:]], axis=1)
    # Measured from its first sample, a frozen half has no variance at all, not even from rounding.
    within = (halves - halves[:1]).var(axis=0, ddof=1).mean(axis=0)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.sqrt((length - 1) / length + between / within)
    return np.where(np.ptp(halves, axis=(0, 1)) == 0, 1.0, rhat)[()]


def autocorrelation_time(traces: ArrayLike) -> Floats:
    """The integrated time ½ + Σρ(t), in samples: n samples are worth n/2τ independent ones.

    Deviations are taken from the mean of all chains, so chains that disagree or drift give a time
    of the order of their length. The sum ends by Geyer's initial monotone sequence. Constant traces
    give ½, and chains frozen at different values give inf.
    """
    traces = _checked(traces)
    samples, chains = traces.shape[:2]
    padded = fft.next_fast_len(2 * samples, real=True)
    spectrum = fft.rfft(traces - traces.mean(axis=(0, 1)), padded, axis=0)
    products = fft.irfft((np.abs(spectrum) ** 2).mean(axis=1), padded, axis=0)[:samples]
    covariance = np.moveaxis(products, 0, -1) / np.arange(samples, 0, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = covariance / covariance[..., :1]

    # For a reversible chain the sums of neighbouring pairs are positive and falling; the rest is noise.
    pairs = rho[..., : samples - 1 : 2] + rho[..., 1::2]
    time = np.minimum.accumulate(np.maximum(pairs, 0), axis=-1).sum(axis=-1) - 0.5
    # Alternating traces can bring the estimate to zero or below, which would promise no error at all.
    time = np.maximum(time, 0.5 / max(np.log10(samples * chains), 1))

    time = np.where(np.ptp(traces, axis=0).max(axis=0) == 0, np.inf, time)
    return np.where(np.ptp(traces, axis=(0, 1)) == 0, 0.5, time)[()]


def _checked(traces: ArrayLike) -> Floats:
    traces = np.asarray(traces, dtype=np.float64)
    if traces.ndim < 2 or traces.shape[0] < MIN_SAMPLES or traces.shape[1] < 1:
        raise InputError(
            f"traces must be [sample, chain, ...] with at least {MIN_SAMPLES} samples and one chain, "
            f"not of shape {traces.shape}"
        )
    return traces
