"""A fading return, by brute force over a fine grid of its levels. No code is qisweep's."""

import numpy as np
import oracle
from enumeration import TooMany, _log_ratio
from scipy import stats

MOST_SETS = 200_000


def _levels(shape, count):
    """Equally likely slices of the gamma distribution, which are thinner in its tails."""
    edges = stats.norm.cdf(np.linspace(-5.2, 5.2, count + 1))
    edges[[0, -1]] = 0, 1
    ends = stats.gamma.ppf(edges, shape)
    mean_under = stats.gamma.cdf(ends, shape + 1)
    return np.diff(mean_under) / np.diff(edges), np.diff(edges)


class Faded:
    """The receiver expects the mean return. `shape` is that of the gamma distribution."""

    def __init__(self, protocol, point, shape, count=400):
        self.protocol, (levels, self.weights) = protocol, _levels(shape, count)
        self.declared = oracle.channels(protocol, **point)
        returns = np.minimum(levels * point["xi"], 1)
        seen = [oracle.channels(protocol, **point | {"xi": xi}) for xi in returns]
        self.clicks = np.array([[float(p) for _, p, _ in parts] for parts in seen]).T

    def gaussian_detection(self, n, threshold=0.0):
        mean = variance = 0
        for (share, p1, p0), p in zip(self.declared, self.clicks, strict=True):
            click, dark = _log_ratio(p1, p0), _log_ratio(1 - p1, 1 - p0)
            mean += n * float(share) * (p * click + (1 - p) * dark)
            variance += n * float(share) * (click - dark) ** 2 * p * (1 - p)
        return self.weights @ stats.norm.sf(threshold, mean, np.sqrt(variance))

    def _counts(self, n, highest=None):
        """The LLV of each set of counts up to `highest`, and its two chances.

        By default that is beyond any false alarm.
        """
        share, n = float(self.declared[0][0]), np.floor(n)
        reach = 6 * np.sqrt(n * share * (1 - share)) + 6 * (share < 1)
        if min(share, 1 - share) * n > reach > 30:  # they are merged into 41 groups
            heralds = np.round(n * share + reach * np.linspace(-1, 1, 41))
        else:
            heralds = np.arange(
                max(np.floor(n * share - reach), 0), min(n * share + reach, n) + 0.5
            )
            heralds = heralds if share < 1 else np.array([n])
        chances = stats.binom.pmf(heralds, n, share) / stats.binom.pmf(heralds, n, share).sum()
        llv, each = np.zeros((heralds.size, 1)), []
        _, mean, _, variance = (n * float(x) for x in oracle.moments_of(self.declared))
        step = _log_ratio(*self.declared[0][1:])
        room = 8 * variance**0.5 + (
            8 * variance**0.5 + 8 * step if highest is None else highest - mean
        )
        room += reach * abs(_log_ratio(1 - self.declared[0][1], 1 - self.declared[0][2]))
        for trials, (_, p1, p0), p in zip(
            (heralds, n - heralds), self.declared, self.clicks, strict=False
        ):
            click, dark = _log_ratio(p1, p0), _log_ratio(1 - p1, 1 - p0)
            most = trials.max() * p.max()
            most = min(
                most + 8 * most**0.5 + 10, trials.max() * float(p0) + room / (click - dark) + 3
            )
            fewest = trials.min() * float(p0)
            x = np.arange(max(int(fewest - 8 * fewest**0.5), 0), min(int(most), n) + 1)
            if llv.size * x.size > MOST_SETS:
                raise TooMany
            own = x * click + (trials[:, None] - x) * dark
            llv = (llv[:, :, None] + own[:, None, :]).reshape(heralds.size, -1)
            each.append(stats.binom.pmf(x, trials[:, None, None], np.append(float(p0), p)[:, None]))
        first, second = (*each, np.ones((*each[0].shape[:2], 1)))[:2]
        absent = first[:, 0, :, None] * second[:, 0, None, :]
        present = (first[:, 1:] * self.weights[:, None]).transpose(0, 2, 1) @ second[:, 1:]
        return llv.ravel(), *((chances[:, None, None] * p).ravel() for p in (absent, present))

    def tails(self, n, threshold=0.0):
        """P_FA and P_D."""
        llv, absent, present = self._counts(n, threshold)
        return 1 - absent[llv <= threshold].sum(), 1 - present[llv <= threshold].sum()

    def phi(self, n):
        false_alarm, detection = self.tails(n)
        return detection - false_alarm

    def count_phi(self, n):
        """For CI, at many lengths at once."""
        [(_, p1, p0)], n = self.declared, np.atleast_1d(n)
        click, dark = _log_ratio(p1, p0), _log_ratio(1 - p1, 1 - p0)
        most = np.floor(n * dark / (dark - click))
        detection = stats.binom.sf(most[:, None], n[:, None], self.clicks[0]) @ self.weights
        return detection - stats.binom.sf(most, n, float(p0))

    def jumps(self, fewest, most):
        """For CI, the lengths on either side of each step in the count that it needs."""
        [(_, p1, p0)] = self.declared
        tooth = 1 - _log_ratio(p1, p0) / _log_ratio(1 - p1, 1 - p0)
        after = np.ceil(np.arange(np.ceil(fewest / tooth), most / tooth) * tooth)
        return np.append(after - 1, after)

    def best_detection(self, n, false_alarm):
        llv, absent, present = self._counts(n)
        order = np.argsort(-llv)
        spent, gained = (np.append(0, p[order].cumsum()) for p in (absent, present))
        return np.interp(false_alarm, spent, gained) + 1 - gained[-1]
