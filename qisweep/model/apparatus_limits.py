"""How near a point is to the limits of the approximations for real detectors, drift and fading.

Each limit bounds some measure of the point. The *load* on the limit is that measure divided by its
bound, so a point with any load over 1 is beyond the model, and its outputs are NaN. The bounds are
empirical. They lie where the time that the photon simulator needs comes to differ from the model's
by 5%. See "The model's limits", which has a row for each.
"""

import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .channels import (
    all_channels,
    beam,
    herald_or_none,
    idler_live,
    live_counted,
    quiet_live,
    signal_live,
)
from .choices import Protocol
from .clicks import capture, classical_photons, heralded_channels, pooled, signal_noise
from .declaring import gives
from .detectors import Blindness, Timing
from .fading import saturation
from .gaussian_error import click_step
from .jitter import share_in_window
from .limits import Limit
from .moments import afterpulse_yield
from .receivers import receiver_for
from .regime import Regime, as_arrays
from .rule import is_clear_of_clicks
from .spectra import photons_in_a_trial

Loads = dict[Limit, Array]
_Each = Iterator[tuple[Limit, Array]]

# The bounds for dead time.
_MOST_DEAD_SHARE, _MOST_DEAD_SHARE_IF_BEST = 0.5, 0.04  # m/N, one dead time over a sample's length
_MOST_BLIND_SHARES = 0.05, 0.02  # (1 − L)·m/N, for a steady classical beam and for any other
_MOST_CW_CLICKS, _MOST_CW_HERALDS = 0.7, 0.7  # p0 and Pr_I, if a detector can recover within a shot
_MOST_MISSED_TWINS = 0.1  # p0·(1 − L), about the chance that such a detector misses a twin
_MOST_EARLY_PHOTONS = 0.025  # a pulse's photons that come early, and blind the detector to the rest
_MOST_EARLY_SHARE = 0.04  # the same as a share of the pulse, where one click is proof
_MOST_LOST_LIVE_TIME = 0.03  # the share of it lost to the object's photons that miss their gate
_MOST_UNHERALDED_LOSS = 0.03  # the share of it lost to the object's photons that have no herald
_MOST_MISSING_HERALDS = 0.15  # the heralds that are lost with it, in standard deviations
_MOST_REGULARITY = 0.1  # (1 − L_I²) times the chance that a herald's twin is seen
_MOST_SHARED_BLINDNESS = 0.3
_MOST_MISCOUNT = 0.6  # p0·√clicks
_MOST_MORE_VARIANCE = 0.03  # the share of a count's variance that the model leaves out
_LEAST_LIVE = 0.1  # L, under which a run only warns
# For afterpulses.
_MOST_AFTERPULSES = 0.7  # the yield y of one click, which P = 0.41 gives
_MOST_AFTERPULSES_IF_FEW = {"qi": 0.14, "ci": 0.7}  # the same, where one click is proof
_TRAP_TIME, _TRAP_SHOTS = 20e-9, 10  # an afterpulse's usual delay in s, and its least in shots
_MOST_LATE_SHARE = 0.02  # the afterpulses that the model misplaces, for each counted click
# For drift and fading.
_MOST_DRIFT, _MOST_DRIFT_BEND = 0.7, 0.01  # δ, and δ²·(1 − L)
_MOST_FADED_RETURN = 0.6  # ξ·σ
_MOST_SATURATION, _MOST_RETURN_OF_SEVERAL = 0.05, 0.35  # κ·σ² and ξ·σ·(1 + σ), over several levels
# For a tracking receiver.
_MOST_BLIND_IF_FEW = 0.1  # the share of shots with a blind detector, where one click is proof
_FEWEST_OF_A_KIND, _FEWEST_TO_TRACK = 20, 500  # live shots in each channel, and in all
# For the light and the target.
_MOST_IN_A_PULSE = 3.0  # photons that would each cause a click, over which a run only warns
_MOST_OUT_OF_A_SHOT = 0.025  # the share of the pairs. The time goes as 1/(the rest)².
_MOST_TRAVEL = 0.3  # a share of the distance. The track's mean ξ is then 2.3% over its middle's.


def _shared_blindness(regime: Regime) -> Array:
    """A measure of how far the two detectors are from being blind independently, as modelled.

    A true coincidence blinds both at once. The measure is the share of the busier detector's clicks
    that are true coincidences, times the share of its time for which its clicks could keep both
    blind.
    """
    background, light = signal_noise(regime), beam(regime, "qi")
    heralded = pooled(heralded_channels(regime), is_expected=True)
    coincidences = heralded.weight * background.q0 * (heralded.excess - light.excess)
    busier = jnp.maximum(heralded.weight, light.click(background))
    both_blind = jnp.minimum(regime.dead_shots_signal, regime.dead_shots_idler)
    return coincidences * both_blind * Blindness(both_blind).live(busier)


def _fewness(regime: Regime, protocol: Protocol) -> Array:
    """How much one click matters: near 0 where the counts are many, and 1 where one is proof."""
    return (click_step(regime, protocol) / 2) ** 2


class _SampleLoads(NamedTuple):
    """One sample of a lidar. Each method `of_...` yields the loads that one effect causes in it."""

    regime: Regime
    protocol: Protocol
    is_continuous: bool  # whether the source shines all the time
    shots: Array

    @property
    def _in_time(self) -> Array | None:
        """The share of the object's photons that arrive within their own window, if not all do."""
        return self.regime.pair_fraction if self.protocol == "qi" else self.regime.pulse_fraction

    def of_dead_time(self, is_best_test: bool) -> _Each:
        """The loads from the signal detector's dead time.

        The model gives every sample the same number of live shots. That fails in a sample that is
        only a few dead times long, where the number scatters, and the best test could even learn
        from it. The model also takes a detector to be live or blind for a whole shot, which fails
        for a busy detector that can recover part-way through one.
        """
        regime, protocol = self.regime, self.protocol
        dead_share = regime.dead_shots_signal / self.shots
        blind = 1 - signal_live(regime, protocol).present
        is_steady = protocol == "ci" and (
            regime.classical_duty_cycle is None or regime.classical_duty_cycle == 1
        )
        yield Limit.SHORT_SAMPLE, dead_share / _MOST_DEAD_SHARE
        if is_best_test:  # CI's best test breaks its ties at random, which hides slight blindness
            told = 1 if protocol == "qi" else jnp.minimum(4 * blind, 1)
            yield Limit.SHORT_SAMPLE, told * dead_share / _MOST_DEAD_SHARE_IF_BEST
        yield Limit.SHORT_SAMPLE, blind * dead_share / jnp.where(is_steady, *_MOST_BLIND_SHARES)
        if regime.dead_gates_signal is not None or self.is_continuous:
            busy = self._can_blind * signal_noise(regime).p0
            yield Limit.BUSY_DETECTOR, busy / _MOST_CW_CLICKS
            if protocol == "qi":  # a twin that is just missed counts heavily against the object
                seen, missed = capture(regime)
                weight = jnp.maximum(seen / (missed + 1e-9), 1)
                yield Limit.BUSY_DETECTOR, busy * blind * weight / _MOST_MISSED_TWINS

    @property
    def _can_blind(self) -> Array:
        """Whether a photon that comes before its window can blind the signal detector to it."""
        gates = self.regime.dead_gates_signal
        return (self.regime.dead_shots_signal if gates is None else gates) > 0

    def of_mistimed_photons(self) -> _Each:
        """The loads from the object's photons that jitter takes out of their window.

        They can blind the signal detector too, and the model leaves that out.
        """
        regime, protocol, in_time = self.regime, self.protocol, self._in_time
        if in_time is None:
            return
        sent = photons_in_a_trial(regime, protocol) * capture(regime)[0]
        expected = capture(regime)[0] if protocol == "qi" else classical_photons(regime) / in_time
        early = self._can_blind * (1 - in_time) / 2
        yield Limit.MISTIMED_PHOTONS, early * expected / _MOST_EARLY_PHOTONS
        if (
            protocol == "ci"
        ):  # on a dark background, a missed pulse is itself evidence of the object
            yield Limit.MISTIMED_PHOTONS, early * _fewness(regime, protocol) / _MOST_EARLY_SHARE
        if regime.dead_gates_signal is not None:
            lost = -jnp.expm1(-sent) - beam(regime, protocol).excess
            yield Limit.MISTIMED_PHOTONS, regime.dead_shots_signal * lost / _MOST_LOST_LIVE_TIME

    def of_unheralded_light(self, is_best_test: bool) -> _Each:
        """The loads from the dead time of the object's clicks that are not coincidences.

        The true counts take two samples with the same LLV to have the same dead time, whether or
        not the object is there. That holds for the full receiver, to which every click is evidence.
        For the others, the object's unheralded light takes a further share of the live time, and
        where the counts are few the time is too short by about that share.

        The coincidence receiver then also finds fewer heralds in its live shots. Its best test can
        use that to break a tie between equal counts, which matters less the more counts there are.
        """
        regime = self.regime
        if self.protocol == "ci" or regime.receiver == "full":
            return
        (heralded, others), background = herald_or_none(regime), signal_noise(regime)
        live = signal_live(regime, "qi").present
        lost = regime.dead_shots_signal * live * background.q0 * others.weight * others.excess
        yield Limit.UNHERALDED_LIGHT, lost * click_step(regime, "qi") / 2 / _MOST_UNHERALDED_LOSS
        if is_best_test and regime.receiver == "coincidence":
            heralds = self.shots * live_counted(regime, "qi") * heralded.weight
            missing = lost * jnp.sqrt(heralds) / idler_live(regime)
            accidentals = heralds * background.p0
            yield Limit.UNHERALDED_LIGHT, missing / (1 + accidentals) / _MOST_MISSING_HERALDS

    def of_idler_dead_time(self) -> _Each:
        """The loads from the idler's dead time, which spaces the heralds evenly."""
        regime = self.regime
        dead, heralded = (
            regime.dead_shots_idler,
            pooled(heralded_channels(regime), is_expected=True),
        )
        evenness = 1 - idler_live(regime) ** 2  # the share of their variance that heralds lose
        seen = heralded.excess * signal_noise(regime).q0
        seen *= seen / heralded.click(
            signal_noise(regime)
        )  # only the true coincidences are regular
        heralds = self.shots * live_counted(regime, "qi") * idler_live(regime) * heralded.weight
        yield Limit.REGULAR_HERALDS, evenness * jnp.maximum(seen, 0.5 / heralds) / _MOST_REGULARITY
        if self.is_continuous or regime.dead_gates_idler is not None:
            yield Limit.BUSY_DETECTOR, (dead > 0) * heralded.weight / _MOST_CW_HERALDS
        if regime.dead_shots_signal is not None:
            yield Limit.SHARED_BLINDNESS, _shared_blindness(regime) / _MOST_SHARED_BLINDNESS

    def of_afterpulses(self, window: Array | None) -> _Each:
        """The loads from the signal's afterpulses, whose clusters the model only approximates.

        An afterpulse also comes some time after its cause, so in a short sample many fall beyond
        the end.
        """
        further = afterpulse_yield(self.regime)
        if_few = _MOST_AFTERPULSES_IF_FEW[self.protocol]
        fewness = _fewness(self.regime, self.protocol)
        per_most = fewness / if_few + (1 - fewness) / _MOST_AFTERPULSES
        yield Limit.AFTERPULSES, further * per_most
        delay = _TRAP_SHOTS if window is None else jnp.maximum(_TRAP_TIME / window, _TRAP_SHOTS)
        if self.regime.gate_share_signal is not None and self.regime.statistics == "poisson":
            # The photons that miss their gate have afterpulses too.
            missed = 0 if self._in_time is None else 1 / self._in_time - 1
            yield Limit.MISTIMED_PHOTONS, further * missed / _MOST_LATE_SHARE
        yield Limit.SHORT_SAMPLE, further * delay / self.shots / _MOST_LATE_SHARE

    def of_drift(self) -> _Each:
        """The loads from a drift that is large, or that meets a detector near saturation."""
        regime = self.regime
        yield Limit.STRONG_DRIFT, regime.background_drift / _MOST_DRIFT
        if receiver_for(regime, self.protocol).compared:  # tracking cancels even a saturated level
            return
        bend = 1 - quiet_live(regime)
        if regime.dead_shots_signal is not None and self.is_continuous:
            bend += self._can_blind * signal_noise(regime).p0
        yield Limit.STRONG_DRIFT, regime.background_drift**2 * bend / _MOST_DRIFT_BEND

    def of_fading(self) -> _Each:
        """The loads from fading.

        The model replaces several levels in a sample by their mean, which fails if the strong ones
        saturate the detector, or would return more light than was sent.
        """
        regime, fading = self.regime, self.regime.fading
        yield Limit.STRONG_FADING, regime.xi * fading / _MOST_FADED_RETURN
        if regime.fading_shots is not None:
            several = jnp.clip(10 * (self.shots / jnp.maximum(regime.fading_shots, 1) - 1), 0, 1)
            saturated = saturation(regime, self.protocol) * fading**2 / _MOST_SATURATION
            capped = regime.xi * fading * (1 + fading) / _MOST_RETURN_OF_SEVERAL
            yield Limit.STRONG_FADING, several * jnp.maximum(saturated, capped)


class Apparatus(NamedTuple):
    """What the limits need to know of a lidar, beyond its regime."""

    protocol: Protocol
    is_continuous: bool  # whether the source shines all the time
    window: Array | None  # the length of a shot in s, if the sweep gives it


@gives(
    "apparatus_p",
    if_given=(
        "background_drift",
        "fading",
        "dead_time_signal",
        "dead_time_idler",
        "afterpulse_signal",
    ),
)
@gives("apparatus_p", window=None, if_chosen=("receiver", "tracking"))
def apparatus(protocol: Protocol, timing: Timing, window: Array | None = None) -> Apparatus:
    """This step exists only in a sweep with an approximated effect, so others check no limits."""
    return Apparatus(protocol, timing == "continuous", window)


@gives("loads_at_shots_p", regime="regime64_p", if_given=("apparatus_p",))
@gives("loads_over_samples_p", regime="sampled64_p", shots="all_shots", if_given=("apparatus_p",))
@gives("loads_at_threshold_p", regime="regime64_p", shots="shots_p", if_given=("apparatus_p",))
@gives(
    "loads_at_max_range_p",
    regime="regime_at_max_range_p",
    shots="shots_at_max_range_p",
    if_given=("apparatus_p",),
)
@gives("loads_of_best_test_p", regime="regime64_p", is_best_test=True, if_given=("apparatus_p",))
@gives(
    "loads_at_detection_p",
    regime="regime64_p",
    shots="shots_to_detect_p",
    is_best_test=True,
    if_given=("apparatus_p",),
)
@gives(
    "loads_at_detection_range_p",
    regime="regime_at_detection_range_p",
    shots="shots_at_detection_range_p",
    is_best_test=True,
    if_given=("apparatus_p",),
)
def apparatus_loads(
    apparatus_p: Apparatus, regime: Regime, shots: Array, is_best_test: bool = False
) -> Loads:
    """The greatest load that any effect puts on each limit, in a sample of this many shots.

    `is_best_test` says that the threshold is set from a required P_FA, and is not a given one.
    """
    regime = as_arrays(regime)
    protocol, is_continuous, window = apparatus_p
    sample = _SampleLoads(regime, protocol, is_continuous, shots)
    effects = (
        (regime.dead_shots_signal, sample.of_dead_time(is_best_test)),
        (regime.dead_shots_signal, sample.of_mistimed_photons()),
        (regime.dead_shots_signal, sample.of_unheralded_light(is_best_test)),
        (regime.dead_shots_idler, sample.of_idler_dead_time()),
        (regime.afterpulse_signal, sample.of_afterpulses(window)),
        (regime.background_drift, sample.of_drift()),
        (regime.fading, sample.of_fading()),
    )
    found: Loads = {}
    for limit, load in (x for given, loads in effects if given is not None for x in loads):
        found[limit] = jnp.maximum(found.get(limit, 0), load)
    return found | tracking_load(regime, protocol, shots, True) if is_best_test else found


@gives(
    "load_of_tracking_p", regime="regime64_p", shots="all_shots", if_chosen=("receiver", "tracking")
)
@gives(
    "load_of_tracking_at_threshold_p",
    regime="regime64_p",
    shots="shots_p",
    if_chosen=("receiver", "tracking"),
)
@gives(
    "load_of_tracking_at_max_range_p",
    regime="regime_at_max_range_p",
    shots="shots_at_max_range_p",
    if_chosen=("receiver", "tracking"),
)
def tracking_load(
    regime: Regime, protocol: Protocol, shots: Array, is_best_test: bool = False
) -> Loads:
    """The loads on the true counts of a tracking receiver. Any other receiver has none.

    The true counts write its difference of two click rates as a sum over the shots, which is
    accurate only if there are many shots of each kind.
    """
    regime = as_arrays(regime)
    if not (compared := receiver_for(regime, protocol).compared):
        return {}
    fewest = jnp.maximum(
        _FEWEST_OF_A_KIND / jnp.minimum(*(x.weight for x in compared)), _FEWEST_TO_TRACK
    )
    # Dead time changes how the heralds scatter, and so which counts of coincidences pass.
    blind = 1 - signal_live(regime, protocol).present * idler_live(regime)
    tipped = _fewness(regime, protocol) * blind / _MOST_BLIND_IF_FEW
    return {
        Limit.FEW_TO_TRACK: fewest / (shots * live_counted(regime, protocol)),
        Limit.UNCERTAIN_COUNT: (not is_best_test) * tipped,
    }


@gives("apparatus_valid_p", loads="loads_at_threshold_p", if_given=("xi", "loss_db", "distance"))
@gives("apparatus_valid_p", loads="loads_at_detection_range_p", if_given=("p_detect_target",))
@gives("apparatus_valid_p", loads="loads_at_max_range_p")
def is_within(loads: Loads | None = None) -> Array:
    """Whether no load is over 1: at N_t if the sweep gives a return, and otherwise at the range."""
    are_beyond = (load > 1 for load in (loads or {}).values())
    return ~functools.reduce(operator.or_, are_beyond, jnp.array(False))


@gives(
    "load_of_a_threshold_p", regime="sampled64_p", if_given=("dead_time_signal", "dead_time_idler")
)
def threshold_load(
    regime: Regime, protocol: Protocol, all_shots: Array, total_threshold: Array
) -> Loads:
    """The load is 2 where dead time could tip a whole count over the threshold, and else 0."""
    is_clear = is_clear_of_clicks(regime, protocol, all_shots, total_threshold)
    return {Limit.UNCERTAIN_COUNT: 2.0 * ~is_clear}


@gives(
    "load_of_a_count_p",
    regime="regime64_p",
    clicks="clicks_to_detect_p",
    if_given=("dead_time_signal",),
)
def count_load(regime: Regime, protocol: Protocol, timing: Timing, clicks: Array) -> Loads:
    """The load from stating a rule as a number of clicks, for a detector with a dead time.

    If the detector can recover part-way through a shot, the model's mean count is off by a share of
    up to about p0/8. That must be small beside the count's own noise, which goes as √clicks.

    The clicks that are not counted also blind the detector, for a random time of which a bare count
    knows nothing. Let the counted clicks blind it for the share c of the time, and the others for
    the share b. The count's variance is then larger than the model's by the share b·c/(1 − c)².
    """
    p0, live = signal_noise(regime).p0, quiet_live(regime)
    recovers = timing == "continuous" or regime.dead_gates_signal is not None
    miscount = recovers * p0 * jnp.sqrt(clicks) * (regime.dead_shots_signal > 0)
    counted_shots = pooled(all_channels(regime, protocol), is_expected=True).weight
    by_counted = regime.dead_shots_signal * p0 * counted_shots * live
    more_variance = (1 - live - by_counted) * by_counted / (1 - by_counted) ** 2
    load = jnp.maximum(miscount / _MOST_MISCOUNT, more_variance / _MOST_MORE_VARIANCE)
    return {Limit.UNCERTAIN_COUNT: load}


@gives(
    "load_of_the_band",
    spread="spread_of_the_band",
    if_given=("window", "rep_rate"),
    and_given=("spread_of_the_band",),
    if_chosen=("statistics", "thermal"),
)
def band_load(exposure: Array, spread: Array) -> Loads:
    """The load from a narrow band, which spreads the light in time beyond the `exposure`.

    With one mode in each shot, the model takes all of the light to stay in its shot.
    """
    return {Limit.NARROW_BAND: (1 - share_in_window(exposure, spread)) / _MOST_OUT_OF_A_SHOT}


@gives(
    "load_of_travel_p",
    shots="shots_to_detect_p",
    if_given=("radial_speed",),
    and_given=("distance",),
)
@gives(
    "load_of_travel_at_the_range_p",
    shots="shots_at_detection_range_p",
    distance="range_to_detect_p",
    if_given=("radial_speed",),
)
def travel_load(radial_speed: Array, shots: Array, time_per_shot: Array, distance: Array) -> Loads:
    """The load from how far the target travels in a sample, relative to its distance.

    The model gives a whole track the return of its middle, which is wrong for a long track.
    """
    return {Limit.FAR_TRAVEL: radial_speed * shots * time_per_shot / distance / _MOST_TRAVEL}


@gives(
    "pulse_is_weak_p",
    regime="regime64_p",
    approximation="strong_pulse",
    if_given=("classical_duty_cycle",),
)
def pulse_is_weak(regime: Regime, protocol: Protocol) -> Array | bool:
    """Whether a classical pulse brings so few photons that a real detector counts as modelled."""
    if protocol == "qi":
        return True
    return ~(classical_photons(regime) > _MOST_IN_A_PULSE) | (regime.classical_duty_cycle == 1)


@gives(
    "unsaturated_p",
    regime="source_p",
    approximation="saturation",
    if_given=("dead_time_signal", "dead_time_idler"),
)
def unsaturated(regime: Regime, protocol: Protocol) -> Array:
    """Whether the live fraction of each detector that the protocol uses is at least 0.1.

    Real detectors depart from a fixed dead time long before they are blind all the time.
    """
    regime = as_arrays(regime)
    least = quiet_live(regime)
    if protocol == "qi":
        least = jnp.minimum(least, idler_live(regime))
    return least >= _LEAST_LIVE
