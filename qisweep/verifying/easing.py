"""Makes a point cheaper to simulate, while it keeps every effect of its apparatus."""

import math
from dataclasses import replace

from scipy.special import ndtri

from ..photons.samples import Samples
from .points import Stated
from .trials import Claim

_FEW_WINDOWS, _FEW_CHANNELS = 6, 4
_MOST_FALSE_ALARMS = 0.02
_COMMON = 0.05  # a chance that needs no more runs than any other
_STRONGEST = {"xi": 0.3, "n_signal": 0.1}  # in the order in which they are raised


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _stronger(asked: dict[str, float], factor: float) -> dict[str, float]:
    for name, most in _STRONGEST.items():
        if asked[name] < most:
            return {name: min(_rounded(asked[name] * factor), most)}
    return {}


def _fewer_channels(asked: dict[str, float], factor: float) -> dict[str, float]:
    if (channels := asked.get("spectral_channels", 1)) <= _FEW_CHANNELS:
        return {}
    return {"spectral_channels": max(math.floor(channels / factor), _FEW_CHANNELS)}


def _shorter_search(asked: dict[str, float], sampler: Samples, factor: float) -> dict[str, float]:
    """In depth or in speed, whichever has more windows."""
    name = "search_depth" if sampler.bins**2 >= sampler.windows else "radial_speed"
    most = max(sampler.bins, sampler.windows / sampler.bins) / 2
    return {name: _rounded(asked[name] / max(min(factor, most), 1.1))}


def _closer_observer(asked: dict[str, float], factor: float, has_shots: bool) -> dict[str, float]:
    """For a given length of sample, it keeps about the same chance of noticing."""
    share, background = asked["observer_share"], asked["observer_background_rate"]
    dimmer = {"observer_background_rate": _rounded(background / factor)}
    if has_shots:
        return dimmer | {"observer_share": _rounded(share / math.sqrt(factor))}
    return {"observer_share": min(_rounded(share * math.sqrt(factor)), 1)} if share < 1 else dimmer


def _changes(
    asked: dict[str, float], claim: Claim, burden: float, has_shots: bool
) -> dict[str, float]:
    """With many counts, the shots that are needed go as the inverse square of the return."""
    cheaper, sampler = min(1.25 * burden, 1e4), claim.sampler(has_object=False)
    if isinstance(sampler, Samples) and sampler.windows > 1.1 * _FEW_WINDOWS:
        return _shorter_search(asked, sampler, min(cheaper, sampler.windows / _FEW_WINDOWS))
    if claim.is_requirement and claim.p_false_alarm < _MOST_FALSE_ALARMS:
        power_of_ten = 10.0 ** math.ceil(math.log10(claim.p_false_alarm * cheaper))
        return {"p_false_alarm_target": min(power_of_ten, _MOST_FALSE_ALARMS)}
    if not isinstance(sampler, Samples):
        return _closer_observer(asked, cheaper, has_shots)
    if not has_shots:
        return _stronger(asked, math.sqrt(cheaper)) or _fewer_channels(asked, cheaper)
    for chance in (claim.p_detect, claim.p_false_alarm):
        if chance < _COMMON / 5 and claim.shots > 1:  # so shrink its distance in deviations
            factor = (ndtri(_COMMON) / ndtri(max(chance, 1e-300))) ** 2
            shots, threshold = max(asked["shots"] * factor, 1), asked["llv_threshold"] * factor
            return {"shots": round(_rounded(shots)), "llv_threshold": _rounded(threshold)}
    shots = round(_rounded(max(asked["shots"] / cheaper, 1)))
    return {"shots": shots} | _stronger(asked, math.sqrt(cheaper))


def eased(stated: Stated, claim: Claim, burden: float) -> Stated:
    """One step easier: a shorter search, more false alarms, a stronger return or fewer channels."""
    has_shots = not (claim.is_requirement or stated.method.startswith("shots"))
    has_shots |= stated.method in ("p_notice", "chance_to_detect")
    changes = _changes(stated.parameters, claim, burden, has_shots)
    return replace(stated, parameters=stated.parameters | {n: float(x) for n, x in changes.items()})
