"""The best test on one count, summed term by term, with no code of qisweep's."""

import numpy as np
from scipy import optimize, special, stats


def polya_aeppli(mean, afterpulse, most=400):
    """The chances of 0, 1, 2... clicks, from a Poisson number of geometric clusters."""
    clicks, first = np.arange(most)[:, None], np.arange(1, most)
    further = stats.nbinom.pmf(clicks - first, first, 1 - afterpulse)
    chances = further @ stats.poisson.pmf(first, mean)
    chances[0] = np.exp(-mean)
    return chances


def power(absent, present, false_alarm):
    """P_D of the randomised test on the count."""
    return np.interp(false_alarm, *(np.append(0, x[::-1].cumsum()) for x in (absent, present)))


def drifting_power(shots, background, signal, drift, false_alarm, dead_shots=0):
    """For CW light, over a background whose level has a gamma distribution.

    There are over k clicks if the shots less k dead times would give over k. The time for which the
    detector was blind tells how far on the last click came, so k then need not be whole.
    """
    shape = drift**-2
    ends = stats.gamma(shape, scale=1 / shape).ppf([1e-9, 1 - 1e-13])
    levels = np.linspace(*ends ** (1 / 3), 3000) ** 3
    weights = stats.gamma.pdf(levels, shape, scale=1 / shape) * levels ** (2 / 3)

    def above(count, photons):
        chances = -np.expm1(-background * levels - photons)
        return (
            special.betainc(count + 1, max(shots - dead_shots * count - count, 1e-9), chances)
            @ weights
            / weights.sum()
        )

    if dead_shots:
        count = optimize.brentq(lambda k: above(k, 0) - false_alarm, 0, shots / (1 + dead_shots))
        return above(count, signal)
    low, high = -1, shots
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if above(middle, 0) > false_alarm else (low, middle)
    tails = ([above(count, photons) for count in (high, low)] for photons in (0, signal))
    return np.interp(false_alarm, *tails)
