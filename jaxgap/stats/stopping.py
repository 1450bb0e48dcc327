"""When a measurement is long enough. Stopping at the first error under rtol would select errors that are too low."""

import math

MARGIN = 1.15  # on the length that the error so far asks for, and the least growth


def forecast(error: float, floor: float, growth: float) -> float:
    """The error with `growth` times the samples, which do not shrink its `floor`."""
    return math.sqrt(floor**2 + max(error**2 - floor**2, 0) / growth)


def lengthening(error: float, foreseen: float, floor: float, rtol: float, most: float) -> float:
    """By how much to lengthen; 1 to stop.

    A run stops only at a length that its earlier samples had already shown to be enough: `foreseen` is the error that
    they forecast. If that is NaN, half of the present samples must have been enough.
    """
    room = max(rtol**2 - floor**2, floor**2 / 4)  # a floor near rtol is not worth chasing
    foreseen = forecast(error, floor, 0.5) if math.isnan(foreseen) else foreseen
    if max(error, foreseen) ** 2 - floor**2 <= room:
        return 1.0
    return min(MARGIN * max((error**2 - floor**2) / room, 1), most)
