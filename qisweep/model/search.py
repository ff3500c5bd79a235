"""A search over unknown distances, in which each bin can raise a false alarm. See "A search".

The receiver slides a window over the delays, and reports an object if any position, or *bin*,
passes its test. The target for P_FA is for the whole search, so each bin is allowed less.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from ..counting.demand import Demand
from .declaring import gives
from .link import range_resolution
from .motion import tracks

_OVERLAP = 4.0  # neighbouring windows overlap by this many standard deviations of the jitter,
_MOST_OVERLAP = 0.75  # but by no more than this share of their width


@gives("window_step_p", width="exposure", jitter="peak_width_p")
def search_step(width: Array, jitter: Array | None = None) -> Array:
    """The delay in s from one window of the search to the next: τ − min(4σ, 3τ/4).

    Windows of width τ overlap, so that a peak of width σ lies mostly within one of them.
    """
    if jitter is None:
        return width
    return width - jnp.minimum(_OVERLAP * jitter, _MOST_OVERLAP * width)


def search_bins(depth: Array, step: Array) -> Array:
    """The number of bins B, at least 1, in a depth in m, if they are `step` s of delay apart."""
    return jnp.maximum(depth / range_resolution(step), 1)


class RangeSearch(NamedTuple):
    """The B tests of a search, any of which may raise a false alarm."""

    bins: Array
    shared: Array | None = None  # the share of its shots that each has in common with any other

    def _shifted(self, chance: Array, direction: int) -> Array:
        """A bound on the search's P_FA from a bin's, or with a negative `direction` its inverse.

        It is for bins that share most of their shots, and so have correlated Gaussian scores. By
        Borell's inequality, the greatest of the B scores exceeds its own median by z with at most
        the chance Q(z). Below that median, it scatters at least as much as the part that all the
        scores share.
        """
        assert self.shared is not None
        median = -jnp.sqrt(1 - self.shared) * ndtri(-jnp.expm1(-math.log(2) / self.bins))
        least = jnp.sqrt(jnp.maximum(self.shared, 1e-30))
        score = ndtri(jnp.clip(chance, 1e-300, 1 - 1e-16))
        if direction > 0:
            return ndtr((score + median) / jnp.where(score + median > 0, least, 1))
        return ndtr(score * jnp.where(score > 0, least, 1) - median)

    def in_any_bin(self, each: Array) -> Array:
        """The P_FA of the search, if each bin has the P_FA p.

        It is 1 − (1 − p)^B for independent bins, and less if they have most of their shots in
        common.
        """
        apart = -jnp.expm1(self.bins * jnp.log1p(-each))
        return apart if self.shared is None else jnp.minimum(apart, self._shifted(each, 1))

    def for_each_bin(self, allowed: Array) -> Array:
        """The P_FA that each bin may have, if the search is allowed this: `in_any_bin` inverted."""
        apart = -jnp.expm1(jnp.log1p(-allowed) / self.bins)
        return apart if self.shared is None else jnp.maximum(apart, self._shifted(allowed, -1))


@gives("search_qi", step="window_step_qi", duty_cycle=None, if_given=("search_depth",))
@gives(
    "search_ci",
    step="window_step_ci",
    duty_cycle=None,
    if_given=("search_depth",),
    and_given=("gate",),
)
@gives(
    "search_ci",
    step="window_step_ci",
    duty_cycle="classical_duty_cycle",
    if_given=("search_depth",),
    and_given=("classical_duty_cycle",),
)
def range_search(search_depth: Array, step: Array, duty_cycle: Array | None) -> RangeSearch:
    """The search of a depth in m, with windows that are `step` s apart.

    A rival with no gate gets its timing from the pattern of its pulses. Two delays of that pattern
    have the share `duty_cycle` of their lit shots in common. A steady beam has no timing, so it
    makes one decision for all distances.
    """
    bins = search_bins(search_depth, step)
    if duty_cycle is None:
        return RangeSearch(bins)
    return RangeSearch(jnp.where(duty_cycle < 1, bins, 1), jnp.where(duty_cycle < 1, duty_cycle, 0))


@gives("other_bins", if_given=("search_depth",), and_given=("background_drift",), part="receiver")
def other_bins(search_depth: Array, exposure: Array) -> Array:
    """The bins of a search that hold no object, in which a receiver can measure its background."""
    return search_bins(search_depth, exposure) - 1


@gives("bin_false_alarm_p", search="search_p")
def bin_false_alarm(p_false_alarm_target: Array, search: RangeSearch | None = None) -> Array:
    """The P_FA that each bin is allowed, so that the whole search keeps to its target."""
    return p_false_alarm_target if search is None else search.for_each_bin(p_false_alarm_target)


@gives("demand_p", allowed="bin_false_alarm_p", growth="track_growth_p")
def demand(p_detect_target: Array, allowed: Array, growth: Array | None = None) -> Demand:
    """The detection requirement on one bin: its P_FA, its chance of a miss, and its tracks."""
    return Demand(allowed, 1 - p_detect_target, growth)


@gives("sample_false_alarm_p", allowed="bin_false_alarm_p", growth="track_growth_p")
@gives(
    "track_false_alarm_p",
    allowed="bin_false_alarm_p",
    shots="shots_to_detect_p",
    growth="track_growth_p",
)
def track_false_alarm(allowed: Array, shots: Array, growth: Array | None = None) -> Array:
    """The P_FA that each track is allowed, if the tracks from a bin share its allowance equally."""
    return allowed / tracks(shots, growth)


@gives(
    "p_false_alarm_p",
    each="one_false_alarm_p",
    shots="all_shots",
    growth="track_growth_p",
    search="search_p",
)
def in_any_test(
    each: Array, shots: Array, growth: Array | None = None, search: RangeSearch | None = None
) -> Array:
    """The P_FA of a whole search, from that of one track.

    The tracks from one bin are combined by the union bound, which errs on the safe side.
    """
    from_one_bin = jnp.minimum(each * tracks(shots, growth), 1)
    return from_one_bin if search is None else search.in_any_bin(from_one_bin)
