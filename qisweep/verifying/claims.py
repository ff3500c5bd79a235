"""What the model says that a lidar will do, and by which rule."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..counting.experiment import Experiment
from ..engine.kernel import SweepKernel
from ..engine.programs import FEW_POINTS, Program, Runner
from ..engine.stages import with_solutions
from ..engine.tile_data import TileInputs
from ..model.choices import Protocol
from ..model.clicks import pooled
from ..model.receivers import receiver_for
from ..model.rule import weights
from ..photons.lidar import Lidar
from ..photons.observer import Observer
from ..photons.rule import Rule
from ..quantities import BUILT_IN, Approximation, requirements
from ..quantities.diagnosis import flags
from ..quantities.flags import MASKS
from ..quantities.records import GAUSSIAN_COUNTS
from .points import Stated
from .trials import Claim

_NO_RETURN = {"xi": 0.0, "n_background": 0.0}  # which an observer does not see


class Found(NamedTuple):
    """What the model gives for a stated number's parameters."""

    values: dict[str, float]
    flags: dict[str, Any]  # the checks that fail for each of those
    rule: Rule

    def warnings(self, name: str) -> list[Approximation]:
        return [each for each in Approximation if int(self.flags[name]) & MASKS[each]]


def _outputs(stated: Stated) -> tuple[str, ...]:
    """The first gives the length of a sample."""
    if stated.is_observed:
        length = "observed_shots" if stated.method == "p_notice" else "trials_to_notice"
        return f"{length}_{stated.protocol}", stated.name
    stems = [stated.method]
    if stated.method == "chance_to_detect":
        stems.append("sample_false_alarm")
    elif stated.method.endswith("to_detect"):
        rule = "clicks_to_detect" if "clicks" in stated.method else "threshold_to_detect"
        stems = ["shots_to_detect", rule, "track_false_alarm"]
    names = [f"{stem}_{stated.protocol}" for stem in stems]
    given = [] if names[0].startswith("shots") else ["shots"]
    return tuple(dict.fromkeys([*given, *names, stated.name]))


def _observers_rule(experiment: Experiment) -> Rule:
    """The first detector takes the idler's part. `p_absent` is that of either."""
    none, one, both = experiment.kinds[0].outcomes
    p_absent = both.absent + one.absent / 2
    if_dark, if_click = (
        jnp.stack(jnp.broadcast_arrays(first.score, second.score, 0.0), axis=-1)
        for first, second in ((one, none), (both, one))
    )
    per_click = if_click - if_dark
    return Rule(per_click, if_dark + p_absent[..., None] * per_click, p_absent)  # type: ignore[arg-type]


def _evaluated(kernel: SweepKernel, protocol: Protocol, inputs: TileInputs) -> Found:
    point, values, failed = kernel.point(inputs), {}, {}
    for name in kernel.outputs:
        values[name] = point[name]
        needs = requirements([name], inputs.parameters, dict(kernel.choices))
        failed[name] = flags(point, needs)
    if "notice" in kernel.outputs[-1]:
        seen = point[f"interception_{protocol}"].experiment(point["p_false_alarm_target"])
        return Found(values, failed, _observers_rule(seen))
    receiver = receiver_for(point[f"regime64_{protocol}"], protocol, values[kernel.outputs[0]])
    per_click, per_shot = weights(receiver)
    share = pooled(receiver.compared, is_expected=True).weight if receiver.compared else None
    rule = Rule(per_click.T, per_shot.T, receiver.background.p0, share)  # type: ignore[arg-type]
    return Found(values, failed, rule)


def _of_one_kind(points: Sequence[Stated], runner: Runner) -> list[Found]:
    """Padded to one size, so that the same compiled code serves every time."""
    first = points[0]
    kernel = SweepKernel(_outputs(first), first.choices, "float64")
    columns = {
        n: np.resize([x.parameters[n] for x in points], FEW_POINTS) for n in first.parameters
    }
    inputs = with_solutions(kernel, TileInputs(columns), len(points), runner)
    found = jax.device_get(runner(Program(_evaluated, (kernel, first.protocol)), inputs))
    return [jax.tree.map(lambda x, i=i: x[i] if x.ndim else x, found) for i in range(len(points))]


def evaluate(points: Sequence[Stated], runner: Runner) -> list[Found]:
    kinds: dict[Any, list[int]] = defaultdict(list)
    for number, each in enumerate(points):
        kinds[_outputs(each), each.protocol, each.choices, *each.parameters].append(number)
    found: dict[int, Found] = {}
    for numbers in kinds.values():
        for start in range(0, len(numbers), FEW_POINTS):
            part = numbers[start : start + FEW_POINTS]
            found |= zip(part, _of_one_kind([points[i] for i in part], runner), strict=True)
    return [found[number] for number in range(len(points))]


def is_reproduced(stated: Stated, found: Found, tolerance: float) -> bool:
    """A time budget may end up to one of the rival's pulses after the last that it needs."""
    ours, slack = float(found.values[stated.name]), 0.0
    if stated.name.startswith("shots") and stated.output.count("range"):
        duty_cycle = stated.parameters.get("classical_duty_cycle", 1)
        slack = 1 / duty_cycle if stated.protocol == "ci" else 1
    elif BUILT_IN[stated.name].sign == 0:
        slack = tolerance
    return abs(ours - stated.value) <= tolerance * abs(ours) + slack + 1e-30


def _detection(claim: Claim, stated: Stated, found: Found, values: dict[str, float]) -> Claim:
    """Where the model's threshold is not that of its best test, the simulator finds that test."""
    asked, protocol = stated.parameters, stated.protocol
    claim = replace(
        claim,
        p_detect=asked["p_detect_target"],
        p_false_alarm=asked["p_false_alarm_target"],
        window_false_alarm=values[f"track_false_alarm_{protocol}"],
    )
    if stated.method == "clicks_to_detect":
        return replace(claim, rule=Rule.counting(), threshold=values[stated.name] - 0.5)
    threshold = f"threshold_to_detect_{protocol}"
    if stated.method == "threshold_to_detect":
        return replace(claim, threshold=values[threshold])
    is_best = found.flags[threshold] == found.flags[stated.name] and np.isfinite(values[threshold])
    is_best &= abs(claim.shots / found.values[stated.name] - 1) < 0.005
    return replace(claim, threshold=values[threshold] if is_best else math.nan, is_shortest=True)


def _observers_claim(stated: Stated, rule: Rule, shots: float, value: float) -> Claim:
    """Its best test must reach the stated P_D, which that of a shorter sample does not."""
    asked, lidar = (
        stated.parameters,
        Lidar.of(_NO_RETURN | stated.parameters | dict(stated.choices)),
    )
    is_pairs, is_time = stated.protocol == "qi", stated.method == "time_to_notice"
    observer = Observer(
        photons=lidar.n_signal * asked["observer_share"],
        background=asked["observer_background_rate"] * lidar.window * lidar.gate_share,
        duty_cycle=1.0 if is_pairs else lidar.classical_duty_cycle,
        is_thermal=lidar.has_one_mode and (is_pairs or lidar.classical == "thermal"),
        is_calibrated=dict(stated.choices)["observer"] == "calibrated",
    )
    return Claim(
        lidar=observer,
        protocol=stated.protocol,
        shots=max(round(value / lidar.window if is_time else shots), 1),
        rule=rule,
        threshold=math.nan,
        p_detect=asked["p_detect_target"] if is_time else value,
        p_false_alarm=asked["p_false_alarm_target"],
        window_false_alarm=asked["p_false_alarm_target"],
        is_shortest=True,
    )


def claim_of(stated: Stated, found: Found, is_as_stated: bool) -> Claim | None:
    """None if the model has no finite answer. The result's own number is used, if it applies."""
    values = {name: float(value) for name, value in found.values.items()}
    values |= {stated.name: stated.value} if is_as_stated else {}
    asked, shots = stated.parameters, values[_outputs(stated)[0]]
    if not (math.isfinite(shots) and math.isfinite(values[stated.name])):
        return None
    if stated.is_observed:
        return _observers_claim(stated, found.rule, shots, values[stated.name])
    claim = Claim(
        lidar=Lidar.of(asked | dict(stated.choices)),
        protocol=stated.protocol,
        shots=max(math.ceil(shots) if stated.method == "shots" else math.floor(shots + 1e-6), 1),
        rule=found.rule,
    )
    if stated.method == "chance_to_detect":
        return replace(
            claim,
            threshold=math.nan,
            p_detect=values[stated.name],
            p_false_alarm=asked["p_false_alarm_target"],
            window_false_alarm=values[f"sample_false_alarm_{stated.protocol}"],
            is_shortest=True,
        )
    if stated.method.endswith("to_detect"):
        return _detection(claim, stated, found, values)
    if stated.method.startswith("shots"):
        is_whole = stated.method == "shots_exact" or GAUSSIAN_COUNTS not in stated.choices
        return replace(claim, phi=asked["phi_target"], is_shortest=is_whole)
    chance = stated.method.removesuffix("_exact")
    claim = replace(claim, samples=int(asked["samples"]), **{chance: values[stated.name]})  # type: ignore[arg-type]
    return claim if chance == "phi" else replace(claim, threshold=asked["llv_threshold"])
