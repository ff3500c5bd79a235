"""Detection under the true binomial counts, with the idler count random too. Needs 64-bit mode.

The LLV of Eq. (12) is a sum over independent shots. This module lists what one shot can show, and
`counting` does the statistics. See "Exact statistics".
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..counting import fixed_threshold, neyman_pearson
from ..counting.demand import Demand
from ..counting.neyman_pearson import Experiment
from ..counting.outcomes import MOST_LLV, Outcomes
from .choices import Protocol
from .clicks import signal_noise
from .link import Path
from .live_shots import LiveShots
from .llv import coefficients
from .receivers import channels, herald_or_none
from .regime import Regime, as_arrays


class _Outcome(NamedTuple):
    absent: Array  # its probability in one shot
    present: Array
    llv: Array


def _outcomes(regime: Regime, protocol: Protocol) -> Outcomes:
    """What the receiver can see in one live shot: a click or none, in each channel.

    They have the chances w·p and w·(1 − p), and add M + C and C to the LLV of Eq. (13).
    """
    background = signal_noise(regime)
    found = []
    for channel in channels(regime, protocol):
        llv = coefficients(channel, background)
        clicks, darks = channel.weight * background.p0, channel.weight * background.q0
        click_llv = jnp.where(background.p0 > 0, llv.click, MOST_LLV)  # then one click is proof
        found.append(_Outcome(clicks, channel.weight * channel.click(background), click_llv))
        dark_llv = jnp.where(channel.dark > 0, llv.dark, -MOST_LLV)
        found.append(_Outcome(darks, darks * channel.dark, dark_llv))
    if protocol == "qi" and regime.receiver == "coincidence":
        _, others = herald_or_none(regime)
        found.append(_Outcome(others.weight, others.weight, jnp.zeros_like(others.weight)))
    return Outcomes.of(*(jnp.stack(column) for column in zip(*found, strict=True)))


def _log_silence(regime: Regime, protocol: Protocol) -> Array:
    """log(1 − Σ w·p): with no background, the chance that a shot gives the receiver no click."""
    clicks = jnp.asarray(sum(part.weight * part.excess for part in channels(regime, protocol)))
    return jnp.log1p(-jnp.minimum(clicks, 1))


def _on_points(function: Callable[..., Array], regime: Regime, *arguments: Array) -> Array:
    """Calls the function on flat arrays of every point. It is NaN where an input is."""
    inputs = (as_arrays(regime), *(jnp.asarray(x, jnp.float64) for x in arguments))
    shape = jnp.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(inputs)))
    regime, *flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), inputs)
    # A tile is filled up with copies of its last point. With no light they take no work.
    is_copy = jnp.array([leaf == leaf[-1] for leaf in jax.tree.leaves((regime, flat))]).all(axis=0)
    original = is_copy.argmax()
    is_copy = is_copy.at[original].set(False)
    found = function(replace(regime, n_signal=regime.n_signal * ~is_copy), *flat)
    found = jnp.where(is_copy, found[original], found)
    is_unknown = jnp.isnan(jnp.array(jax.tree.leaves((regime, flat)))).any(axis=0)
    return jnp.where(is_unknown, jnp.nan, found).reshape(shape)


def _with_background(regime: Regime, protocol: Protocol) -> Outcomes:
    """Points with no background have a closed form, so they are made to need no work."""
    return _outcomes(replace(regime, xi=regime.xi * (regime.n_background > 0)), protocol)


def _shots_to_a_click(regime: Regime, protocol: Protocol, chance_of_none: Array) -> Array:
    """The least whole N with (1 − Σ w·p)^N ≤ `chance_of_none`."""
    shots = -jnp.log(chance_of_none) / jnp.abs(_log_silence(regime, protocol))
    return jnp.where(chance_of_none < 1, jnp.maximum(jnp.ceil(shots), 1), 1)


def _faint(demand: Demand, shots: Array) -> Array:
    """A background that is as good as none, and keeps the LLV finite."""
    return 1e-4 * demand.false_alarm / shots


def exact_distinguishability(
    regime: Regime, protocol: Protocol, shots: Array, samples: Array
) -> Array:
    """φ = P_D − P_FA of Eq. (19) at LLV > 0, for samples of floor(shots) shots."""

    def phi(regime: Regime, shots: Array) -> Array:
        shots = LiveShots.at_threshold(regime, protocol, 0).among(shots)
        noiseless = jnp.where(shots > 0, -jnp.expm1(shots * _log_silence(regime, protocol)), 0)
        noisy = 1 - fixed_threshold.overlap(_with_background(regime, protocol), shots)
        return jnp.where(regime.n_background == 0, noiseless, noisy)

    return _on_points(phi, regime, jnp.floor(shots) * samples)


def exact_shots(regime: Regime, protocol: Protocol, phi_target: Array) -> Array:
    """The fewest whole shots at which the exact φ reaches φ_t: Eq. (20), for the true counts."""

    def shots(regime: Regime, phi: Array) -> Array:
        noisy = fixed_threshold.trials_to_overlap(_with_background(regime, protocol), 1 - phi)
        noiseless = _shots_to_a_click(regime, protocol, 1 - phi)
        live = jnp.where(regime.n_background == 0, noiseless, noisy)
        return LiveShots.at_threshold(regime, protocol, 0).shots_for(live)

    return _on_points(shots, regime, phi_target)


def exact_exceedance(
    regime: Regime,
    protocol: Protocol,
    present: bool,
    shots: Array,
    samples: Array,
    threshold: Array,
) -> Array:
    """P_D, or else P_FA, of Eqs. (17) and (18), for the mean of `samples` LLVs and true counts."""

    def chance(regime: Regime, shots: Array, threshold: Array) -> Array:
        shots = LiveShots.at_threshold(regime, protocol, threshold).among(shots)
        is_proof = (regime.n_background == 0) & (threshold >= 0)  # any click, and nothing else
        outcomes = _outcomes(replace(regime, xi=regime.xi * ~is_proof), protocol)
        noisy = fixed_threshold.exceedance(outcomes, int(present), shots, threshold)
        clicks = jnp.where(shots > 0, -jnp.expm1(shots * _log_silence(regime, protocol)), 0)
        return jnp.where(is_proof, clicks * present, noisy)

    return _on_points(chance, regime, jnp.floor(shots) * samples, threshold * samples)


def shots_to_detect(
    regime: Regime, protocol: Protocol, p_detect: Array, p_false_alarm: Array
) -> Array:
    """The fewest whole shots at which the best test reaches P_D with P_FA.

    That test is Neyman and Pearson's. See "Detection at a false-alarm rate".
    """

    def shots(regime: Regime, p_detect: Array, p_false_alarm: Array) -> Array:
        demand = Demand(false_alarm=p_false_alarm, miss=1 - p_detect)
        # With no click, the test still says "present" as often as false alarms are allowed.
        to_a_click = _shots_to_a_click(regime, protocol, demand.miss / (1 - demand.false_alarm))
        is_noiseless = regime.n_background == 0
        if protocol == "ci":
            live = neyman_pearson.trials_to_meet(_with_background(regime, protocol), demand)
            live = jnp.where(is_noiseless, to_a_click, live)
        else:  # it does best to do so where there were few heralds, whose twins were not seen
            faint = jnp.where(is_noiseless, _faint(demand, to_a_click), regime.n_background)
            regime = replace(regime, n_background=faint)
            live = neyman_pearson.trials_to_meet(_outcomes(regime, protocol), demand)
            live = jnp.where(is_noiseless, jnp.minimum(live, to_a_click), live)
        return LiveShots.at_false_alarm(regime, protocol, p_false_alarm).shots_for(live)

    return _on_points(shots, regime, p_detect, p_false_alarm)


def range_to_detect(
    source: Regime,
    protocol: Protocol,
    p_detect: Array,
    p_false_alarm: Array,
    shots: Array,
    path: Path,
) -> Array:
    """The greatest distance at which these shots reach P_D with P_FA. `source.xi` is ignored."""

    def least_xi(source: Regime, p_detect: Array, p_false_alarm: Array, shots: Array) -> Array:
        demand = Demand(false_alarm=p_false_alarm, miss=1 - p_detect)
        background = jnp.maximum(source.n_background, _faint(demand, shots))

        def experiment_at(xi: Array) -> Experiment:
            regime = replace(source, xi=xi, n_background=background)
            live = LiveShots.at_false_alarm(regime, protocol, p_false_alarm).among(shots)
            return Experiment(_outcomes(regime, protocol), jnp.maximum(live, shots > 0))

        return neyman_pearson.strength_to_meet(experiment_at, demand)

    whole_shots = jnp.floor(shots * (1 + 1e-12))
    xi = _on_points(least_xi, source, p_detect, p_false_alarm, whole_shots)
    return path.distance_for(jnp.log(xi))
