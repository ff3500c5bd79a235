"""Exact statistics for any number of shots, from sums and a limit. No code is qisweep's.

A shot has up to four outcomes, so a sample's counts are multinomial. The counts of the rarest
outcomes are listed, and the chance that the other shots take the LLV over a threshold t is a tail.
With two outcomes left that is a binomial tail, and the result is exact.

The listing stops sooner if the outcomes that are left are *fine*: no shot can move their LLV by
more than a share ε of its standard deviation. Their tail is then Edgeworth's series to order ε².
Only P_miss + exp(t)·P_FA is needed, which is the mean of min(1, exp(t − LLV)) with the object.
That function has a kink but no jump, so at the LLV's density f the limit is off by at most:

- f·h²/12 for whole counts that move the LLV in steps of h, by Euler and Maclaurin's formula;
- the series' next term, which is under ε³·(1 + z⁸/1000) times the normal density at z deviations.

Both are leading terms in ε, so the stated error is twice their sum. A test holds it to the sums.
"""

from typing import NamedTuple

import numpy as np
import oracle
from enumeration import TooMany, _likely
from scipy import special, stats

ROUNDING = 1e-11
_MOST_TRIALS = 1e15  # beyond which a binomial with few counts depends only on its mean


class Estimate(NamedTuple):
    value: float
    error: float


def _binomial(counts, trials, chance):
    """One row for each number of trials. Ratios of neighbours stay accurate at 1e40 trials."""
    ratios = (trials[:, None] - counts[:-1]) / counts[1:] * (chance / (1 - chance))
    logs = np.zeros((trials.size, counts.size))
    logs[:, 1:] = np.log(np.maximum(ratios, 1e-300)).cumsum(axis=1)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


class _Rest:
    """One shot's LLV under one hypothesis, given that it has one of these outcomes."""

    def __init__(self, chances, llvs):
        total = sum(chances)
        mean = sum(p * llv for p, llv in zip(chances, llvs, strict=True)) / total  # it cancels
        self.chances = np.array([p / total for p in chances], float)
        self.llvs, self.mean = np.array(llvs, float), float(mean)
        centred = np.array([llv - mean for llv in llvs], float)
        self.step, self.deviation = np.ptp(centred), np.sqrt(self.chances @ centred**2)
        self.skewness = self.chances @ (centred / self.deviation) ** 3
        self.kurtosis = self.chances @ (centred / self.deviation) ** 4 - 3

    def summed_tail(self, trials, level, is_upper):
        """The chance that two outcomes sum to over the level, or that they do not. It is exact."""
        rarer = self.chances.argmin()
        step = self.llvs[rarer] - self.llvs[1 - rarer]
        count = (level - trials * self.llvs[1 - rarer]) / step
        count = np.floor(count) if step > 0 else np.ceil(count) - 1
        tail = stats.binom.sf if is_upper == (step > 0) else stats.binom.cdf
        excess = np.maximum(trials / _MOST_TRIALS, 1)
        return tail(count, np.round(trials / excess), self.chances[rarer] * excess), 0 * level

    def limiting_tail(self, trials, level, is_upper):
        """The same for any fine outcomes, with its part of the error."""
        deviation = self.deviation * np.sqrt(trials)
        z = np.clip((level - trials * self.mean) / deviation, -30, 30)
        skewness, kurtosis = self.skewness / np.sqrt(trials), self.kurtosis / trials
        density, square = np.exp(-z * z / 2) / np.sqrt(2 * np.pi), z * z
        series = skewness / 6 * (square - 1) + kurtosis / 24 * z * (square - 3)
        series += skewness**2 / 72 * z * (square**2 - 10 * square + 15)
        sign, fineness = 1 if is_upper else -1, self.step / deviation
        error = 2 * fineness**3 * (1 + square**4 / 1000) + self.step * fineness / 12
        return special.ndtr(-sign * z) + sign * density * series, density * error


def _least_threshold(chance, allowed):
    low, high = -1.0, -np.log(allowed)  # a likelihood ratio over 1/α is rarer than α
    while chance(0, low).value <= allowed:
        low, high = 4 * low, low
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if chance(0, middle).value > allowed else (low, middle)
    return high


class Multinomial:
    """A lidar's shots. `fineness` is the greatest ε for the limit, so 0 gives only exact sums.

    Its methods raise TooMany where they would have to list more than `most_sets` sets of counts.
    """

    def __init__(self, protocol, point, fineness=0.01, most_sets=500_000):
        self.fineness, self.most_sets = fineness, most_sets
        parts = oracle.channels(protocol, **point)
        pairs = [(w * a, w * b) for w, p1, p0 in parts for a, b in ((p0, p1), (1 - p0, 1 - p1))]
        pairs.append((1 - sum(w for w, *_ in parts),) * 2)  # the shots that the receiver ignores
        telling = [(a, b) for a, b in pairs if abs(a - b) > 1e-90]
        mute = sum(a for a, b in pairs if abs(a - b) <= 1e-90)
        pairs = sorted(telling + [(mute, mute)] * (mute > 1e-90), key=sum)
        self._chances = list(zip(*pairs, strict=True))
        self._llvs = [oracle.mp.log(present / absent) for absent, present in pairs]
        self._rests = {}

    def _rest(self, listed):
        if listed not in self._rests:
            self._rests[listed] = [_Rest(p[listed:], self._llvs[listed:]) for p in self._chances]
        return self._rests[listed]

    def _sets(self, n, listed, hypothesis):
        """For each likely set of the rarest counts: its chance, its LLV and the shots left."""
        weight, llv, left = np.ones(1), np.zeros(1), np.full(1, float(n))
        for outcome in range(listed):
            rest = self._rest(outcome)[hypothesis]
            counts = _likely(left[[left.argmin(), left.argmax()]], rest.chances[0])
            if weight.size * counts.size > self.most_sets:
                raise TooMany
            weight = weight[:, None] * _binomial(counts, left, rest.chances[0])
            llv, left = llv[:, None] + counts * rest.llvs[0], left[:, None] - counts
            is_likely = weight > 1e-20
            weight, llv, left = weight[is_likely], llv[is_likely], left[is_likely]
        return weight, llv, left

    def _errors(self, n):
        """A function that gives P_FA (for the hypothesis 0) or P_miss (for 1) at a threshold."""
        for listed in range(len(self._llvs) - 1):
            rests = self._rest(listed)
            is_fine = all(x.step < self.fineness * x.deviation * np.sqrt(n) for x in rests)
            if is_fine:
                break
        tail = _Rest.limiting_tail if is_fine else _Rest.summed_tail
        sets = [self._sets(n, listed, hypothesis) for hypothesis in (0, 1)]

        def chance(hypothesis, threshold):
            weight, llv, left = sets[hypothesis]
            value, error = tail(rests[hypothesis], left, threshold - llv, hypothesis == 0)
            return Estimate(weight @ value, weight @ error)

        return chance

    def phi(self, n):
        chance = self._errors(n)
        false_alarm, miss = chance(0, 0.0), chance(1, 0.0)
        return Estimate(
            1 - false_alarm.value - miss.value, false_alarm.error + miss.error + ROUNDING
        )

    def threshold(self, n, allowed):
        """The least that keeps the false alarms."""
        return _least_threshold(self._errors(n), allowed)

    def best_detection(self, n, allowed):
        """P_D of the best test. It draws lots at a threshold t, where the ROC has slope exp(t)."""
        chance = self._errors(n)
        t = _least_threshold(chance, allowed)
        false_alarm, miss, slope = chance(0, t), chance(1, t), np.exp(t)
        return Estimate(
            1 - miss.value + slope * (allowed - false_alarm.value),
            miss.error + slope * false_alarm.error + 1e-9,
        )


def is_fewest(shots, reached, target, rtol):
    """Whether these shots are within rtol, rounded down, of the fewest that reach the target.

    `reached` gives an Estimate for a number of shots. None means that its error leaves this open.
    """
    slack = np.floor(rtol * shots)
    more, fewer = shots + slack, shots - slack - 1
    above, below = reached(more), reached(fewer) if fewer > 0 else Estimate(0, 0)
    margins = [(above.value - target, above.error), (target - below.value, below.error)]
    if any(margin < -error for margin, error in margins):
        return False
    return all(margin >= error for margin, error in margins) or None
