"""Where the light goes at one point, where the background comes from, and what matters most."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._api import evaluate
from ..engine.programs import Program, Runner
from ..model.channels import idler_live, signal_live
from ..model.choices import PROTOCOLS, Protocol
from ..model.clicks import afterpulsed
from ..model.spectra import photons_in_a_trial, trials_in_a_shot
from ..plot.rival import rival_name
from ..quantities import PARAMETERS, Point, requirements, ways_to_give
from ..running.repeating.regime import regime_of
from ..store.shown import amount, number
from .answer import RANGES, TIMES, first_stem
from .tables import Table

_STEP = 1.1  # the factor by which a parameter is moved each way
_MOST_NAMED = 6
_STAGES = {
    "filter": "Passed by the filter",
    "target": "Reflected by the target",
    "air": "Left after the air, both ways",
    "collection": "Collected by the telescope",
    "path": "Returned",
    "efficiency": "Detected, at the detector's efficiency",
    "dead_time": "Clicks, after dead time",
    "herald": "With a detected idler",
    "timing": "In the right window",
}
Choices = tuple[tuple[str, str], ...]


def _shares(point: Point, protocol: Protocol, has_link: bool) -> dict[str, Any]:
    """What each stage keeps of the light that reaches it."""
    regime = point[f"regime64_{protocol}"]
    passed = photons_in_a_trial(regime, protocol) * trials_in_a_shot(regime, protocol)
    shares = {"filter": passed / regime.n_signal, "path": regime.xi}
    if has_link:
        target, air = point["reflectivity"], jnp.exp(-2 * point["extinction"] * point["distance"])
        shares |= {"target": target, "air": air, "collection": shares.pop("path") / (target * air)}
    shares |= {"efficiency": regime.eta_signal, "dead_time": signal_live(regime, protocol).present}
    if protocol == "qi":
        return shares | {
            "herald": regime.eta_idler * idler_live(regime),
            "timing": regime.pair_fraction,
        }
    return shares | {"timing": 1.0 if regime.pulse_fraction is None else regime.pulse_fraction}


def _light(choices: Choices, is_timed: bool, has_link: bool, given: dict[str, Any]) -> Any:
    point = Point(given | dict(choices))
    regime, dark = point["regime64_qi"], point["dark_photons"]
    detectors = trials_in_a_shot(regime, "qi")
    with_afterpulses = afterpulsed(regime.n_background, regime.afterpulse_signal)
    origins = regime.n_background - dark, dark, with_afterpulses - regime.n_background
    return {
        "sent": regime.n_signal / (point["window"] if is_timed else 1),
        "background": [detectors * x / (point["exposure"] if is_timed else 1) for x in origins],
        **{protocol: _shares(point, protocol, has_link) for protocol in PROTOCOLS},
    }


class Link:
    """One point of a result. A result with only ranges is taken at its first range."""

    def __init__(self, point: xr.Dataset) -> None:
        parameters, choices = regime_of(point)
        self._point = point
        self._given = {name: float(value) for name, value in parameters.items()}
        self._choices = {name: str(np.asarray(value)) for name, value in choices.items()}
        self.remark = ""
        if not self._given.keys() & {*ways_to_give("xi")} and (stem := first_stem(point, RANGES)):
            reach = float(point[f"{stem}_qi" if f"{stem}_qi" in point else f"{stem}_ci"])
            if reach > 0:
                self._given["distance"] = reach
                self.remark = f"at the range of {amount(reach, 'm')}"

    def _has(self, *names: str) -> bool:
        return not requirements(names, self._given, self._choices).missing

    def tables(self) -> Iterator[Table]:
        if not self._has("regime64_qi", "regime64_ci"):
            return
        is_timed = self._has("window")
        has_link = requirements(["xi"], self._given, self._choices).uses("distance")
        program = Program(_light, (tuple(self._choices.items()), is_timed, has_link))
        runner = Runner(jax.devices("cpu")[0], is_unoptimised=True)
        given = {name: np.float64(value) for name, value in self._given.items()}
        light = jax.tree.map(float, runner(program, given))
        per = "a second" if is_timed else "a shot"
        yield self._budget(light, per)
        yield self._background(light["background"], per)
        yield from self._sensitivities()

    def _budget(self, light: dict[str, Any], per: str) -> Table:
        left = dict.fromkeys(PROTOCOLS, light["sent"])
        rows = [["Sent", number(light["sent"]), "", number(light["sent"]), ""]]
        for stage, words in _STAGES.items():
            if all(light[protocol].get(stage, 1) == 1 for protocol in PROTOCOLS):
                continue
            rows.append([words])
            for protocol in PROTOCOLS:
                left[protocol] *= (share := light[protocol].get(stage, 1))
                rows[-1] += [number(left[protocol]), _decibels(share)]
        total = (
            _decibels(left[p] / light["sent"] if light["sent"] else math.nan) for p in PROTOCOLS
        )
        rows.append(["In all", *(cell for each in total for cell in ("", each))])
        headings = (
            "Stage",
            "Photon pairs",
            "dB",
            rival_name(self._point).capitalize().replace("hz", "Hz"),
            "dB",
        )
        return Table(f"From the source to the clicks, in photons {per}", headings, rows)

    def _background(self, origins: list[float], per: str) -> Table:
        light = "Sky" if "sky_radiance" in self._given else "Background light"
        each = zip((light, "Dark counts", "Afterpulses"), origins, strict=True)
        rows = [(words, number(x), f"{x / sum(origins):.1%}") for words, x in each if x > 0]
        caption = f"The signal detector's background, in clicks {per} before dead time"
        return Table(caption, ("Origin", "Clicks", "Share"), rows)

    def _sensitivities(self) -> Iterator[Table]:
        """From the model's own values on either side, so that no derivative has to be compiled."""
        implied = {"range_to_detect": "time_to_detect", "max_range": "time", None: "shots"}
        stem = first_stem(self._point, TIMES) or implied[first_stem(self._point, RANGES)]
        outputs = [f"{stem}_{protocol}" for protocol in PROTOCOLS]
        used = requirements(outputs, self._given, self._choices).given
        names = [
            n for n in self._given if n in used and self._given[n] and PARAMETERS[n].differentiable
        ]
        names = [name for name in names if not name.endswith("_target")]
        if not (names and self._has(*outputs)):
            return
        moved = {name: np.full((len(names), 2), self._given[name]) for name in used}
        for row, name in enumerate(names):
            ends = self._given[name] * np.array([1 / _STEP, _STEP])
            moved[name][row] = np.minimum(ends, PARAMETERS[name].domain.high)
        given: dict[str, Any] = {n: xr.DataArray(x.ravel(), dims="case") for n, x in moved.items()}
        given |= self._choices
        found = evaluate(outputs=outputs, progress=False, **given)
        steps = np.array([np.diff(np.log(moved[name][row]))[0] for row, name in enumerate(names)])
        with np.errstate(all="ignore"):
            slopes = np.array(
                [np.diff(np.log(found[x].values).reshape(-1, 2))[:, 0] / steps for x in outputs]
            )
        ranked = np.argsort(
            -np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)).max(axis=0), stable=True
        )
        rows = [
            (f"{PARAMETERS[names[i]].meaning} ({names[i]})", *map(_signed, slopes[:, i]))
            for i in ranked[:_MOST_NAMED]
        ]
        caption = f"What {stem}_* is most sensitive to: its % change for a 1% rise, over ±10%"
        yield Table(caption, ("Input", "Photon pairs", "Rival"), rows)


def _signed(value: float) -> str:
    return f"{value:+z.2f}" if math.isfinite(value) else "no value"


def _decibels(share: float) -> str:
    return f"{10 * math.log10(share):z.1f}" if share > 0 else "no value"
