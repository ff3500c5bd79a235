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
from .llv import coefficients
from .moments import afterpulse_gain, over_channels, slopes, subtraction_offsets
from .receivers import channels, quiet_live, tracks
from .regime import Regime


def _group(share: Array | float, mean: Array, score: list[Array], absent: list[Array]) -> Group:
    """The outcomes are a click and none in each channel, and then any that the receiver ignores."""
    bare = list(absent)
    for click in range(0, len(absent) - 1, 2):
        bare[click : click + 2] = jnp.zeros(()), absent[click] + absent[click + 1]
    return Group(jnp.asarray(share, float), mean, tuple(score), tuple(absent), tuple(bare))


def _tracked(regime: Regime, calibrated: Group) -> Group:
    parts, background = channels(regime, "qi"), signal_noise(regime)
    mean = tracking.moments(parts, background).mean_absent
    each = tracking.slopes(parts, background)
    scores = tuple(mean + slope * x for slope in each for x in (background.q0, -background.p0))
    return calibrated._replace(mean=mean, score=scores)


def _subtracted(regime: Regime, protocol: Protocol) -> tuple[tuple[Group, ...], list[Array]]:
    """The groups, and what the object adds to the first one's chances.

    A trial of CI is one lit shot, with its share of the others.
    """
    parts, background = channels(regime, protocol), signal_noise(regime)
    means = subtraction_offsets(regime, protocol, parts)
    for number, part in enumerate(channels(replace(regime, sample_shots=None), protocol)):
        means[number] += coefficients(part, background).mean_absent(background.p0, background.q0)
    score, absent, gain = [], [], []
    for part, slope, mean in zip(parts, slopes(regime, protocol, parts), means, strict=True):
        share = part.weight if protocol == "qi" else 1
        score += [mean + slope * background.q0, mean - slope * background.p0]
        absent += [share * background.p0, share * background.q0]
        gain += [share * background.q0 * part.excess, -share * background.q0 * part.excess]
    if protocol == "qi":
        return (_group(1, over_channels(parts, means), score, absent),), gain
    lit, unlit = parts
    first = _group(1, means[0], score[:2], absent[:2])
    return (first, _group(unlit.weight / lit.weight, means[1], score[2:], absent[2:])), gain[:2]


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
    gain_in_clicks = jnp.nan_to_num(afterpulse_gain(regime, protocol), nan=1)
    return Drift(
        deviation=deviation * rise / p0 / gain_in_clicks,
        skewness=deviation * (2 + 3 * (bend / rise + 2 * blinding / live)),
        of_gain=deviation * loss / gain,
    )


def mixture(
    regime: Regime, protocol: Protocol, outcomes: Outcomes, samples: Array | float, has_object: bool
) -> Mixture | None:
    """None where the `outcomes` of a steady, calibrated shot say all."""
    fades = has_object and regime.fading is not None
    if not (fades or regime.background_drift is not None or tracks(regime, protocol)):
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
    gain = list(gains(outcomes))
    if regime.sample_shots is not None:
        groups, gain = _subtracted(regime, protocol)
    if tracks(regime, protocol):
        heralded, others = channels(regime, protocol)
        groups, is_needed = (_tracked(regime, groups[0]),), is_needed | True
        lean = (-others.weight / heralded.weight,) * 2 + (jnp.ones(()),) * 2
    return Mixture(groups, tuple(gain), levels, drift, is_needed, lean)
