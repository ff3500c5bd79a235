"""Makes a point cheaper to simulate, while it keeps every effect of its apparatus."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from ..model.limits import Limit
from ..photons.samples import Samples
from .points import Stated
from .runs import Claim, sigmas

_FEW_WINDOWS, _FEW_CHANNELS = 4, 3
_MOST_FALSE_ALARMS = 0.02
_COMMON = 0.05  # a chance that needs no more runs than any other
_STRONGEST = {"xi": 0.3, "n_signal": 0.1}  # in the order in which they are raised
_LONGEST_STEP = 30.0  # in the cost, so that a step seldom leaves the model's limits by much
_SHORTER_STEP, _MOST_FAILURES = 2.0, 2
_FOR_ROOM = {
    Limit.SHORT_SAMPLE: "dead_time_signal",
    Limit.BUSY_DETECTOR: "dead_time_signal",
    Limit.REGULAR_HERALDS: "dead_time_idler",
    Limit.SHARED_BLINDNESS: "dead_time_idler",
    Limit.FAR_TRAVEL: "radial_speed",
}

Changes = dict[str, float]


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _stronger(asked: dict[str, float], factor: float) -> Iterator[Changes]:
    """With many counts, the events that are needed go as the square of background over return."""
    for name, most in _STRONGEST.items():
        yield {name: max(min(_rounded(asked[name] * math.sqrt(factor)), most), asked[name])}
    if (channels := asked.get("spectral_channels", 1)) > _FEW_CHANNELS:
        yield {"spectral_channels": max(math.floor(channels / factor), _FEW_CHANNELS)}
    if asked["n_background"] > asked["n_signal"] * asked["xi"] / 10:
        yield {"n_background": _rounded(asked["n_background"] / math.sqrt(factor))}


def _shorter_search(asked: dict[str, float], sampler: Samples, factor: float) -> Changes:
    """In depth or in speed, whichever has more windows."""
    name = "search_depth" if sampler.bins**2 >= sampler.windows else "radial_speed"
    most = max(sampler.bins, sampler.windows / sampler.bins) / 1.5
    return {name: _rounded(asked[name] / max(min(factor, most), 1.1))}


def _closer_observer(asked: dict[str, float], factor: float, has_shots: bool) -> Iterator[Changes]:
    """For a given length of sample, it keeps about the same chance of noticing."""
    share, background = asked["observer_share"], asked["observer_background_rate"]
    dimmer = {"observer_background_rate": _rounded(background / factor)}
    if has_shots:
        yield dimmer | {"observer_share": _rounded(share / math.sqrt(factor))}
    yield {"observer_share": min(_rounded(share * math.sqrt(factor)), 1)}
    if background * asked["window"] > asked["n_signal"] * share / 10:
        yield dimmer
    # What is left is light that hardly bunches.
    yield {"n_signal": max(min(_rounded(asked["n_signal"] * factor), 1), asked["n_signal"])}
    if "source_bandwidth" in asked:
        yield {"source_bandwidth": _rounded(asked["source_bandwidth"] / math.sqrt(factor))}


def _fewer_shots(asked: dict[str, float], claim: Claim, factor: float) -> Iterator[Changes]:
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
    """From the one that leaves the point most as it is."""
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
    """One step easier, or else as it is.

    `failures` counts the steps in each parameter that led beyond the model. Each makes the next
    step shorter, until that parameter is left alone.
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
    """Farther from the limits that stopped its easing, which a shorter sample would reach."""
    asked = stated.parameters
    names = (_FOR_ROOM.get(limit, "xi") for limit in limits)
    return replace(
        stated, parameters=asked | {n: _rounded(asked[n] / 3) for n in names if n in asked}
    )
