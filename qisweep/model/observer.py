"""An observer who intercepts a share of the beam, and tries to notice that it is there.

The observer has two click detectors behind a beam splitter, and does not know which shots are lit.
In each shot, neither detector clicks, or one does, or both do. Double clicks reveal light that is
bunched or pulsed. A shot may also hold so many photons that a photodiode would show it. That is
called a *flash*, and one flash is proof. See "An observer".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..counting.demand import Demand
from ..counting.expansion import in_closed_form
from ..counting.experiment import Experiment, Outcome, Trials
from ..counting.questions import Answer, Posed, Power, TrialsToMeet
from ..numerics.arithmetic import log_and_remainder, normal_tail
from .choices import Observer
from .declaring import gives
from .samples import whole_shots
from .spectra import thermal_modes
from .trend import Trend

_FLASH = 20.0  # the photons that make a flash, beyond all that steady light could bring
_NEVER = 1e-20  # a chance of a flash that is taken as zero
_FAINTEST = 1e-6  # the least background, relative to the beam's clicks times P_FA
_SURE = 12.0  # a flash scores this much more than −log P_FA, the highest possible threshold
_NEGLIGIBLE = 1e-5  # flashes are left out if their rate is under this share of the mean LLV's rise
_MOST_SCATTER = 0.01  # the share of the LLV's variance that lighting shots at random may add


class Interception(NamedTuple):
    """The light that the observer detects in a mean shot, over both of its detectors."""

    photons: Array  # the mean number from the lidar's beam
    background: Array  # the mean number from its own Poisson background
    duty_cycle: Array | float  # the share of the shots that are lit
    modes: Array | float | None  # the thermal modes in a lit shot, or None for Poisson light
    knows_background: bool  # or else it tests against steady light with the same rate of clicks
    is_calibrated: bool  # if not, a flash must stand out from the beam's mean light too

    @property
    def flash(self) -> Array:
        """The number of photons from which a shot is a flash.

        It is 20 more than the steady light could bring, taken as its mean plus ten standard
        deviations.
        """
        steady = self.background + (0 if self.is_calibrated else self.photons)
        return _FLASH + jnp.floor(steady + 10 * jnp.sqrt(steady + 1e-30))

    @property
    def flash_chance(self) -> Array:
        """The chance that a lit shot is a flash.

        The beam's photon number is negative binomial, or Poisson, and its tail is taken by the
        Camp-Paulson approximation. The background is taken at its mean.
        """
        needed, mean = self.flash - self.background, self.photons / self.duty_cycle
        per_mode, ratio = (
            0 if self.modes is None else 1 / self.modes,
            jnp.cbrt(mean / needed + 1e-60),
        )
        score = 1 - 1 / (9 * needed) - ratio * (1 - per_mode / 9)
        chance = normal_tail(3 * score / jnp.sqrt(1 / needed + ratio**2 * per_mode))
        return jnp.where(chance > _NEVER, chance, 0)

    def _pulse(self) -> tuple[Array, Array]:
        """The chance that a lit shot makes one given detector click, and the two's covariance."""
        each = self.photons / self.duty_cycle / 2
        if self.modes is None:
            return -jnp.expm1(-each), jnp.zeros(())
        per_mode = each / self.modes
        fires = -jnp.expm1(-self.modes * jnp.log1p(per_mode))
        both_dark = jnp.exp(-self.modes * jnp.log1p(2 * per_mode))
        return fires, -both_dark * jnp.expm1(
            -self.modes * jnp.log1p(per_mode**2 / (1 + 2 * per_mode))
        )

    def _changes(self, false_alarm: Array, lit: Array | float) -> tuple[list[Array], list[Array]]:
        """The chances of no click, one click and two without the beam, and what the beam adds.

        The beam lights the share `lit` of these shots. Its changes are computed directly, and not
        as differences, so they keep their digits for a faint beam.
        """
        fires, bunching = self._pulse()
        mean = self.duty_cycle * fires
        background = jnp.maximum(self.background, _FAINTEST * false_alarm * mean + 1e-100)
        click, dark = -jnp.expm1(-background / 2), jnp.exp(-background / 2)
        covariance = dark**2 * lit * ((1 - lit) * fires**2 + bunching)
        more = dark * lit * fires
        if not self.knows_background:  # it takes the beam's mean light for more background
            more = dark * (lit - self.duty_cycle) * fires
            click, dark = click + dark * mean, dark - dark * mean
        changes = [
            covariance - more * (2 * dark - more),
            2 * (more * (dark - click - more) - covariance),
            covariance + more * (2 * click + more),
        ]
        return [dark**2, 2 * click * dark, click**2], changes

    def _trials(self, false_alarm: Array, lit: Array | float, share: Array | float) -> Trials:
        """The shots that are no flash, as trials of which the share `lit` is lit.

        Their scores are always the log-likelihood ratios for the beam's own duty cycle, since the
        observer does not know which shots are lit.
        """
        outcomes, zero = [], jnp.zeros(())
        absent, usual = self._unflashed(false_alarm, self.duty_cycle)
        mean_absent = rise = zero
        for chance, scored, change in zip(
            absent, usual, self._unflashed(false_alarm, lit)[1], strict=True
        ):
            relative = jnp.maximum(scored / jnp.maximum(chance, 1e-300), 1e-15 - 1)
            score, remainder = log_and_remainder(relative, 1 + relative)
            outcomes.append(Outcome(chance, jnp.maximum(chance + change, 0), score))
            mean_absent += chance * remainder
            rise += change * score
        return Trials(tuple(outcomes), zero + share, mean_absent, rise)

    def _unflashed(self, false_alarm: Array, lit: Array | float) -> tuple[list[Array], list[Array]]:
        """`_changes`, given that the shot is no flash. A flash would have been a double click."""
        absent, (none, one, both) = self._changes(false_alarm, lit)
        flashes = lit * jnp.minimum(self.flash_chance, 1 - 1e-3)
        changes = none, one, both - flashes
        return absent, [
            (x + flashes * p) / (1 - flashes) for p, x in zip(absent, changes, strict=True)
        ]

    def clicks(self, false_alarm: Array) -> Experiment:
        """The experiment on the shots that are no flash, if each shot is lit at random."""
        return Experiment((self._trials(false_alarm, self.duty_cycle, 1.0),))

    def clicks_of_pulses(self, false_alarm: Array, is_by_chance: Array) -> Experiment:
        """The experiment on the shots that are no flash, if a fixed number of them is lit.

        At the points where `is_by_chance` holds, each shot is lit at random instead.
        """
        lit = jnp.where(is_by_chance, self.duty_cycle, 1)
        share = jnp.where(is_by_chance, 1, self.duty_cycle)
        kinds = (lit, share), (0.0, 1 - share)
        return Experiment(tuple(self._trials(false_alarm, *each) for each in kinds))

    def experiment(self, false_alarm: Array) -> Experiment:
        """The experiment on all shots, each lit at random. One flash decides the test."""
        [clicks] = self.clicks(false_alarm).kinds
        flashes = jnp.minimum(self.duty_cycle * self.flash_chance, 1 - 1e-15)
        flashes = jnp.where(flashes > _NEGLIGIBLE * clicks.rise, flashes, 0)
        score, lost = jnp.where(flashes > 0, _SURE - jnp.log(false_alarm), 0), jnp.log1p(-flashes)
        flash = Outcome(flashes * jnp.exp(-score), flashes, score)
        outcomes = [
            Outcome(x.absent, x.present * (1 - flashes), x.score + lost) for x in clicks.outcomes
        ]
        mean_absent = clicks.mean_absent + lost + flash.absent * score
        rise = (1 - flashes) * clicks.rise + flashes * (score - mean_absent)
        return Experiment((Trials((*outcomes, flash), clicks.share, mean_absent, rise),))


@gives("modes_of_pairs", if_chosen=("statistics", "thermal"))
def one_mode() -> Array | float:
    """Under the paper's statistics, a shot is one thermal mode."""
    return 1.0


@gives("modes_of_pairs", if_given=("source_bandwidth",))
def modes_of_the_source(exposure: Array, wavelength: Array, source_bandwidth: Array) -> Array:
    """The thermal modes of the source's whole spectrum, since the observer is before any filter."""
    return thermal_modes(exposure, wavelength, source_bandwidth)


@gives("modes_of_the_rival", if_given=("modes_of_pairs",), if_chosen=("classical", "thermal"))
def modes_of_the_rival(modes_of_pairs: Array | float) -> Array | float:
    """A thermal rival has the same modes as the pairs. A laser has none, and does not bunch."""
    return modes_of_pairs


@gives("interception_qi", modes="modes_of_pairs", duty_cycle=None)
@gives("interception_ci", modes="modes_of_the_rival", duty_cycle="classical_duty_cycle")
def interception(
    n_signal: Array,
    observer_share: Array,
    observer_background_rate: Array,
    exposure: Array,
    observer: Observer,
    modes: Array | float | None = None,
    duty_cycle: Array | None = None,
) -> Interception:
    """What the observer detects of a lidar's beam, for a test against its true background."""
    photons, background = n_signal * observer_share, observer_background_rate * exposure
    lit = 1.0 if duty_cycle is None else duty_cycle
    return Interception(photons, background, lit, modes, True, observer == "calibrated")


@gives("interception_as_steady_p", seen="interception_p", if_chosen=("observer", "uncalibrated"))
def against_steady_light(seen: Interception) -> Interception:
    """The same light, for a test against steady light that gives the same rate of clicks.

    An observer with no calibration must keep to its P_FA in steady light of any brightness. So it
    can do no better than in this test, nor better than in the test against its true background.
    """
    return seen._replace(knows_background=False)


@gives("observed_shots_p", shots="shots_to_detect_p", if_given=("xi", "loss_db", "distance"))
@gives("observed_shots_p", shots="shots_at_detection_range_p", if_given=("time_budget",))
@gives("observed_shots_p", shots="shots_to_detect_p")
def observed_shots(shots: Array) -> Array:
    """The shots that the observer gets to see: those that the lidar needs to detect its object.

    With no return given, they are those of the time budget. The last rule is reached only so that
    a sweep with neither is asked for ξ.
    """
    return shots


def _posed(question: TrialsToMeet | Power, closed: Answer, is_nan: Array) -> Posed:
    """The question, with the answers that a closed form settles, and NaN where an input is NaN."""
    is_nan |= jnp.isnan(question.experiment.rise)
    value = jnp.where(is_nan, jnp.nan, closed.value)
    return Posed(question, Answer(value, is_nan | closed.is_settled))


@gives(
    "trials_against_background_p",
    seen="interception_p",
    p_detect="p_detect_target",
    p_false_alarm="p_false_alarm_target",
    solver="direct",
)
@gives(
    "trials_against_steady_p",
    seen="interception_as_steady_p",
    p_detect="p_detect_target",
    p_false_alarm="p_false_alarm_target",
    solver="direct",
    if_chosen=("observer", "uncalibrated"),
)
def pose_shots_to_notice(seen: Interception, p_detect: Array, p_false_alarm: Array) -> Posed:
    """Ask for the fewest shots at which the observer's best test reaches this P_D and P_FA."""
    question = TrialsToMeet(seen.experiment(p_false_alarm), Demand(p_false_alarm, 1 - p_detect))
    return _posed(question, in_closed_form(question), jnp.isnan(p_detect))


@gives(
    "shots_to_notice_p",
    against_background="trials_against_background_p",
    against_steady="trials_against_steady_p",
)
def shots_to_notice(against_background: Array, against_steady: Array | None = None) -> Array:
    """The shots that the observer needs. One with no calibration needs those of its worse test."""
    if against_steady is None:
        return against_background
    return jnp.maximum(against_background, against_steady)


def _pulses(seen: Interception, shots: Array) -> tuple[Array, Array]:
    """The whole number of shots in a lidar's sample, and of lit ones. Each is at least 1."""
    whole = jnp.maximum(whole_shots(shots), 1)
    return whole, jnp.maximum(whole_shots(whole * seen.duty_cycle), 1)


def _unflashed(seen: Interception, pulses: Array) -> Array:
    """The chance that none of these pulses is a flash."""
    return jnp.exp(pulses * jnp.log1p(-jnp.minimum(seen.flash_chance, 1 - 1e-15)))


@gives(
    "power_against_background_p",
    seen="interception_p",
    shots="observed_shots_p",
    p_false_alarm="p_false_alarm_target",
    solver="direct",
)
@gives(
    "power_against_steady_p",
    seen="interception_as_steady_p",
    shots="observed_shots_p",
    p_false_alarm="p_false_alarm_target",
    solver="direct",
    if_chosen=("observer", "uncalibrated"),
)
def pose_notice(seen: Interception, shots: Array, p_false_alarm: Array) -> Posed:
    """Ask for the P_D of the observer's best test on one of the lidar's samples, given no flash.

    A pulsed lidar's sample has a fixed number of pulses. That differs from lighting each shot at
    random, so the closed form is used only where the difference is negligible.
    """
    shots, pulses = _pulses(seen, shots)
    if is_pulsed := isinstance(seen.duty_cycle, Array):
        lit = pulses / shots
        seen = seen._replace(photons=seen.photons * (lit / seen.duty_cycle), duty_cycle=lit)
    question = Power(seen.clicks(p_false_alarm), shots, p_false_alarm)
    value, is_settled = in_closed_form(question)
    if is_pulsed:
        is_alike = (
            1 - seen.duty_cycle
        ) * question.experiment.rise < _MOST_SCATTER * seen.duty_cycle
        is_settled &= is_alike
        question = question._replace(experiment=seen.clicks_of_pulses(p_false_alarm, is_alike))
    is_settled |= _unflashed(seen, pulses) < 1e-3  # so that the clicks hardly matter
    value = jnp.clip(jnp.nan_to_num(value), 0, 1)
    return _posed(question, Answer(value, is_settled), jnp.isnan(shots))


@gives(
    "p_notice_p",
    seen="interception_p",
    shots="observed_shots_p",
    by_clicks="power_against_background_p",
    against_steady="power_against_steady_p",
)
def noticed_chance(
    seen: Interception, shots: Array, by_clicks: Array, against_steady: Array | None = None
) -> Array:
    """The chance that the observer notices a sample: by a flash, or else by the test on its clicks.

    An observer with no calibration has the P_D of the worse of its two tests.
    """
    if against_steady is not None:
        by_clicks = jnp.minimum(by_clicks, against_steady)
    return by_clicks + (1 - by_clicks) * (1 - _unflashed(seen, _pulses(seen, shots)[1]))


@gives(
    "p_notice_trend_p",
    seen="interception_p",
    shots="observed_shots_p",
    as_steady="interception_as_steady_p",
)
def noticed_chance_trend(
    seen: Interception,
    shots: Array,
    p_false_alarm_target: Array,
    as_steady: Interception | None = None,
) -> Array:
    """The smooth form of `noticed_chance`, for its derivatives. See "Trends"."""
    seen = as_steady or seen
    llv = Trend.of_experiment(seen.clicks(p_false_alarm_target))
    by_clicks = llv.power(shots, p_false_alarm_target)
    pulses = jnp.maximum(shots * seen.duty_cycle, 1)
    return by_clicks + (1 - by_clicks) * (1 - _unflashed(seen, pulses))


@gives("shots_to_notice_trend_p", seen="interception_p", as_steady="interception_as_steady_p")
def shots_to_notice_trend(
    seen: Interception,
    p_detect_target: Array,
    p_false_alarm_target: Array,
    as_steady: Interception | None = None,
) -> Array:
    """The smooth form of `shots_to_notice`, for its derivatives.

    Flashes and clicks are each taken to bring evidence at a steady rate, and the two rates add.
    """
    seen = as_steady or seen
    llv = Trend.of_experiment(seen.clicks(p_false_alarm_target))
    by_clicks = llv.shots_to_detect(Demand(p_false_alarm_target, 1 - p_detect_target))
    flashes = seen.duty_cycle * seen.flash_chance / -jnp.log1p(-p_detect_target)
    return 1 / (flashes + jnp.where(jnp.isnan(by_clicks), 0, 1 / by_clicks))
