"""How near a point is to the limits of the approximations for real detectors, drift and fading.

A *load* is what a point has, over the most that is allowed. The limits are where the time that the
simulator needs comes to differ from the model's by 5%. See "The model's limits".
"""

import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .channels import beam, idler_live, live_counted, quiet_live, signal_live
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

_MOST_DEAD_SHARE, _MOST_DEAD_SHARE_IF_BEST = 0.5, 0.04  # one dead time, over a sample
_MOST_BLIND_SHARES = 0.05, 0.02  # the same times 1 − L: for a steady classical beam, and otherwise
_MOST_CW_CLICKS, _MOST_CW_HERALDS = 0.7, 0.7  # in a shot, part-way through which one may recover
_MOST_MISSED_TWINS = 0.1
_MOST_EARLY_PHOTONS = 0.025  # of a pulse, which blind the detector before its own shot
_MOST_EARLY_SHARE = 0.04  # the same over all its photons, where one click is proof
_MOST_LOST_LIVE_TIME = 0.03
_MOST_REGULARITY = 0.1  # (1 − L_I²) times the chance that a herald's twin is seen
_MOST_SHARED_BLINDNESS = 0.3
_MOST_AFTERPULSES = 0.7  # that follow a click, over all generations: P = 0.41
_MOST_AFTERPULSES_IF_FEW = {"qi": 0.14, "ci": 0.7}  # where one click is proof
_TRAP_TIME, _TRAP_SHOTS = 20e-9, 10  # an afterpulse's usual delay in s, and its least in shots
_MOST_LATE_SHARE = 0.02
_MOST_DRIFT, _MOST_DRIFT_BEND = 0.7, 0.01
_MOST_FADED_RETURN = 0.6  # ξ·σ
_MOST_SATURATION, _MOST_RETURN_OF_SEVERAL = 0.05, 0.35  # κ·σ², and ξ·σ·(1 + σ)
_MOST_BLIND_IF_FEW = 0.1  # of the shots, for a tracking receiver to which one click is proof
_FEWEST_OF_A_KIND, _FEWEST_TO_TRACK = 20, 500  # live shots
_MOST_MISCOUNT = 0.6  # p0·√clicks
_MOST_IN_A_PULSE = 3.0  # photons that would each fire the detector
_MOST_OUT_OF_A_SHOT = 0.025  # of the pairs. The time goes as the inverse square of the others.
_MOST_TRAVEL = 0.3  # of the distance: the track's mean return is then 2.3% over the middle's
_LEAST_LIVE = 0.1


def _shared_blindness(regime: Regime) -> Array:
    """A true coincidence blinds both detectors at once, which the model takes to be independent.

    This is the share of such coincidences in the busier detector's clicks, times the share of its
    time that they are then both blind for.
    """
    background, light = signal_noise(regime), beam(regime, "qi")
    heralded = pooled(heralded_channels(regime), is_expected=True)
    coincidences = heralded.weight * background.q0 * (heralded.excess - light.excess)
    busier = jnp.maximum(heralded.weight, light.click(background))
    both_blind = jnp.minimum(regime.dead_shots_signal, regime.dead_shots_idler)
    return coincidences * both_blind * Blindness(both_blind).live(busier)


def _fewness(regime: Regime, protocol: Protocol) -> Array:
    """From 0 where the counts are many, to 1 where one click is proof."""
    return (click_step(regime, protocol) / 2) ** 2


class _SampleLoads(NamedTuple):
    """One sample of a lidar."""

    regime: Regime
    protocol: Protocol
    is_continuous: bool  # whether the source shines all the time
    shots: Array

    @property
    def _in_time(self) -> Array | None:
        """The share of the object's photons that come within their own window."""
        return self.regime.pair_fraction if self.protocol == "qi" else self.regime.pulse_fraction

    def of_dead_time(self, is_best_test: bool) -> _Each:
        """In a sample of few dead times, the number of live shots scatters from one to the next.

        The best test could also learn from that number, which the model leaves out.
        """
        regime, protocol = self.regime, self.protocol
        dead_share = regime.dead_shots_signal / self.shots
        blind = 1 - signal_live(regime, protocol).present
        is_steady = protocol == "ci" and (
            regime.classical_duty_cycle is None or regime.classical_duty_cycle == 1
        )
        yield Limit.SHORT_SAMPLE, dead_share / _MOST_DEAD_SHARE
        if is_best_test:  # CI's breaks its ties by chance, which hides a little blindness
            told = 1 if protocol == "qi" else jnp.minimum(4 * blind, 1)
            yield Limit.SHORT_SAMPLE, told * dead_share / _MOST_DEAD_SHARE_IF_BEST
        yield Limit.SHORT_SAMPLE, blind * dead_share / jnp.where(is_steady, *_MOST_BLIND_SHARES)
        if regime.dead_gates_signal is not None or self.is_continuous:
            busy = self._can_blind * signal_noise(regime).p0
            yield Limit.BUSY_DETECTOR, busy / _MOST_CW_CLICKS
            if protocol == "qi":  # a twin that it just misses counts heavily against the object
                seen, missed = capture(regime)
                weight = jnp.maximum(seen / (missed + 1e-9), 1)
                yield Limit.BUSY_DETECTOR, busy * blind * weight / _MOST_MISSED_TWINS

    @property
    def _can_blind(self) -> Array:
        """Whether a photon that comes before its window can blind the signal detector to it."""
        gates = self.regime.dead_gates_signal
        return (self.regime.dead_shots_signal if gates is None else gates) > 0

    def of_mistimed_photons(self) -> _Each:
        """The model has only the object's photons that come in time, though others blind too."""
        regime, protocol, in_time = self.regime, self.protocol, self._in_time
        if in_time is None:
            return
        sent = photons_in_a_trial(regime, protocol) * capture(regime)[0]
        expected = capture(regime)[0] if protocol == "qi" else classical_photons(regime) / in_time
        early = self._can_blind * (1 - in_time) / 2
        yield Limit.MISTIMED_PHOTONS, early * expected / _MOST_EARLY_PHOTONS
        if protocol == "ci":  # a pulse that is missed then gives the object away
            yield Limit.MISTIMED_PHOTONS, early * _fewness(regime, protocol) / _MOST_EARLY_SHARE
        if regime.dead_gates_signal is not None:
            lost = -jnp.expm1(-sent) - beam(regime, protocol).excess
            yield Limit.MISTIMED_PHOTONS, regime.dead_shots_signal * lost / _MOST_LOST_LIVE_TIME

    def of_idler_dead_time(self) -> _Each:
        regime = self.regime
        dead, heralded = (
            regime.dead_shots_idler,
            pooled(heralded_channels(regime), is_expected=True),
        )
        evenness = 1 - idler_live(regime) ** 2  # the share of their variance that heralds lose
        seen = heralded.excess * signal_noise(regime).q0
        seen *= seen / heralded.click(signal_noise(regime))  # accidentals hide their evenness
        heralds = self.shots * live_counted(regime, "qi") * idler_live(regime) * heralded.weight
        yield Limit.REGULAR_HERALDS, evenness * jnp.maximum(seen, 0.5 / heralds) / _MOST_REGULARITY
        if self.is_continuous or regime.dead_gates_idler is not None:
            yield Limit.BUSY_DETECTOR, (dead > 0) * heralded.weight / _MOST_CW_HERALDS
        if regime.dead_shots_signal is not None:
            yield Limit.SHARED_BLINDNESS, _shared_blindness(regime) / _MOST_SHARED_BLINDNESS

    def of_afterpulses(self, window: Array | None) -> _Each:
        """An afterpulse comes late, so those of a short sample's clicks fall outside it."""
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
        regime = self.regime
        yield Limit.STRONG_DRIFT, regime.background_drift / _MOST_DRIFT
        if receiver_for(regime, self.protocol).compared:  # the level cancels, however it is bent
            return
        bend = 1 - quiet_live(regime)
        if regime.dead_shots_signal is not None and self.is_continuous:
            bend += self._can_blind * signal_noise(regime).p0
        yield Limit.STRONG_DRIFT, regime.background_drift**2 * bend / _MOST_DRIFT_BEND

    def of_fading(self) -> _Each:
        """Several levels in a sample act as their mean, unless the strong ones saturate."""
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
    """For a sample of this length. A test that is not the best has a given threshold."""
    regime = as_arrays(regime)
    protocol, is_continuous, window = apparatus_p
    sample = _SampleLoads(regime, protocol, is_continuous, shots)
    effects = (
        (regime.dead_shots_signal, sample.of_dead_time(is_best_test)),
        (regime.dead_shots_signal, sample.of_mistimed_photons()),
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
    """The true counts take the difference of two rates as a sum over the shots."""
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
def count_load(regime: Regime, timing: Timing, clicks: Array) -> Loads:
    """A detector that can recover within a shot has a mean count that is off by up to about p0/8.

    That must be small against the count's noise.
    """
    recovers = timing == "continuous" or regime.dead_gates_signal is not None
    miscount = signal_noise(regime).p0 * jnp.sqrt(clicks) * (regime.dead_shots_signal > 0)
    return {Limit.UNCERTAIN_COUNT: recovers * miscount / _MOST_MISCOUNT}


@gives(
    "load_of_the_band",
    spread="spread_of_the_band",
    if_given=("window", "rep_rate"),
    and_given=("spread_of_the_band",),
    if_chosen=("statistics", "thermal"),
)
def band_load(exposure: Array, spread: Array) -> Loads:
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
    """Whether each live fraction L is at least 0.1.

    Real detectors depart from a fixed dead time long before they are blind all the time.
    """
    regime = as_arrays(regime)
    least = quiet_live(regime)
    if protocol == "qi":
        least = jnp.minimum(least, idler_live(regime))
    return least >= _LEAST_LIVE
