"""Gives the answer: the nearest object, and a decision at each inspected distance.

A distance has an object if a peak lies in its bin. Without a peak it is empty, unless there is a
reason why an object there could have been missed. It is then undecided.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...spec import Sweep
from ...store.ranging import described
from ...store.variables import flag_attributes
from ..tags.source import Histogram
from .peaks import HALF_LIGHT_SPEED
from .summary import Summary
from .survey import Survey

FARTHEST = 150.0  # metres: the end of the search if no distances are given
_USUAL_DEPTH = 0.3  # metres: the depth of a distance's bin if no shot length is declared
UNDECIDED, EMPTY, OBJECT = -1, 0, 1


class DistanceBins(NamedTuple):
    """The inspected distances from near to far, and the depth of a bin, all in metres.

    The depth is c·τ/2 for shots of length τ, the paper's Eq. (26). The bins start at zero distance.
    """

    distances: np.ndarray
    depth: float

    @classmethod
    def of(cls, sweep: Sweep) -> "DistanceBins":
        """The bins of a sweep, whose shots are given by its `window` or its `rep_rate`."""
        assert sweep.ranging is not None
        given, depth = sweep.parameters, _USUAL_DEPTH
        if "window" in given or "rep_rate" in given:
            window = given["window"].data if "window" in given else 1 / given["rep_rate"].data
            depth = float(window) * HALF_LIGHT_SPEED
        return cls(np.array(sweep.ranging.distances or ()), depth)

    @property
    def searched(self) -> tuple[float, float]:
        """The nearest and farthest distance to search: one bin beyond those that are inspected."""
        if not self.distances.size:
            return 0.0, FARTHEST
        return max(self.distances[0] - self.depth, 0), self.distances[-1] + self.depth

    def searched_in(self, histogram: Histogram) -> tuple[float, float]:
        """`searched`, cut to the distances that a histogram covers.

        With no inspected distances, that is all of the histogram from zero delay on.
        """
        edge = histogram.start - histogram.step / 2 - histogram.settings.offset
        first = edge * HALF_LIGHT_SPEED
        last = first + histogram.counts.size * histogram.step * HALF_LIGHT_SPEED
        nearest, farthest = self.searched if self.distances.size else (0.0, math.inf)
        nearest = max(nearest, round(first, 9))  # so that rounding does not move a start at 0
        return nearest, max(min(farthest, last), nearest)

    def holding(self, delay: float, error: float) -> int | None:
        """The index of the inspected distance that a peak belongs to, or None.

        The peak must lie in that distance's bin, or close to the distance itself. It may be early
        by three standard errors, up to half a bin. If several qualify, the closest is taken.
        Its `delay` and that delay's standard `error` are in seconds.
        """
        distance, slack = delay * HALF_LIGHT_SPEED, 3 * error * HALF_LIGHT_SPEED
        starts = np.floor(self.distances / self.depth + 1e-9) * self.depth
        slack = min(slack, self.depth / 2)
        holds = (distance >= starts - slack) & (distance < starts + self.depth * (1 - 1e-6))
        holds |= np.abs(distance - self.distances) <= slack
        apart = np.where(holds, np.abs(distance - self.distances), np.inf)
        return int(apart.argmin()) if holds.any() else None


def decision_variables(decision: np.ndarray, found: float) -> dict[str, xr.Variable]:
    """The variables of the answer. `found` is the nearest object's distance in metres, or NaN."""
    variables = {"detected_distance": described("", found, "nearest distance with an object", "m")}
    if decision.size:
        attributes = flag_attributes("decision", "undecided empty object", UNDECIDED)
        variables["decision"] = xr.Variable("distance", decision.astype(np.int8), attributes)
    return variables


def _speed_variables(survey: Survey) -> dict[str, xr.Variable]:
    """The nearest object's speed and its error, if moving objects were searched for."""
    if not survey.search.query.migration:
        return {}
    nearest = survey.findings.objects[:1]
    speed, error = (nearest[0].speed, nearest[0].speed_error) if nearest else (math.nan, math.nan)
    return {
        "detected_speed": described("", speed, "speed of the nearest object, away", "m s-1"),
        "speed_error": described("", error, "standard error of the detected speed", "m s-1"),
    }


def _would_show(survey: Survey, sweep: Sweep, distances: np.ndarray) -> np.ndarray:
    """Whether the return that the parameters declare would have been found at each distance.

    It also counts as found where the link gives ξ above 1, which is very near. This starts JAX.
    """
    from ..simulation.prediction import declared_return

    declared = declared_return(sweep, distances)
    too_near = np.isnan(declared.chances)
    return too_near | Summary(survey).would_show(
        distances, np.nan_to_num(declared.chances), declared.window
    )


def decide(survey: Survey, sweep: Sweep) -> dict[str, xr.Variable]:
    """The variables that give the answer.

    An inspected distance with no object is undecided if it lies beyond a histogram's ends, if the
    recording is too short to show the declared return from it, or if a broad excess covers it. So
    it is if a row of objects has one there that is too weak to measure.
    """
    bins, objects = DistanceBins.of(sweep), survey.findings.objects
    decision, undecided_from = np.full(bins.distances.size, EMPTY), math.nan
    nearest, farthest = survey.search.query.distances
    if isinstance(survey.recording, Histogram):
        decision[(bins.distances < nearest) | (bins.distances > farthest)] = UNDECIDED
    elif sweep.outputs:  # the parameters say how strong a return would be
        distances = bins.distances if bins.distances.size else np.geomspace(0.1, FARTHEST, 200)
        is_unsure = ~_would_show(survey, sweep, distances)
        decision[is_unsure[: decision.size]] = UNDECIDED
        undecided_from = np.append(distances[is_unsure], math.nan)[0]
    humps = [x for x in survey.findings.broad if x.delay + 2 * x.width > survey.search.earliest]
    humps = [x for x in humps if x.delay - 2 * x.width < survey.search.latest]
    delays = bins.distances / HALF_LIGHT_SPEED
    for peak in humps:
        decision[np.abs(delays - peak.delay) < 2 * peak.width] = UNDECIDED
    if row := survey.findings.row:  # those of its objects that were measured are marked below
        in_row = (bins.holding(delay, row.width / 6) for delay in row.delays)
        decision[[index for index in in_row if index is not None]] = UNDECIDED
    for peak in objects:  # a deep object fills every distance from its front to its back
        decision[np.abs(delays - peak.delay) < peak.depth / 2] = OBJECT
    held = [bins.holding(peak.delay, peak.error) for peak in objects]
    decision[[index for index in held if index is not None]] = OBJECT

    found = error = math.nan
    if objects:
        measured = objects[0].delay * HALF_LIGHT_SPEED
        found = measured if held[0] is None else bins.distances[held[0]]
        error = math.hypot(objects[0].error * HALF_LIGHT_SPEED, found - measured)
    chance = survey.chance(objects[0].p_value if objects else survey.findings.least_p_value)
    hump = humps[0].delay * HALF_LIGHT_SPEED if humps else math.nan
    variables = {
        "excess_distance": described("", hump, "middle of an excess too wide for an object", "m"),
        "distance_error": described("", error, "standard error of the detected distance", "m"),
        "p_value": described("", chance, "chance of a false peak as strong, in the whole search"),
        "searched_from": described("", nearest, "nearest distance searched", "m"),
        "searched_to": described("", farthest, "farthest distance searched", "m"),
        "undecided_from": described(
            "", undecided_from, "nearest distance at which the declared return would not show", "m"
        ),
    }
    return decision_variables(decision, found) | _speed_variables(survey) | variables
