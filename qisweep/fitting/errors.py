"""The covariance of the fitted values, and advice on parameters that the counts do not fix.

The errors are taken to be Gaussian, either in a parameter or in its logarithm. That choice is the
parameter's *scale*. A linear parameter is measured as a share of the range of its bounds, so a
*scaled* covariance has no units.
"""

import itertools
from collections.abc import Iterator

import jax
import numpy as np
from scipy.sparse.csgraph import connected_components

from .._hints import listed
from .._numbers import number, value_with_error
from ..quantities.measured import COUNTERS, STEPPED
from .likelihood import Data, Likelihood

_WEAK = 0.15  # above this relative error, it matters which scale a parameter has
_UNFIXED = 0.5  # above this relative error, a parameter is reported as not fixed
_UNFIXED_SHARE = 0.2  # the same limit, as a share of the range of its bounds
_MOST_WEAK = 5  # the most parameters for which both scales are tried
_TRIAL_DRAWS = 16  # the random draws by which a choice of scales is judged
_CORRELATED = 0.5  # unfixed parameters with a higher correlation are reported together
_TIED = 0.99  # with a higher correlation, the counts fix only a combination of two parameters


def _correlations(covariance: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(covariance.diagonal())
    return covariance / np.outer(deviations, deviations)


class Errors:
    """The covariance of the fitted values, which is the inverse of the Fisher information.

    The bounds add the information of a Gaussian prior as wide as their range. So in a direction
    that the counts do not fix, the covariance is large but finite.

    Args:
        likelihood: The likelihood that was maximised.
        data: The measurements.
        values: The maximum-likelihood values, in SI units.
        scatter: A factor on the variance of the counts. It is 1 if the model fits, and otherwise
            the deviance over its degrees of freedom.

    Attributes:
        covariance: The covariance matrix of the values, in SI units.
        is_fixed: For each parameter, whether the counts determine it.
        is_logarithmic: For each, whether its errors are Gaussian in its logarithm.
        low: The lower bounds. For a dead time that acts in steps, it is the start of its step.
        high: The upper bounds. For such a dead time, it is the end of its step.
    """

    def __init__(
        self, likelihood: Likelihood, data: Data, values: np.ndarray, scatter: float
    ) -> None:
        self._likelihood, self._data, self._values = likelihood, data, values
        self._scatter, self.low, self.high = scatter, likelihood.low.copy(), likelihood.high.copy()
        self._is_stepped = np.array([self._narrow_to_step(index) for index in range(values.size)])
        information = np.asarray(likelihood.slopes(values, data)[1]) / scatter
        self._information = information * np.outer(~self._is_stepped, ~self._is_stepped)
        self.is_logarithmic = self._better_scales()
        self._scaled = self._inverse(self._information, self.is_logarithmic)
        scales = self._scales(self.is_logarithmic)
        self.covariance = self._scaled * np.outer(scales, scales)
        self.is_fixed = self._is_fixed(self._scaled)
        means = likelihood.means
        self._means_and_slopes = jax.jit(
            lambda x, data: (means(x, data), jax.jacfwd(means)(x, data))
        )

    def _narrow_to_step(self, index: int) -> bool:
        """Whether a parameter acts only in steps. If so, its bounds become those of its step.

        With pulsed light, a dead time only decides how many whole pulses are missed. The deviance
        is then constant over an interval of dead times, whose ends are found by bisection.
        """
        if self._likelihood.names[index] not in STEPPED:
            return False

        def is_same(value: float) -> bool:
            moved = np.where(np.arange(self._values.size) == index, value, self._values)
            return bool(self._likelihood.deviance(moved, self._data) == deviance)

        deviance, best = self._likelihood.deviance(self._values, self._data), self._values[index]
        if not (is_same(best * 1.001) or is_same(best / 1.001)):
            return False
        for bounds in (self.low, self.high):
            inside, outside = best, bounds[index]
            for _ in range(30):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if is_same(middle) else (inside, middle)
            bounds[index] = inside
        return True

    @property
    def fixed_combinations(self) -> int:
        """How many combinations of the parameters are fixed by the counts, and not by the bounds.

        This is the effective number of parameters, the trace of covariance × information, plus one
        for each parameter that acts in steps. The degrees of freedom are the counts less this.
        """
        return round(float((self.covariance * self._information).sum())) + self._is_stepped.sum()

    def _scales(self, is_logarithmic: np.ndarray) -> np.ndarray:
        """The slope of each value against its logarithm, or against its share of the bounds."""
        return np.where(is_logarithmic, self._values, self.high - self.low)

    def _widths(self, is_logarithmic: np.ndarray) -> np.ndarray:
        """The range of each parameter's bounds, on its scale. For a linear one that is 1.

        For a logarithmic one it is log(high/low), or (high − low)/value if that is less. A lower
        bound under a thousandth of the value counts as that thousandth.
        """
        linear = (self.high - self.low) / self._scales(is_logarithmic)
        logs = np.log(
            np.abs(self.high) / np.maximum(self.low, 1e-3 * np.abs(self._values) + 1e-300)
        )
        return np.where(is_logarithmic, np.minimum(logs, linear), 1)

    def _inverse(self, information: np.ndarray, is_logarithmic: np.ndarray) -> np.ndarray:
        """The scaled covariance: the inverse of this information plus that of the bounds.

        The matrix may be nearly singular, so it is normalised to a unit diagonal and inverted
        through its eigenvalues.
        """
        scales, prior = self._scales(is_logarithmic), self._widths(is_logarithmic) ** -2.0
        information = information * np.outer(scales, scales) + np.diag(prior)
        sizes = np.sqrt(information.diagonal())
        levels, axes = np.linalg.eigh(information / np.outer(sizes, sizes))
        return (axes / np.maximum(levels, 1e-15)) @ axes.T / np.outer(sizes, sizes)

    def _is_fixed(self, scaled: np.ndarray) -> np.ndarray:
        """For each parameter, whether the counts determine it, given the scaled covariance.

        A value near zero has a large relative error, but that error is a useful upper limit. So it
        counts as fixed, unless the error is wide on its scale, or is tied to another such error.
        """
        deviations = np.sqrt(scaled.diagonal())
        is_wide = deviations > np.minimum(
            _UNFIXED, _UNFIXED_SHARE * self._widths(self.is_logarithmic)
        )
        is_loose = is_wide | (
            deviations * self._scales(self.is_logarithmic) > _UNFIXED * np.abs(self._values)
        )
        is_tied = np.abs(_correlations(scaled)) > _TIED
        return ~(is_wide | (is_loose & (is_tied[:, is_loose].sum(axis=1) > 1)))

    def _typical_deviance(self, is_logarithmic: np.ndarray) -> float:
        """The 80th percentile of the deviance, over values drawn with errors on these scales."""
        levels, axes = np.linalg.eigh(self._inverse(self._information, is_logarithmic))
        normal = np.random.default_rng(0).normal(size=(_TRIAL_DRAWS, levels.size))
        steps = normal * np.sqrt(np.abs(levels)) @ axes.T
        low, high = self.low, self.high
        deviances = []
        for step in steps:
            for _ in range(60):  # a draw that leaves the bounds is reversed and shortened
                linear = self._values + step * (high - low)
                drawn = np.where(is_logarithmic, self._values * np.exp(step.clip(-99, 99)), linear)
                if ((drawn >= low) & (drawn <= high)).all():
                    break
                step = -0.8 * step
            deviances.append(float(self._likelihood.deviance(drawn.clip(low, high), self._data)))
        return float(np.quantile(deviances, 0.8, method="lower"))

    def _better_scales(self) -> np.ndarray:
        """For each parameter, whether its errors are better taken as Gaussian in its logarithm.

        If the counts fix only a product, draws keep that product only on logarithmic scales. If
        they fix only a sum, draws keep it only on linear ones. So every combination of scales is
        tried for the poorly known parameters. Among those whose draws still fit the counts, the one
        with the largest error ellipsoid is taken, as the most cautious.
        """
        usual = (self._values > 0) & (self.low >= 0)
        all_linear = np.zeros_like(usual)
        linear = np.sqrt(self._inverse(self._information, all_linear).diagonal())
        is_weak = linear * self._scales(all_linear) > _WEAK * self._values
        weak = np.flatnonzero(usual & is_weak)[:_MOST_WEAK]
        trials = [usual.copy() for _ in range(2**weak.size)]
        for trial, choice in zip(
            trials, itertools.product((True, False), repeat=weak.size), strict=True
        ):
            trial[weak] = choice
        if len(trials) == 1:
            return usual
        deviances = np.array([self._typical_deviance(trial) for trial in trials])
        fitting = itertools.compress(
            trials, deviances < deviances.min() + 2 * usual.size * self._scatter
        )
        return max(fitting, key=self._log_volume)

    def _log_volume(self, is_logarithmic: np.ndarray) -> float:
        """The logarithm of the error ellipsoid's volume in SI units, up to a constant.

        Logarithmic scales get a small bonus, since their draws cannot become negative.
        """
        size = np.linalg.slogdet(self._inverse(self._information, is_logarithmic))[1] / 2
        return float(size + np.log(self._scales(is_logarithmic)).sum() + 0.5 * is_logarithmic.sum())

    def _products(self, group: np.ndarray) -> Iterator[str]:
        """Describes the combinations of a group of parameters that the counts do fix.

        They are the eigenvectors of the scaled covariance with an error under 10%. On logarithmic
        scales each is a product of powers, and is given with its value and error.
        """
        covariance = self._scaled[np.ix_(group, group)]
        levels, axes = np.linalg.eigh(covariance)
        rows = axes[:, levels < 0.1**2].T
        if rows.size and not self.is_logarithmic[group].all():
            yield (
                "a weighted sum of them" if len(rows) == 1 else f"{len(rows)} combinations of them"
            )
            return
        # Gauss-Jordan elimination turns the eigenvectors into products with simple powers.
        for index in range(len(rows)):
            pivot = np.flatnonzero(np.abs(rows[index]) > 0.3 * np.abs(rows[index]).max())[-1]
            rows[index] /= rows[index, pivot]
            rows[np.arange(len(rows)) != index] -= np.outer(
                np.delete(rows[:, pivot], index), rows[index]
            )
        for powers in rows[::-1]:
            powers = np.where(
                np.abs(powers - powers.round()) < 0.03, powers.round(), powers.round(2)
            )
            factors = zip(np.take(self._likelihood.names, group), powers, strict=True)
            product = " × ".join(n if x == 1 else f"{n}^{x:g}" for n, x in factors if x)
            value, error = (
                np.prod(self._values[group] ** powers),
                (powers @ covariance @ powers) ** 0.5,
            )
            yield f"{product} = {value_with_error(value, value * error)}"

    def _would_fix(self, group: np.ndarray, added: Data) -> bool:
        """Whether adding these rows, with all three counts, would fix a group of parameters.

        The new counts are taken as Poisson, with the means that the fit predicts.
        """
        means, slopes = self._means_and_slopes(self._values, added)
        slopes = np.nan_to_num(slopes / np.sqrt(np.maximum(means, 1e-9))[..., None]).reshape(
            -1, self._values.size
        )
        scaled = self._inverse(self._information + slopes.T @ slopes, self.is_logarithmic)
        return bool(self._is_fixed(scaled)[group].all())

    def _remedy(self, group: np.ndarray) -> str:
        """A sentence that says what to measure in order to fix a group of parameters.

        It tries in turn: reading the missing counters, making each setting three times lower or
        higher, and counting for 10,000 times as long.
        """
        data = self._data
        unread = [
            x.meaning for x, n in zip(COUNTERS, data.counts, strict=True) if np.isnan(n).all()
        ]
        if unread and self._would_fix(group, data):
            return f"Count the {listed(unread)} too."
        useful = [
            name
            for name, x in data.settings.items()
            if any(
                self._would_fix(group, data._replace(settings=data.settings | {name: x * f}))
                for f in (1 / 3, 3)
            )
        ]
        if useful:
            return f"Add rows in which you vary {listed(useful, 'or')}."
        if self._would_fix(group, data._replace(duration=1e4 * data.duration)):
            return "Count for far longer, or give a known value under [parameters] instead."
        one = "it" if group.size == 1 else "one of them"
        return (
            f"Varying any one setting would not help. Measure {one} in another way, and give its "
            "value under [parameters]."
        )

    def caveats(self) -> Iterator[tuple[list[str], str]]:
        """Each group of parameters that the counts do not fix, with an explanation and a remedy."""
        for index in np.flatnonzero(self._is_stepped):
            name, low, high = self._likelihood.names[index], self.low[index], self.high[index]
            anywhere = f"{name} may be anywhere from {number(low)} to {number(high)} s"
            yield [name], f"The counts show only how many whole pulses are missed, so {anywhere}."
        unfixed = np.flatnonzero(~self.is_fixed & ~self._is_stepped)
        if not unfixed.size:
            return
        correlations = _correlations(self._scaled)[np.ix_(unfixed, unfixed)]
        count, labels = connected_components(np.abs(correlations) > _CORRELATED)
        for group in (unfixed[labels == label] for label in range(count)):
            names = [self._likelihood.names[index] for index in group]
            sentences = [f"The counts do not fix {listed(names, 'or')}."]
            if products := list(self._products(group)):
                sentences.append(f"They fix only {listed(products)}.")
            yield names, " ".join([*sentences, self._remedy(group)])
