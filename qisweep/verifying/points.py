"""Draws some of the numbers that a result states, each with the lidar that it is stated for."""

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

# Each output that can be checked, without its _qi or _ci, and the one that is simulated for it.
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
# The parameters that say what is asked of a lidar.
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
_MOST_DRAWS = 300  # for one output, in search of finite values


@dataclass(frozen=True)
class Stated:
    """One number of a result. A time or a range is turned into the shots that it stands for."""

    output: str  # without its _qi or _ci
    protocol: Protocol
    name: str  # of the output whose value it is, once it is so turned
    value: float
    parameters: dict[str, float]  # the lidar's, and those of `ASKED`
    choices: tuple[tuple[str, str], ...]

    @property
    def method(self) -> str:
        return CHECKED[self.output]

    @property
    def is_observed(self) -> bool:
        """Whether it is the observer's, and not the lidar's."""
        return "notice" in self.output


@dataclass(frozen=True)
class Drawn:
    """One output at one point of a result, for each protocol that has a finite value there."""

    output: str
    coordinates: dict[str, Any]  # those that are swept, with NaN for what a range solves for
    stated: list[Stated]


def _solved_for(name: str) -> tuple[str, ...]:
    output = OUTPUTS[name]
    return output.solves_for if isinstance(output, Output) else ()


def variables_of(result: xr.Dataset, output: str) -> dict[Protocol, str]:
    """Those of a result's variables that are this output, if it can be checked there."""
    names = {p: f"{output}_{p}" if f"{output}_{p}" in OUTPUTS else output for p in PROTOCOLS}
    record = Record.of(result)
    if _solved_for(names["qi"]) and record.own.supplied:
        return {}  # the link is the user's function, which a result does not hold
    ours = result.data_vars.keys() - record.own_names
    return {protocol: name for protocol, name in names.items() if name in ours}


def _derived(choices: tuple[tuple[str, str], ...], given: dict[str, Any]) -> dict[str, Any]:
    """The parameters that the simulator takes, however they were given."""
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
    """They are read one by one, since the result may be huge."""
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
    """The outputs take turns."""
    outputs = [output for output in CHECKED if variables_of(result, output)]
    turns = itertools.zip_longest(*(_points(rng, result, output, runner) for output in outputs))
    return list(itertools.islice(filter(None, itertools.chain.from_iterable(turns)), count))
