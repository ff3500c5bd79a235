"""A Monte Carlo of the rangefinding protocol, which gives the chance of a correct decision.

Each run draws a series of LLV samples at every inspected distance. After each sample, a distance
shows an object if the mean of its samples so far is above zero, and the scan stops at the nearest
distance that does. The counts at different distances are drawn independently, although in an
experiment they come from the same clicks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr

from ..._errors import Problems, warn
from ..._progress import Advance, progress_bar
from ...engine.devices import settings
from ...engine.programs import Program, Runner
from ...model.choices import PROTOCOLS, Protocol
from ...photons.scene import random_factors
from ...spec import Sweep
from ...store.ranging import described, ranging_result
from .fading import FadingTable
from .plan import RangingPlan
from .sampler import draw_channels

_BLOCK_SAMPLES = 1 << 17  # samples that are drawn at once, which bounds the memory
_MOST_STORED = 10_000_000  # distances times samples in a result


class _Statistics(NamedTuple):
    """A summary of all the runs, with a row for each distance and a column for each sample."""

    first_run: np.ndarray  # the LLV samples of the first run
    mean: np.ndarray  # of one sample, over all runs; this and `std` have no columns
    std: np.ndarray
    positive: np.ndarray  # the share of runs whose mean so far is above zero
    stopped: np.ndarray  # the share whose near-to-far scan stops here


class _SlowFactors(NamedTuple):
    """Factors that change from sample to sample. Each is None if its quantity is steady."""

    brightness: np.ndarray | None  # the background over its mean, for drift
    level: np.ndarray | None  # the return over its mean, for fading


def _truth(
    plan: RangingPlan,
    protocol: Protocol,
    index: int,
    fading: FadingTable | None,
    level: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """What the real target does to each channel, as seen at the delay of distance `index`.

    At the target's own delay the return follows the heralds. At any other it falls on all shots
    alike.

    Returns:
        The excess and 1 − excess, each with the axes (channel, run, sample).
    """
    if plan.target is None:
        none = np.zeros((len(plan.light.seen(protocol, True).weight), 1, 1))
        return none, 1 - none
    is_matched = plan["delay_shots"][index] == plan.target_delay
    if fading is None or level is None:
        light = plan.target.seen(protocol, is_matched)
        return np.asarray(light.excess)[:, None, None], np.asarray(light.dark)[:, None, None]
    light = fading.table.seen(protocol, is_matched)
    return fading.at(np.asarray(light.excess), level), fading.at(np.asarray(light.dark), level)


def _slow_factors(
    plan: RangingPlan, rng: np.random.Generator, shots: float, shape: tuple[int, int]
) -> _SlowFactors:
    """Draws the drift and the fading of samples that are `shots` long, as gamma variates.

    A sample that spans n independent levels gets their mean, whose deviation is smaller by √n.
    """

    def factors(deviation: float, lasting: str) -> np.ndarray | None:
        levels = shots / plan.level_shots(lasting) if plan.given(lasting) else 1
        return (
            random_factors(rng, deviation / np.sqrt(max(levels, 1)), shape) if deviation else None
        )

    return _SlowFactors(
        factors(plan.drift, "drift_time"), factors(plan.given("fading"), "fading_time")
    )


def _samples(
    plan: RangingPlan,
    protocol: Protocol,
    index: int,
    key: jax.Array,
    truth: tuple[np.ndarray, np.ndarray],
    factor: np.ndarray | None,
    shape: tuple[int, int],
) -> np.ndarray:
    """Draws LLV samples at the distance `index`, with the axes (run, sample).

    Each channel's clicks are binomial. Dead time is allowed for by giving every sample its expected
    number of live shots, and afterpulses by their mean and their variance.

    `truth` is from `_truth`. `factor` multiplies the background of each sample, if it drifts.
    """
    weights, (excess, dark) = np.asarray(plan.light.seen(protocol, True).weight)[:, index], truth
    p0, q0 = (plan.p0, plan.q0) if factor is None else plan.background_at(factor)[:2]
    rise = (p0 - plan.p0) + q0 * excess  # of each channel's chance of a click, over the declared p0
    p_click = plan.p0 + np.tensordot(weights, rise, 1)
    live = plan.signal_live(p_click, 1 if factor is None else factor)
    shots = np.round(plan.sample_shots(protocol)[index] * live)
    runner = Runner(plan.workers.devices[0])
    sampler = Program(draw_channels, (shape, protocol == "qi"))
    drawn = runner(sampler, key, shots, weights, p0 + q0 * excess, q0 * dark)
    trials, deviations = map(np.asarray, drawn)
    surplus = deviations + trials * rise
    # The background's afterpulses are already in p0. Each click of the return adds y more, where y
    # is the afterpulse yield. Clusters also multiply the variance of the total count by 1 + 2y.
    # Afterpulses fall in each channel in proportion to its shots.
    more = plan["afterpulse_yield"]
    returned = (trials * q0 * excess).sum(axis=0)
    later = more * returned + (np.sqrt(1 + 2 * more) - 1) * deviations.sum(axis=0)
    surplus = surplus + weights[:, None, None] * later
    return plan.llv(protocol, index, trials, surplus)


def _blocks(plan: RangingPlan, protocol: Protocol) -> Iterator[tuple[int, np.ndarray]]:
    """The index of a distance and its LLV samples, for one block of runs after another.

    Within a block the distances come from near to far. The samples have the axes (run, sample).
    """
    runs, samples = plan.ranging.runs, plan.ranging.max_samples
    # All blocks have the same number of runs, so that one compiled program serves.
    size = math.ceil(runs / math.ceil(runs * samples / _BLOCK_SAMPLES))
    root = jax.random.fold_in(
        jax.random.key(plan.ranging.seed, impl="threefry2x32"), PROTOCOLS.index(protocol)
    )
    rng = np.random.default_rng([plan.ranging.seed, PROTOCOLS.index(protocol)])
    fading = FadingTable.of(plan)
    for first in range(0, runs, size):
        for index in range(plan.distances.size):
            key = jax.random.fold_in(jax.random.fold_in(root, first), index)
            slow = _slow_factors(plan, rng, plan.sample_shots(protocol)[index], (size, samples))
            truth = _truth(plan, protocol, index, fading, slow.level)
            llv = _samples(plan, protocol, index, key, truth, slow.brightness, (size, samples))
            yield index, llv[: runs - first]


def _statistics(plan: RangingPlan, protocol: Protocol, advance: Advance) -> _Statistics:
    """Draws every run of one protocol, and sums them up block by block."""
    shape = plan.distances.size, plan.ranging.max_samples
    first, positive, stopped = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
    total, squares = np.zeros(shape[0]), np.zeros(shape[0])
    for index, llv in _blocks(plan, protocol):
        if index == 0:
            searching = np.ones(llv.shape, bool)
        if np.isnan(first[index, 0]):
            first[index] = llv[0]
        # Sums about the first sample keep their digits when the mean is far from zero.
        centred = llv - first[index, 0]
        total[index] += centred.sum()
        squares[index] += (centred**2).sum()
        seen = llv.cumsum(axis=1) > 0
        positive[index] += seen.sum(axis=0)
        stopped[index] += (seen & searching).sum(axis=0)
        searching &= ~seen
        advance(llv.size)
    runs = plan.ranging.runs
    count = runs * shape[1]
    std = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
    return _Statistics(first, first[:, 0] + total / count, std, positive / runs, stopped / runs)


def _variables(
    plan: RangingPlan, protocol: Protocol, present: np.ndarray, advance: Advance
) -> dict[str, xr.Variable]:
    """The stored variables of one protocol. `present` marks the distances in the target's bin.

    The rolling mean is Eq. (29). The time resolution is Eq. (28): the time of one sample, times the
    samples that are needed to reach `p_correct`.
    """
    llv, mean, std, positive, stopped = _statistics(plan, protocol, advance)
    count, window = np.arange(1, llv.shape[1] + 1), int(plan["samples"])
    totals = np.pad(llv.cumsum(axis=1), ((0, 0), (1, 0)))
    rolling = np.full_like(llv, np.nan)
    rolling[:, window - 1 :] = (totals[:, window:] - totals[:, :-window]) / window
    correct = np.where(present[:, None], positive, 1 - positive)
    enough = correct >= plan.ranging.p_correct - 1e-12
    needed = np.where(enough.any(axis=1), enough.argmax(axis=1) + 1, np.nan)
    seconds = plan.sample_shots(protocol) * plan.window
    none = np.maximum(1 - stopped.sum(axis=0), 0)
    found = np.append(plan.distances, np.nan)[np.append(stopped[:, -1], none[-1]).argmax()]
    both = "distance sample"
    variables = {
        "llv_mean": described("distance", mean, "mean of one LLV sample"),
        "llv_std": described("distance", std, "standard deviation of one LLV sample"),
        "llv": described(both, llv, "LLV samples of one run"),
        "running_mean": described(both, totals[:, 1:] / count, "mean of that run's samples so far"),
        "rolling_mean": described(both, rolling, "mean of that run's latest samples"),
        "elapsed": described(both, seconds[:, None] * count, "elapsed time", "s"),
        "p_correct": described(both, correct, "probability of the right decision at this distance"),
        "p_correct_reached": described(
            "distance", enough.any(axis=1), "reaches the chosen P_correct"
        ),
        "samples_needed": described("distance", needed, "samples to the chosen P_correct"),
        "time_resolution": described(
            "distance", needed * seconds, "realistic time resolution", "s"
        ),
        "p_stop": described(both, stopped, "probability that the near-to-far scan stops here"),
        "p_none": described("sample", none, "probability that the scan finds nothing"),
        "detected_distance": described("", found, "likeliest distance found", "m"),
    }
    for variable in variables.values():
        variable.attrs["long_name"] = f"{protocol.upper()} {variable.attrs['long_name']}"
    return {f"{name}_{protocol}": variable for name, variable in variables.items()}


def _warn_if_fooled(plan: RangingPlan) -> None:
    """Warns if the mean LLV is positive at a distance nearer than the target.

    At a wrong delay the object's light is extra background, which raises the LLV.
    """
    if plan.target is None:
        return
    for index in np.flatnonzero(plan["delay_shots"] < plan.target_delay).tolist():
        shots = plan.light.qi.weight[:, index]
        if plan.llv("qi", index, shots, shots * plan.q0 * plan.target.unmatched.excess) > 0:
            warn(
                f"the object's own light makes the mean LLV positive at {plan.distances[index]:g} "
                "m, so the paper's near-to-far scan stops short of it however long it runs. "
                "`qisweep locate` compares each delay with its neighbours, and is not fooled."
            )
            return


def simulate_ranging(sweep: Sweep, device: str, progress: bool | None) -> xr.Dataset:
    """The work of `qisweep.simulate`: runs the Monte Carlo for QI and for CI."""
    plan, problems = RangingPlan(sweep, device), Problems(sweep.source)
    ranging = plan.ranging
    if plan["samples"] > ranging.max_samples:
        problems.add(
            "ranging.max_samples",
            f"is {ranging.max_samples}, but the rolling mean needs samples = "
            f"{int(plan['samples'])}. Raise it, or lower samples.",
        )
    if (stored := plan.distances.size * ranging.max_samples) > _MOST_STORED:
        problems.add(
            "ranging",
            f"the number of distances times max_samples is {stored:,}, and the limit is "
            f"{_MOST_STORED:,}. Lower one of them.",
        )
    problems.raise_any()
    plan.warn_of_shared_bins(plan["delay_shots"])
    plan.warn_of_limits(PROTOCOLS)

    present = (plan["delay_shots"] == plan.target_delay) & (plan.target is not None)
    variables = {
        "sample": described("sample", np.arange(1, ranging.max_samples + 1), "samples taken"),
        "object_present": described("distance", present, "the object is in this delay bin"),
    }
    total = len(PROTOCOLS) * stored * ranging.runs
    with settings(plan.workers.devices[0]), progress_bar(progress, total, "samples") as advance:
        for protocol in PROTOCOLS:
            variables |= _variables(plan, protocol, present, advance)
    _warn_if_fooled(plan)
    return ranging_result(sweep, plan.workers.environment, plan.variables(PROTOCOLS) | variables)
