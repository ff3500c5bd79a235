"""A report's link budget at one point of a result.

Its three tables say where the light is lost, where the background comes from, and which inputs
matter most.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._api import evaluate
from .._hints import capital, listed
from .._numbers import number
from ..engine.programs import Program, Runner
from ..model.channels import idler_live, signal_live
from ..model.choices import PROTOCOLS, Protocol
from ..model.clicks import afterpulsed
from ..model.spectra import photons_in_a_trial, trials_in_a_shot
from ..plot.rival import rival_name
from ..plot.times import RANGE_OF_TIME, RANGES, TIMES
from ..quantities import PARAMETERS, Point, requirements, ways_to_give
from ..store.record import Record
from ..store.shown import amount
from .phrases import not_finite, with_reason
from .sampling import best_rival, count_of, first_stem, named_rivals
from .tables import TextTable

_STEP = 1.1  # the factor by which a parameter is moved each way
_MOST_NAMED = 6  # inputs in the table of sensitivities
_STAGES = {
    "filter": "Passed by the filter",
    "target": "Reflected by the target",
    "air": "Left after the air, both ways",
    "collection": "Collected by the telescope",
    "path": "Returned",
    "efficiency": "Detected, at the detector's efficiency",
    "dead_time": "Detected while the detector is live",
    "herald": "Heralded by an idler click",
    "timing": "Left in the right time window, after jitter",
}
Choices = tuple[tuple[str, str], ...]


def _shares(point: Point, protocol: Protocol, has_link: bool) -> dict[str, Any]:
    """The share of the light that each stage passes on, of that which reaches it.

    With `has_link`, the returned fraction ξ is split into the target's reflectivity, the air's
    transmission exp(−2·extinction·distance), and the rest, which is the share that is collected.
    """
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
    """The photons sent, each stage's share, and the background by origin, as a JAX function.

    Photons are per second if `is_timed`, and otherwise per shot.
    """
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


def _plain_regime(point: xr.Dataset) -> tuple[dict[str, float], dict[str, str]]:
    """A single point's parameters as floats in SI units, and its model choices as text."""
    parameters, choices = Record.of(point).regime()
    given = {name: float(value) for name, value in parameters.items()}
    return given, {name: str(np.asarray(value)) for name, value in choices.items()}


class LinkBudget:
    """The tables for one point. A point with no distance is taken at the range that it reaches."""

    def __init__(self, rivals: xr.Dataset) -> None:
        """`rivals` may still have the rivals' dimensions. The losses are then the best one's."""
        self._rivals = {name: rivals.isel(at) for name, at in named_rivals(rivals).items()}
        self._point = point = rivals.isel(best_rival(rivals))
        self._is_chosen = (
            count_of(rivals) > 1 and f"{first_stem(rivals, RANGES + TIMES)}_ci" in rivals
        )
        self._given, self._choices = _plain_regime(point)
        self.remark = ""
        if not self._given.keys() & {*ways_to_give("xi")} and (stem := first_stem(point, RANGES)):
            reach = float(point[f"{stem}_qi" if f"{stem}_qi" in point else f"{stem}_ci"])
            if reach > 0:
                self._given["distance"] = reach
                self.remark = f"with the target at {amount(reach, 'm')}, the greatest range"

    def _has(self, *names: str) -> bool:
        """Whether the point's parameters are enough to compute these outputs."""
        return not requirements(names, self._given, self._choices).missing

    def tables(self) -> Iterator[TextTable]:
        """The losses, the background and the sensitivities, if the point describes a link."""
        if not self._has("regime64_qi", "regime64_ci"):
            return
        is_timed = self._has("window")
        has_link = requirements(["xi"], self._given, self._choices).uses("distance")
        program = Program(_light, (tuple(self._choices.items()), is_timed, has_link))
        runner = Runner(jax.devices("cpu")[0], is_unoptimised=True)
        given = {name: np.float64(value) for name, value in self._given.items()}
        light = jax.tree.map(float, runner(program, given))
        per = "per second" if is_timed else "per shot"
        yield self._budget(light, per)
        yield self._background(light["background"], per)
        yield from self._sensitivities()

    def _budget(self, light: dict[str, Any], per: str) -> TextTable:
        """The photons that are left after each stage that loses any, and its loss in dB."""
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
        rows.append(["Total", *(cell for each in total for cell in ("", each))])
        headings = "Stage", "Photon pairs", "dB", capital(rival_name(self._point)), "dB"
        caption = f"The photons {per} that are left after each stage, and that stage's loss in dB"
        notes = ["The classical lidar in this table is the best of the rivals."] * self._is_chosen
        return TextTable(caption, headings, rows, notes)

    def _background(self, origins: list[float], per: str) -> TextTable:
        light = "Sky" if "sky_radiance" in self._given else "Background light"
        each = zip((light, "Dark counts", "Afterpulses"), origins, strict=True)
        rows = [(words, number(x), f"{x / sum(origins):.1%}") for words, x in each if x > 0]
        caption = f"The signal detector's background, as detected photons {per}, before dead time"
        return TextTable(caption, ("Origin", "Photons", "Share"), rows)

    def _sensitivities(self) -> Iterator[TextTable]:
        """The table of d ln(time) / d ln(input), for the inputs with the largest.

        These are central differences, since a true derivative would take long to compile.
        """
        reach = first_stem(self._point, RANGES)
        implied = (time for time, its_range in RANGE_OF_TIME.items() if its_range == reach)
        stem = first_stem(self._point, TIMES) or next(implied, "shots")
        outputs = [f"{stem}_{protocol}" for protocol in PROTOCOLS]
        used = requirements(outputs, self._given, self._choices).given
        names = [
            n for n in self._given if n in used and self._given[n] and PARAMETERS[n].differentiable
        ]
        names = [name for name in names if not name.endswith("_target")]
        if not (names and self._has(*outputs)):
            return
        found = [self._moved(each, names, used, outputs) for each in self._rivals.values()]
        lidars = {"Photon pairs": (found[0], outputs[0])}
        lidars |= {capital(n): (x, outputs[1]) for n, x in zip(self._rivals, found, strict=True)}
        slopes = np.array([_slopes(moved, output, names) for moved, output in lidars.values()])
        sizes = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)).max(axis=0)
        rows = [
            (names[i], *map(_signed, slopes[:, i]), PARAMETERS[names[i]].meaning)
            for i in np.argsort(-sizes, stable=True)[:_MOST_NAMED]
        ]
        notes = [
            f"{lidar}: {x} is {with_reason(not_finite(float(moved[x][0])), moved.isel(case=0))} "
            "here, so it has no sensitivities."
            for lidar, (moved, x) in lidars.items()
            if not np.isfinite(moved[x][0])
        ]
        length = "time" if stem.startswith("time") else "number of shots"
        caption = (
            f"The inputs that matter most: the % change in the {length} that detection takes, for "
            "a 1% rise in each"
        )
        notes.append(
            f"These are the slopes of {listed(outputs)}, averaged over a change of 10% either way."
        )
        yield TextTable(caption, ("Input", *lidars, "Meaning"), rows, notes)

    def _moved(
        self, rival: xr.Dataset, names: list[str], used: set[str], outputs: list[str]
    ) -> xr.Dataset:
        """Compute the outputs at the point, and with each input lowered and raised in turn.

        Case 0 is the point itself. Cases 2i + 1 and 2i + 2 have input i lowered and raised.
        """
        own, choices = _plain_regime(rival)
        moved = {name: np.full(1 + 2 * len(names), (self._given | own)[name]) for name in used}
        for row, name in enumerate(names):
            ends = moved[name][0] * np.array([1 / _STEP, _STEP])
            moved[name][1 + 2 * row : 3 + 2 * row] = np.minimum(ends, PARAMETERS[name].domain.high)
        given: dict[str, Any] = {name: xr.DataArray(x, dims="case") for name, x in moved.items()}
        given |= choices
        return evaluate(outputs=outputs, progress=False, **given)


def _slopes(moved: xr.Dataset, output: str, names: list[str]) -> list[float]:
    """Δ ln(output) / Δ ln(input) for each input, from the cases of `LinkBudget._moved`."""

    def rise(name: str, row: int) -> float:
        return np.diff(np.log(moved[name].values[1 + 2 * row : 3 + 2 * row]))[0]

    with np.errstate(all="ignore"):
        return [rise(output, row) / rise(name, row) for row, name in enumerate(names)]


def _signed(value: float) -> str:
    return f"{value:+z.2f}" if math.isfinite(value) else "no value"


def _decibels(share: float) -> str:
    return f"{10 * math.log10(share):z.1f}" if share > 0 else "no value"
