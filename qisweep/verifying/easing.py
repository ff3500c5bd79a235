"""Changes a point to make it cheaper to simulate, while keeping every effect of its apparatus.

A P_FA of 1e-6 would take 150 million runs, and a weak return takes very many photons in each. So
the point is moved in steps, and the model is evaluated again after each. A `factor` below is the
one by which a step should cut the cost, and `asked` holds the point's parameters.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from ..model.limits import Limit
from ..photons.samples import Samples
from .points import Stated
from .runs import Claim, sigmas

_FEW_WINDOWS, _FEW_CHANNELS = 4, 3  # easing leaves at least about this many
_MOST_FALSE_ALARMS = 0.02  # the target for P_FA is raised no further than this
_COMMON = 0.05  # a probability this large needs no more than the least number of runs
_STRONGEST = {"xi": 0.3, "n_signal": 0.1}  # the most to which each is raised, in this order
# The usual limit on the factor of one step, so that a step seldom goes far beyond the model's
# limits.
_LONGEST_STEP = 30.0
# The factor after a step has failed, and the failures after which a parameter is left alone.
_SHORTER_STEP, _MOST_FAILURES = 2.0, 2
# The parameter to lower in order to move away from each limit. For any other limit it is xi.
_FOR_ROOM = {
    Limit.SHORT_SAMPLE: "dead_time_signal",
    Limit.BUSY_DETECTOR: "dead_time_signal",
    Limit.UNHERALDED_LIGHT: "dead_time_signal",
    Limit.REGULAR_HERALDS: "dead_time_idler",
    Limit.SHARED_BLINDNESS: "dead_time_idler",
    Limit.FAR_TRAVEL: "radial_speed",
}

Changes = dict[str, float]


def _rounded(value: float) -> float:
    """To two significant figures, so that the changes are easy to read in a report."""
    return float(f"{value:.2g}")


def _stronger(asked: dict[str, float], factor: float) -> Iterator[Changes]:
    """Ways to raise the return relative to the background.

    With many counts, the events that a detection needs go as (background/return)². So the return is
    raised by √factor.
    """
    for name, most in _STRONGEST.items():
        yield {name: max(min(_rounded(asked[name] * math.sqrt(factor)), most), asked[name])}
    if (channels := asked.get("spectral_channels", 1)) > _FEW_CHANNELS:
        yield {"spectral_channels": max(math.floor(channels / factor), _FEW_CHANNELS)}
    if asked["n_background"] > asked["n_signal"] * asked["xi"] / 10:
        yield {"n_background": _rounded(asked["n_background"] / math.sqrt(factor))}


def _shorter_search(asked: dict[str, float], sampler: Samples, factor: float) -> Changes:
    """Cuts the search's depth or its range of speeds, whichever has more windows."""
    name = "search_depth" if sampler.bins**2 >= sampler.windows else "radial_speed"
    most = max(sampler.bins, sampler.windows / sampler.bins) / 1.5
    return {name: _rounded(asked[name] / max(min(factor, most), 1.1))}


def _closer_observer(asked: dict[str, float], factor: float, has_shots: bool) -> Iterator[Changes]:
    """Ways to make the beam easier for an observer to notice.

    If the sample's length is given, the first way lowers the beam and the background together, so
    that the probability of noticing stays about the same.
    """
    share, background = asked["observer_share"], asked["observer_background_rate"]
    dimmer = {"observer_background_rate": _rounded(background / factor)}
    if has_shots:
        yield dimmer | {"observer_share": _rounded(share / math.sqrt(factor))}
    yield {"observer_share": min(_rounded(share * math.sqrt(factor)), 1)}
    if background * asked["window"] > asked["n_signal"] * share / 10:
        yield dimmer
    # If the point is still costly, the light bunches too little. More photons in a mode help.
    yield {"n_signal": max(min(_rounded(asked["n_signal"] * factor), 1), asked["n_signal"])}
    if "source_bandwidth" in asked:
        yield {"source_bandwidth": _rounded(asked["source_bandwidth"] / math.sqrt(factor))}


def _fewer_shots(asked: dict[str, float], claim: Claim, factor: float) -> Iterator[Changes]:
    """Ways to ease a point whose number of shots is given.

    A very rare detection or false alarm needs many runs. Scaling the shots and the threshold by a
    factor scales its Q⁻¹ by the square root of that factor, which makes it common.
    """
    for chance in (claim.p_detect, claim.p_false_alarm):
        if 0 < chance < _COMMON / 5 and not claim.is_requirement:
            share = (sigmas(_COMMON) / sigmas(chance)) ** 2
            shots, threshold = max(asked["shots"] * share, 1), asked["llv_threshold"] * share
            yield {"shots": round(_rounded(shots)), "llv_threshold": _rounded(threshold)}
            yield {"llv_threshold": _rounded(threshold)}
    fewer: Changes = {"shots": round(_rounded(max(asked["shots"] / factor, 1)))}
    yield from (x | fewer for x in _stronger(asked, factor) if not x.items() <= asked.items())
    yield fewer


def _changes(
    asked: dict[str, float], claim: Claim, burden: float, has_shots: bool
) -> Iterator[Changes]:
    """The possible steps, starting with those that alter the physics least."""
    cheaper, sampler = min(1.25 * burden, 1e4), claim.sampler(has_object=False)
    if isinstance(sampler, Samples) and sampler.windows > 1.1 * _FEW_WINDOWS:
        yield _shorter_search(asked, sampler, min(cheaper, sampler.windows / _FEW_WINDOWS))
    if claim.is_requirement and claim.p_false_alarm < _MOST_FALSE_ALARMS:
        power_of_ten = 10.0 ** math.ceil(math.log10(claim.p_false_alarm * cheaper))
        yield {"p_false_alarm_target": min(power_of_ten, _MOST_FALSE_ALARMS)}
    cheaper = min(cheaper, max(_LONGEST_STEP, math.sqrt(burden)))
    if not isinstance(sampler, Samples):
        yield from _closer_observer(asked, cheaper, has_shots)
    else:
        yield from _fewer_shots(asked, claim, cheaper) if has_shots else _stronger(asked, cheaper)


def eased(stated: Stated, claim: Claim, burden: float, failures: Counter[str]) -> Stated:
    """The point after one step of easing, or unchanged if no step is left.

    `burden` is the factor by which it is too costly. `failures` counts, for each parameter, the
    steps that led beyond the model. One failure makes the next steps shorter, and after a second
    that parameter is left alone.
    """
    has_shots = not (claim.is_requirement or stated.method.startswith("shots"))
    has_shots |= stated.method in ("p_notice", "chance_to_detect")
    asked = stated.parameters
    if any(0 < x < _MOST_FAILURES for x in failures.values()):
        burden = min(burden, _SHORTER_STEP)
    for changes in _changes(asked, claim, burden, has_shots):
        is_spent = all(
            failures[name] >= _MOST_FAILURES for name in changes.keys() - {"shots"} or changes
        )
        if not (is_spent or changes.items() <= asked.items()):
            return replace(stated, parameters=asked | {n: float(x) for n, x in changes.items()})
    return stated


def with_room(stated: Stated, limits: Collection[Limit]) -> Stated:
    """The point moved away from the limits of the model that have blocked its easing."""
    asked = stated.parameters
    names = (_FOR_ROOM.get(limit, "xi") for limit in limits)
    return replace(
        stated, parameters=asked | {n: _rounded(asked[n] / 3) for n in names if n in asked}
    )
