"""Whole samples drawn from their counts, with a background and a return that differ among them.

It shares no code with qisweep. The light is single-mode, and a classical beam is coherent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats


def _factor(rng, deviation, samples):
    return rng.gamma(deviation**-2, deviation**2, samples) if deviation else np.ones(samples)


@dataclass(frozen=True)
class Samples:
    n_signal: float
    n_background: float
    xi: float
    eta_signal: float = 0.5
    eta_idler: float = 0.5
    background_drift: float = 0.0
    fading: float = 0.0
    classical_duty_cycle: float = 1.0
    receiver: str = "full"
    classical: str = "coherent"

    def _channels(self, protocol, background, xi):
        """The share of the first kind of shot, and the chance of a click in each kind."""
        n, dark = self.n_signal, 1 / (1 + background)
        a, b = self.eta_signal * xi * dark, self.eta_idler
        if protocol == "ci":
            lit = self.classical_duty_cycle
            return lit, np.array([1 - dark * np.exp(-a * n / lit), 1 - dark])
        quiet, neither = 1 / (1 + n * b), dark / (1 + n * (a + b - a * b))
        heralded = 1 - (dark / (1 + n * a) - neither) / (1 - quiet)
        return 1 - quiet, np.array([heralded, 1 - neither / quiet])

    def llv(self, protocol, shots, present, samples, seed=0):
        rng, shots = np.random.default_rng([seed, present]), int(shots)
        background = self.n_background * _factor(rng, self.background_drift, samples)
        xi = present * self.xi * _factor(rng, self.fading, samples)
        share, chances = self._channels(protocol, background, xi)
        first = np.full(samples, int(shots * share + 1e-6))
        if protocol == "qi":
            first = rng.binomial(shots, share, samples)
        trials = np.array([first, shots - first])
        clicks = rng.binomial(trials, chances)
        p1 = self._channels(protocol, self.n_background, self.xi)[1][:, None]
        p0 = self.n_background / (1 + self.n_background)
        if self.receiver == "tracking" and protocol == "qi":
            expected, (heralded, others) = p1[0] - p1[1], clicks / np.maximum(trials, 1)
            variance = p0 * (1 - p0) / (share * (1 - share))
            return shots * expected / variance * (heralded - others - expected / 2)
        each = clicks * np.log(p1 / p0) + (trials - clicks) * np.log((1 - p1) / (1 - p0))
        if self.receiver == "tracking":  # least squares: the inverse covariance times the effect
            swing = trials[:, 0] * self.background_drift * p0 * (1 - p0)
            covariance = np.diag(trials[:, 0] * p0 * (1 - p0)) + np.outer(swing, swing)
            lit, unlit = np.linalg.solve(covariance, [1, 0])
            click = np.log(p1[0] * (1 - p0) / (p0 * (1 - p1[0])))
            return each[0] + click * unlit / lit * (clicks[1] - p0 * trials[1])
        return each[0] if self.receiver == "coincidence" else each.sum(axis=0)

    def best_detection(self, protocol, shots, false_alarm, samples=400_000):
        """Of a threshold that has these false alarms, with lots drawn at a tie."""
        rng = np.random.default_rng(1)
        absent, present = (
            self.llv(protocol, shots, each, samples) + 1e-7 * rng.random(samples)
            for each in (False, True)
        )
        return (present > np.quantile(absent, 1 - false_alarm)).mean()

    def counted_detection(self, shots, false_alarm):
        """The same for CI with no fading, by summing binomial tails over the background."""
        z = np.linspace(-8, 8, 1601)
        shape, weights = self.background_drift**-2, stats.norm.pdf(z) / stats.norm.pdf(z).sum()
        factor = stats.gamma.isf(stats.norm.sf(z), shape, scale=1 / shape)
        present, absent = self._channels("ci", self.n_background * factor, self.xi)[1]
        trials = int(shots * self.classical_duty_cycle)

        def above(count, chances):
            return weights @ stats.binom.sf(count, trials, chances)

        low, high = -1, trials
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if above(middle, absent) > false_alarm else (low, middle)
        alarms, hits = ([above(k, p) for k in (high, low)] for p in (absent, present))
        return np.interp(false_alarm, alarms, hits)
