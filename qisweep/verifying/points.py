"""Draws some of the numbers in a result at random, each with the parameters that produced it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import xarray as xr

from ..engine.programs import Program, Runner
from ..model.choices import PROTOCOLS, Protocol
from ..photons.lidar import Lidar
from ..quantities import OUTPUTS, PARAMETERS, Output, Point, requirements, ways_to_give
from ..store.record import Record

# Each output that can be checked, without its _qi or _ci, and its *method*: the output through
# which it is checked. A time, for instance, is checked as the shots that it stands for.
CHECKED = {
    "shots_to_detect": "shots_to_detect",
    "time_to_detect": "shots_to_detect",
    "range_to_detect": "shots_to_detect",
    "threshold_to_detect": "threshold_to_detect",
    "clicks_to_detect": "clicks_to_detect",
    "chance_to_detect": "chance_to_detect",
    "shots": "shots",
    "time": "shots",
    "max_range": "shots",
    "advantage": "shots",
    "shots_exact": "shots_exact",
    "advantage_exact": "shots_exact",
    "phi": "phi",
    "phi_exact": "phi_exact",
    "p_detect": "p_detect",
    "p_detect_exact": "p_detect_exact",
    "p_false_alarm": "p_false_alarm",
    "p_false_alarm_exact": "p_false_alarm_exact",
    "time_to_notice": "time_to_notice",
    "p_notice": "p_notice",
}
# The parameters that set the task, as opposed to describing the apparatus.
ASKED = (
    "phi_target",
    "p_detect_target",
    "p_false_alarm_target",
    "shots",
    "samples",
    "llv_threshold",
)
OBSERVED = "observer_share", "observer_background_rate"
_TIME_ALLOWED = "time_budget", "dwell_time"
_MOST_DRAWS = 300  # the most points that are read for one output, to find finite values


@dataclass(frozen=True)
class Stated:
    """One number of a result. A time or a range is turned into the shots that it stands for."""

    output: str  # without its _qi or _ci
    protocol: Protocol
    name: str  # of the output that has this value, after that conversion
    value: float
    parameters: dict[str, float]  # those of the `Lidar`, and those in `ASKED`, in SI units
    choices: tuple[tuple[str, str], ...]  # the model choices, as (name, value)

    @property
    def method(self) -> str:
        return CHECKED[self.output]

    @property
    def is_observed(self) -> bool:
        """Whether the number describes an observer who tries to notice the lidar."""
        return "notice" in self.output


@dataclass(frozen=True)
class Drawn:
    """One output at one point of a result, for each protocol that has a finite value there."""

    output: str
    coordinates: dict[str, Any]  # the swept values, with NaN for any that a range solves for
    stated: list[Stated]


def _solved_for(name: str) -> tuple[str, ...]:
    """The parameters that an output determines itself, as a range does the distance."""
    output = OUTPUTS[name]
    return output.solves_for if isinstance(output, Output) else ()


def variables_of(result: xr.Dataset, output: str) -> dict[Protocol, str]:
    """The result's variable for this output under each protocol, if it can be checked."""
    names = {p: f"{output}_{p}" if f"{output}_{p}" in OUTPUTS else output for p in PROTOCOLS}
    record = Record.of(result)
    if _solved_for(names["qi"]) and record.own.supplied:
        return {}  # a range on the user's own link needs a function that the result does not hold
    ours = result.data_vars.keys() - record.own_names
    return {protocol: name for protocol, name in names.items() if name in ours}


def _derived(choices: tuple[tuple[str, str], ...], given: dict[str, Any]) -> dict[str, Any]:
    """The parameters that the simulator takes, derived from whichever ones the sweep gave."""
    point, chosen, found = Point(given | dict(choices)), dict(choices), {}
    for name in (
        name for name in (*Lidar.names(), *ASKED, *OBSERVED, *_TIME_ALLOWED) if name in PARAMETERS
    ):
        only_with = PARAMETERS[name].only_with
        applies = only_with is None or chosen[only_with.name] == only_with.value
        if applies and not requirements([name], given, chosen).missing:
            found[name] = point[name]
    return found


def _stated(at: xr.Dataset, output: str, protocol: Protocol, name: str, runner: Runner) -> Stated:
    """One variable at one point of a result.

    A time becomes a number of shots. A range becomes the claim that, at that distance, the shots
    needed are those that fit in the time allowed.
    """
    parameters, chosen = Record.of(at).regime()
    given = {each: np.float64(value) for each, value in parameters.items()}
    choices = tuple((each, str(np.asarray(value))) for each, value in chosen.items())
    value, unit = float(at[name]), OUTPUTS[name].unit
    if unit == "m":
        given = {n: x for n, x in given.items() if n not in ways_to_give("xi")}
        given["distance"] = np.float64(value)
    found = jax.tree.map(float, runner(Program(_derived, (choices,)), given))
    if unit == "m":
        value = min(found.get(each, np.inf) for each in _TIME_ALLOWED)
    if unit != "1" and "notice" not in output:
        name, value = f"{CHECKED[output]}_{protocol}", value / found["window"]
    return Stated(output, protocol, name, value, found, choices)


def _points(
    rng: np.random.Generator, result: xr.Dataset, output: str, runner: Runner
) -> Iterator[Drawn]:
    """Random points at which an output is finite. They are read singly: a result may be huge."""
    variables = variables_of(result, output)
    sizes = result[list(variables.values())].sizes
    count = int(np.prod(list(sizes.values())))
    for flat in rng.choice(count, min(count, _MOST_DRAWS), replace=False):
        index = np.unravel_index(flat, tuple(sizes.values()))
        at = result.isel(dict.fromkeys(result.dims, 0) | dict(zip(sizes, index, strict=True)))
        stated = [
            _stated(at, output, protocol, name, runner)
            for protocol, name in variables.items()
            if np.isfinite(at[name]) and (at[name] > 0 or not _solved_for(name))
        ]
        swept = {str(name): at[name].item() for name, x in result.coords.items() if x.dims}
        solved_for = _solved_for(next(iter(variables.values())))
        swept |= dict.fromkeys(swept.keys() & solved_for, np.nan)
        if stated:
            yield Drawn(output, swept, stated)


def draw(rng: np.random.Generator, result: xr.Dataset, count: int, runner: Runner) -> list[Drawn]:
    """Up to `count` random points, taken in turn from each output that can be checked."""
    outputs = [output for output in CHECKED if variables_of(result, output)]
    turns = itertools.zip_longest(*(_points(rng, result, output, runner) for output in outputs))
    return list(itertools.islice(filter(None, itertools.chain.from_iterable(turns)), count))
