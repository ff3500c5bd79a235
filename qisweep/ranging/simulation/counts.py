"""Monte Carlo of the rangefinding protocol. Each distance's counts are drawn independently."""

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

_BLOCK_SAMPLES = 1 << 17  # drawn at once, which bounds memory
_MOST_STORED = 10_000_000


class _Statistics(NamedTuple):
    """With a row for each distance, and a column for each number of samples."""

    first_run: np.ndarray  # its LLV samples
    mean: np.ndarray  # of one sample, over all runs
    std: np.ndarray
    positive: np.ndarray  # the share of runs whose mean so far is above zero
    stopped: np.ndarray  # the share whose near-to-far scan stops here


class _SlowFactors(NamedTuple):
    """What differs from sample to sample. It is None for what does not."""

    brightness: np.ndarray | None  # of the background
    level: np.ndarray | None  # of the return


def _truth(
    plan: RangingPlan,
    protocol: Protocol,
    index: int,
    fading: FadingTable | None,
    level: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's excess and its complement at this delay, as (channel, run, sample)."""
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
    """A sample that spans several levels has their mean."""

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
    """LLV samples at one distance, each with this factor on its background."""
    weights, (excess, dark) = np.asarray(plan.light.seen(protocol, True).weight)[:, index], truth
    p0, q0 = (plan.p0, plan.q0) if factor is None else plan.background_at(factor)[:2]
    rise = (p0 - plan.p0) + q0 * excess  # of each channel's chance of a click
    p_click = plan.p0 + np.tensordot(weights, rise, 1)
    live = plan.signal_live(p_click, 1 if factor is None else factor)
    shots = np.round(plan.sample_shots(protocol)[index] * live)
    runner = Runner(plan.workers.devices[0])
    sampler = Program(draw_channels, (shape, protocol == "qi"))
    drawn = runner(sampler, key, shots, weights, p0 + q0 * excess, q0 * dark)
    trials, deviations = map(np.asarray, drawn)
    surplus = deviations + trials * rise
    # The background's afterpulses are in p0. The object's clicks bring their own, and clusters
    # raise the variance of the total by twice the yield.
    more = plan["afterpulse_yield"]
    returned = (trials * q0 * excess).sum(axis=0)
    later = more * returned + (np.sqrt(1 + 2 * more) - 1) * deviations.sum(axis=0)
    surplus = surplus + weights[:, None, None] * later
    return plan.llv(protocol, index, trials, surplus)


def _blocks(plan: RangingPlan, protocol: Protocol) -> Iterator[tuple[int, np.ndarray]]:
    """LLV samples as (run, sample), for a block of runs at each distance from near to far."""
    runs, samples = plan.ranging.runs, plan.ranging.max_samples
    size = -(-runs // -(-runs * samples // _BLOCK_SAMPLES))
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
    shape = plan.distances.size, plan.ranging.max_samples
    first, positive, stopped = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
    total, squares = np.zeros(shape[0]), np.zeros(shape[0])
    for index, llv in _blocks(plan, protocol):
        if index == 0:
            searching = np.ones(llv.shape, bool)
        if np.isnan(first[index, 0]):
            first[index] = llv[0]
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
    """The object's light is extra background at every wrong delay, where it raises the LLV."""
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
