"""Turns a stated number into a claim that the simulator can test.

A number such as `shots_to_detect_qi` means that a lidar which takes that many shots, and scores
them by a certain rule, reaches a certain P_D and P_FA. The model is evaluated again to get that
rule, and to see whether this release still gives the same number.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..engine.kernel import SweepKernel
from ..engine.programs import FEW_POINTS, Program, Runner
from ..engine.stages import with_solutions
from ..engine.tile_data import TileInputs
from ..model.choices import Protocol
from ..model.clicks import pooled
from ..model.limits import Limit
from ..model.observer import Interception
from ..model.receivers import receiver_for
from ..model.rule import weights
from ..photons.lidar import Lidar
from ..photons.observer import Observer
from ..photons.rule import ScoringRule
from ..quantities import BUILT_IN, Point
from ..quantities.diagnosis import flags
from ..quantities.flags import MASKS
from ..quantities.status import Flagged
from .points import Stated
from .runs import Claim

# A `Lidar` needs these two, but they do not matter to an observer.
_NO_RETURN = {"xi": 0.0, "n_background": 0.0}
_PROOF = 1e6  # the score of a flash, which is high enough to decide any sample


class Prediction(NamedTuple):
    """What the model gives for a stated number's parameters, even beyond its limits."""

    values: dict[str, Any]  # the outputs that a claim needs
    flags: Any  # a bit for each warning, and for each limit of the model that is exceeded
    rule: ScoringRule  # the receiver's weights

    @property
    def warnings(self) -> list[Flagged]:
        return [each for each, mask in MASKS.items() if int(self.flags) & mask]

    @property
    def limits(self) -> list[Limit]:
        """The limits of the model that the point exceeds."""
        return [each for each in self.warnings if isinstance(each, Limit)]


# For each method, the outputs that its claim needs besides the stated number. The first is the
# length of a sample. The suffix _p stands for _qi or _ci.
_NEEDED = {
    "shots": ("shots_p",),
    "shots_exact": ("shots_exact_p",),
    "chance_to_detect": ("shots", "sample_false_alarm_p"),
    "shots_to_detect": ("shots_to_detect_p", "track_false_alarm_p"),
    "threshold_to_detect": ("shots_to_detect_p", "track_false_alarm_p", "plain_detection_p"),
    "clicks_to_detect": ("shots_to_detect_p", "track_false_alarm_p", "counted_detection_p"),
    "time_to_notice": ("shots_to_notice_p",),
    "p_notice": ("observed_shots_p",),
}


def _outputs(stated: Stated) -> tuple[str, ...]:
    """The outputs to compute. The first is a sample's length, and the last is the stated number."""
    needed = _NEEDED.get(stated.method, ("all_whole_shots",))
    return *(re.sub("_p$", f"_{stated.protocol}", name) for name in needed), stated.name


def _observers_rule(seen: Interception, false_alarm: Array) -> ScoringRule:
    """The observer's log-likelihood ratio, in the form of a lidar's scoring rule.

    The first detector takes the idler's place. A flash is recorded as that detector being blind,
    and gets a score that settles the matter. `p_absent` is the click probability of either
    detector.
    """
    none, one, both = seen.clicks(false_alarm).kinds[0].outcomes
    p_absent = both.absent + one.absent / 2
    if_dark, if_click = (
        jnp.stack(jnp.broadcast_arrays(first.score, second.score, _PROOF), axis=-1)
        for first, second in ((one, none), (both, one))
    )
    per_click = if_click - if_dark
    return ScoringRule(per_click, if_dark + p_absent[..., None] * per_click, p_absent)  # type: ignore[arg-type]


def _observed(point: Point, protocol: Protocol, is_time: bool) -> tuple[ScoringRule, Array]:
    """The observer's rule, and the number of photons that makes a flash.

    An observer may have to tell the beam both from the known background and from any steady light.
    The rule is then that of the harder of the two tests.
    """
    seen, false_alarm = point[f"interception_{protocol}"], point["p_false_alarm_target"]
    rule = _observers_rule(seen, false_alarm)
    if point.can_compute(other := f"interception_as_steady_{protocol}"):
        stem = "trials" if is_time else "power"
        first, second = (point[f"{stem}_against_{x}_{protocol}"] for x in ("background", "steady"))
        is_first = first > second if is_time else first < second
        rule = jax.tree.map(
            lambda a, b: jnp.where(is_first, a.T, b.T).T,
            rule,
            _observers_rule(point[other], false_alarm),
        )
    return rule, seen.flash


def _evaluated(kernel: SweepKernel, protocol: Protocol, inputs: TileInputs) -> Prediction:
    """The compiled part: the outputs, the warnings and the scoring rule of a batch of points."""
    point, name = kernel.point(inputs), kernel.outputs[-1]
    values = {each: point[each] for each in kernel.outputs}
    failed = flags(point, kernel.needs(inputs.parameters, name))
    if "notice" in name:
        rule, flash = _observed(point, protocol, is_time=name.startswith("time"))
        return Prediction(values | {"flash": flash}, failed, rule)
    length = kernel.outputs[0]
    regime = point[f"{'sampled64' if length == 'all_whole_shots' else 'regime64'}_{protocol}"]
    receiver = receiver_for(regime, protocol, values[length])
    per_click, per_shot = weights(receiver)
    share = pooled(receiver.compared, is_expected=True).weight if receiver.compared else None
    rule = ScoringRule(per_click.T, per_shot.T, receiver.background.p0, share)  # type: ignore[arg-type]
    return Prediction(values, failed, rule)


def _of_one_kind(points: Sequence[Stated], runner: Runner) -> list[Prediction]:
    """Evaluates points that share one program. They are padded, so it is compiled only once."""
    first = points[0]
    kernel = SweepKernel(_outputs(first), first.choices, "float64")
    columns = {
        n: np.resize([x.parameters[n] for x in points], FEW_POINTS) for n in first.parameters
    }
    inputs = with_solutions(kernel, TileInputs(columns), len(points), runner)
    found = jax.device_get(runner(Program(_evaluated, (kernel, first.protocol)), inputs))
    return [jax.tree.map(lambda x, i=i: x[i] if x.ndim else x, found) for i in range(len(points))]


def evaluate(points: Sequence[Stated], runner: Runner) -> list[Prediction]:
    """The model's prediction for each point, computed in groups that can share a program."""
    kinds: dict[Any, list[int]] = defaultdict(list)
    for number, each in enumerate(points):
        kinds[_outputs(each), each.protocol, each.choices, *each.parameters].append(number)
    found: dict[int, Prediction] = {}
    for numbers in kinds.values():
        for start in range(0, len(numbers), FEW_POINTS):
            part = numbers[start : start + FEW_POINTS]
            found |= zip(part, _of_one_kind([points[i] for i in part], runner), strict=True)
    return [found[number] for number in range(len(points))]


def is_reproduced(stated: Stated, found: Prediction, tolerance: float) -> bool:
    """Whether this release gives the stated number, to within a relative tolerance.

    A range is checked through the shots in its time budget. That budget may run on for one shot, or
    one of the rival's pulse periods, after the last that is needed. An output that can have either
    sign is also allowed the tolerance as an absolute error.
    """
    ours, slack = float(found.values[stated.name]), 0.0
    if stated.name.startswith("shots") and stated.output.count("range"):
        duty_cycle = stated.parameters.get("classical_duty_cycle", 1)
        slack = 1 / duty_cycle if stated.protocol == "ci" else 1
    elif BUILT_IN[stated.name].sign == 0:
        slack = tolerance
    allowed = tolerance * abs(ours) + slack + 1e-30
    return math.isfinite(ours) and abs(ours - stated.value) <= allowed


def _observer(stated: Stated, lidar: Lidar, flash: float) -> Observer:
    """The light that the observer receives from this lidar."""
    asked = stated.parameters
    return Observer(
        photons=lidar.n_signal * asked["observer_share"],
        background=asked["observer_background_rate"] * lidar.window * lidar.gate_share,
        duty_cycle=1.0 if stated.protocol == "qi" else lidar.classical_duty_cycle,
        modes=lidar.modes_sent(stated.protocol),
        flash=flash,
        has_fixed_pulses=stated.method == "p_notice",
    )


def _over_samples(claim: Claim, lidar: Lidar, stated: Stated, value: float) -> Claim:
    """Completes the claim for φ, P_D or P_FA at a threshold, over `samples` successive samples.

    They are simulated as one long sample. A level of drift or fading with no stated duration lasts
    for one of them.
    """
    asked = stated.parameters
    if asked["samples"] > 1:
        lasts = math.floor(asked["shots"]) * lidar.window
        times: dict[str, Any] = {n: asked.get(n, lasts) for n in ("drift_time", "fading_time")}
        lidar = replace(lidar, **times)
    chance = stated.method.removesuffix("_exact")
    threshold = 0 if chance == "phi" else asked["llv_threshold"] * asked["samples"]
    return replace(claim, lidar=lidar, threshold=threshold, **{chance: value})  # type: ignore[arg-type]


def claim_of(stated: Stated, found: Prediction, is_as_stated: bool) -> Claim | None:
    """The claim that a stated number makes, or None if the model has no finite answer.

    If the point `is_as_stated`, the claim uses the result's own number. For an eased point it uses
    the model's.
    """
    values = {name: float(value) for name, value in found.values.items()}
    values |= {stated.name: stated.value} if is_as_stated else {}
    (shots, *others, value), asked = (values[name] for name in _outputs(stated)), stated.parameters
    if not (math.isfinite(shots) and math.isfinite(value)):
        return None
    lidar = Lidar.of(_NO_RETURN | asked | dict(stated.choices))
    shots = value / lidar.window if stated.method == "time_to_notice" else shots
    shots = math.ceil(shots) if stated.method == "shots" else math.floor(shots + 1e-6)
    claim = Claim(lidar, stated.protocol, max(shots, 1), found.rule)
    if stated.method in ("shots", "shots_exact"):
        return replace(claim, phi=asked["phi_target"])
    if stated.method not in _NEEDED:
        return _over_samples(claim, lidar, stated, value)

    is_chance = stated.method in ("chance_to_detect", "p_notice")
    claim = replace(
        claim,
        lidar=_observer(stated, lidar, values["flash"]) if stated.is_observed else lidar,
        threshold=math.nan,
        p_detect=value if is_chance else asked["p_detect_target"],
        p_false_alarm=asked["p_false_alarm_target"],
        window_false_alarm=others[0] if others else asked["p_false_alarm_target"],
    )
    if stated.method not in ("threshold_to_detect", "clicks_to_detect"):
        return claim
    # A rule that is not randomised may have a lower P_D than was asked for, which the sweep warns
    # of. It is held to the P_D that the model gives for it.
    claim = replace(claim, threshold=value, p_detect=min(claim.p_detect, others[1]))
    if stated.method == "clicks_to_detect":
        return replace(claim, rule=ScoringRule.counting(), threshold=value - 0.5)
    return claim
