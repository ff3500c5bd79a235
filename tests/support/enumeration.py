"""Exact statistics by listing every likely set of counts. This shares no code with qisweep."""

import numpy as np
import oracle
from scipy import stats

MOST_SETS = 500_000


class TooMany(Exception):
    pass


def _likely(trials, *chances):
    """Every count that these trials and chances give with a probability over about 1e-18."""
    means = np.outer(trials, chances)
    spreads = 9 * np.sqrt(means * (1 - np.array(chances))) + 18 * np.minimum(means, 1) ** 0.1
    low = max(0, int((means - spreads).min()))
    high = min(int(np.max(trials)), int((means + spreads).max()) + 1)
    if high - low > MOST_SETS:
        raise TooMany
    return np.arange(low, high + 1)


def _log_ratio(present, absent):
    """An outcome that one hypothesis rules out gets a log-likelihood beyond all the others."""
    if min(present, absent) < 1e-100:
        return 1e4 * np.sign(float(present - absent)) * (max(present, absent) > 1e-100)
    return 0.0 if abs(present / absent - 1) < 1e-90 else float(oracle.mp.log(present / absent))


def _paired(combine, first, second):
    """For each number of heralds, every entry of the first with every one of the second."""
    return combine(first[:, :, None], second[:, None, :]).reshape(len(first), -1)


class Counts:
    """Every likely set of counts in n shots: its LLV, and its chance with no object and with it."""

    def __init__(self, protocol, n, point):
        parts, n = oracle.channels(protocol, **point), int(n)
        share = float(parts[0][0])
        heralds = np.array([n]) if protocol == "ci" else _likely(n, share)
        llv = np.zeros((heralds.size, 1))
        absent = present = stats.binom.pmf(heralds, n, share)[:, None]
        for trials, (_, p1, p0) in zip((heralds, n - heralds), parts, strict=False):
            click, dark = _log_ratio(p1, p0), _log_ratio(1 - p1, 1 - p0)
            p1, p0 = (min(float(p), 1) * (p > 1e-100) for p in (p1, p0))
            x, trials = _likely(trials, p1, p0), trials[:, None]
            if llv.size * x.size > MOST_SETS:
                raise TooMany
            llv = _paired(np.add, llv, x * click + (trials - x) * dark)
            absent = _paired(np.multiply, absent, stats.binom.pmf(x, trials, p0))
            present = _paired(np.multiply, present, stats.binom.pmf(x, trials, p1))
        self.llv, self.absent, self.present = llv.ravel(), absent.ravel(), present.ravel()

    def phi(self):
        return np.abs(self.present - self.absent).sum() / 2

    def tails(self, threshold):
        """P_FA and P_D."""
        return self.absent[self.llv > threshold].sum(), self.present[self.llv > threshold].sum()

    def best_detection(self, false_alarm):
        """Spend the false alarms on the likeliest counts first."""
        order = np.argsort(-self.llv)
        spent, gained = (np.append(0, p[order].cumsum()) for p in (self.absent, self.present))
        return np.interp(false_alarm, spent, gained)


def corners(count, seed):
    """Points with few counts, in which each input is at an extreme about half of the time."""
    rng = np.random.default_rng(seed)

    def drawn(low, high, *extremes):
        inside = 10 ** rng.uniform(low, high, count)
        return np.where(rng.random(count) < 0.5, inside, rng.choice(extremes, count))

    return {
        "n_signal": drawn(-3, 1, 0.01, 1, 10),
        "n_background": drawn(-9, 0.5, 0, 1e-12, 1e-9, 0.01, 10),
        "xi": drawn(-3, 0, 1, 0.999999, 0.01),
        "eta_signal": drawn(-1, 0, 1),
        "eta_idler": drawn(-2, 0, 1, 1, 0.999999, 1e-6),
        "n_background_idler": drawn(-8, -1, 0),
        "shots": np.floor(drawn(0, 4, 1, 2, 3)),
        "llv_threshold": rng.choice([0, 0, 0, 1e-7, -1e-7, -2.03, 0.37, 4.1, 11.3], count),
        "phi_target": rng.choice([0.01, 0.05, 0.5, 0.8, 0.95, 0.999999], count),
        "p_detect_target": rng.choice([0.01, 0.1, 0.5, 0.9, 0.9999], count),
        "p_false_alarm_target": rng.choice([0.3, 0.1, 5e-3, 1e-4, 1e-6, 1e-12], count),
    }


def _is_fewest(n, is_enough):
    """To within 0.5%, or one shot."""
    slack = max(np.floor(5e-3 * n), 1)
    return is_enough(n + slack) and (n - slack <= 1 or not is_enough(n - slack - 1))


def agrees(name, value, point):
    """Whether an exact output has its stated accuracy. Raises TooMany if that cannot be told."""
    stem, protocol = name.rsplit("_", 1)

    def counts(n):
        return Counts(protocol, n, point)

    if not np.isfinite(value):
        return False
    if stem == "phi_exact":
        return abs(value - counts(point["shots"]).phi()) < 3e-5
    if stem == "shots_exact":
        return _is_fewest(value, lambda n: counts(n).phi() >= point["phi_target"])
    if stem == "shots_to_detect":
        allowed, wanted = point["p_false_alarm_target"], point["p_detect_target"]
        return _is_fewest(value, lambda n: counts(n).best_detection(allowed) >= wanted - 1e-13)
    if stem == "chance_to_detect":
        tail = counts(point["shots"]).best_detection(point["p_false_alarm_target"])
    else:
        tail = counts(point["shots"]).tails(point["llv_threshold"])[stem == "p_detect_exact"]
    return abs(value - tail) <= 0.01 * tail + 1e-16
