"""Compiling the fits while the sampler compiles, since a compilation leaves the other cores idle."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer

import numpy as np

from jaxgap.analysis.windows import WINDOWS, fitter
from jaxgap.protocol.correlator_sums import LAGS

WORTH_WAITING_FOR = 10.0  # seconds of --max-time
HEAD_START = 1.0  # seconds for the sweep's tracing, which would otherwise share the interpreter


def _compile_fits() -> None:
    tau = np.arange(LAGS, dtype=float)
    for exponentials in (2, 1):
        fitter(exponentials)(np.exp(-tau), tau, np.eye(LAGS), np.float64(2 * LAGS), np.ones((WINDOWS, LAGS), bool))


@contextmanager
def warming_up(max_time: float) -> Iterator[None]:
    timer = Timer(HEAD_START, _compile_fits)
    timer.start()
    if max_time <= WORTH_WAITING_FOR:
        timer.cancel()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
