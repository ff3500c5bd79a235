"""A shot as `counting` needs it with fading, drift or the tracking receiver.

The tracking receiver compares rates. Times the number of heralds, that is a sum over the shots, but
for the scatter in the number of the others. See "Exact statistics".
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from ..counting.mixture.trials import Drift, Group, Mixture, gains
from ..counting.outcomes import Outcomes
from . import fading, tracking
from .choices import Protocol
from .clicks import signal_noise
from .receivers import channels, may_track, quiet_live
from .regime import Regime


def _group(share: Array | float, mean: Array, score: list[Array], absent: list[Array]) -> Group:
    """The outcomes are a click and none in each channel, and then any that the receiver ignores."""
    bare = list(absent)
    for click in range(0, len(absent) - 1, 2):
        bare[click : click + 2] = jnp.zeros(()), absent[click] + absent[click + 1]
    return Group(jnp.asarray(share, float), mean, tuple(score), tuple(absent), tuple(bare))


def _tracked(regime: Regime, protocol: Protocol, calibrated: Group) -> tuple[Group, ...]:
    """A trial of CI is one lit shot, with its share of the others."""
    parts, background = channels(regime, protocol), signal_noise(regime)
    mean = tracking.moments(parts, background).mean_absent
    first, second = (
        [slope * background.q0, -slope * background.p0]
        for slope in tracking.slopes(parts, background)
    )
    if protocol == "qi":
        scores = tuple(x + mean for x in first + second)
        return (calibrated._replace(mean=mean, score=scores),)
    lit = regime.classical_duty_cycle
    tracked = calibrated._replace(mean=mean / lit, score=tuple(x + mean / lit for x in first))
    unlit = _group((1 - lit) / lit, jnp.zeros(()), second, list(calibrated.absent))
    return jax.tree.map(lambda a, b: jnp.where(lit < 1, a, b), tracked, calibrated), unlit


def _drift(regime: Regime, protocol: Protocol, samples: Array | float) -> Drift:
    """n̄_B has a gamma distribution. A click's chance, and the live time, bend it."""

    def seen(n_background: Array) -> tuple[Array, Array, Array]:
        actual = replace(regime, n_background=n_background)
        background = signal_noise(actual)
        gain = background.q0 * channels(actual, protocol)[0].excess
        return background.p0, quiet_live(actual) + 0 * n_background, gain

    def slopes(n_background: Array) -> tuple[Array, Array, Array]:
        return jax.jvp(seen, (n_background,), (regime.n_background,))[1]

    p0, live, gain = seen(regime.n_background)
    (rise, blinding, loss), (bend, *_) = jax.jvp(
        slopes, (regime.n_background,), (regime.n_background,)
    )
    deviation = regime.background_drift / jnp.sqrt(samples)
    return Drift(
        deviation=deviation * rise / p0,
        skewness=deviation * (2 + 3 * (bend / rise + 2 * blinding / live)),
        of_gain=deviation * loss / gain,
    )


def mixture(
    regime: Regime, protocol: Protocol, outcomes: Outcomes, samples: Array | float, has_object: bool
) -> Mixture | None:
    """None where the `outcomes` of a steady, calibrated shot say all."""
    fades = has_object and regime.fading is not None
    if not (fades or regime.background_drift is not None or may_track(regime, protocol)):
        return None
    groups: tuple[Group, ...] = (
        _group(1, outcomes.tilted(0.0).mean, list(outcomes.llv), list(outcomes.absent)),
    )
    levels = fading.levels(
        regime if fades else replace(regime, fading=jnp.zeros(())), protocol, samples
    )
    drift, lean, is_needed = None, None, levels.variance > 0
    if regime.background_drift is not None:
        drift = _drift(regime, protocol, samples)
        is_needed |= regime.background_drift > 0
    if may_track(regime, protocol):
        groups = _tracked(regime, protocol, groups[0])
        is_needed |= True if protocol == "qi" else regime.classical_duty_cycle < 1
    if may_track(regime, protocol) and protocol == "qi":
        heralded, others = channels(regime, protocol)
        lean = (-others.weight / heralded.weight,) * 2 + (jnp.ones(()),) * 2
    return Mixture(groups, tuple(gains(outcomes)), levels, drift, is_needed, lean)
