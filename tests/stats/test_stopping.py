import math

import numpy as np

from jaxgap.stats.stopping import forecast, lengthening


def test_runs_end_within_rtol_and_with_errors_that_are_not_too_low():
    generator, chains, ratios, lengths = np.random.default_rng(0), 64, [], []
    for needed in np.exp(generator.uniform(0, 4, 3000)):
        rtol, length, sums, foreseen = (needed * chains) ** -0.5, 1.0, generator.normal(size=chains), math.nan
        while (growth := lengthening(error := sums.std(ddof=1) / length / chains**0.5, foreseen, 0, rtol, 2)) > 1:
            sums = sums + generator.normal(size=chains) * math.sqrt(length * (growth - 1))
            length, foreseen = length * growth, forecast(error, 0, growth)
        assert error <= rtol
        ratios.append(error**2 * length * chains)
        lengths.append(length / needed)
    assert abs(np.sqrt(np.mean(ratios)) - 1) < 0.012 and np.mean(lengths) < 1.3


def test_a_lucky_error_does_not_end_a_run():
    assert lengthening(0.019, 0.025, 0, 0.02, 2) > 1
    assert lengthening(0.019, math.nan, 0, 0.02, 2) > 1
    assert lengthening(0.019, 0.0195, 0, 0.02, 2) == 1


def test_a_floor_above_rtol_is_not_chased():
    assert lengthening(0.032, 0.033, 0.03, 0.02, 2) == 1
