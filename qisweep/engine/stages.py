"""Computes the quantities that a solver of their own finds, before the kernel that uses them.

Such a quantity's declaration only poses a question. A small program computes the questions, and the
solver's methods answer them, in code that does not depend on the sweep.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from ..quantities import Step, requirements
from .programs import Program, Runner

if TYPE_CHECKING:
    from ..counting.solving import Solver
    from .kernel import SweepKernel, TileInputs

FEW_POINTS = 256
_SMALL_BATCH = 64
_BATCHES = {"cpu": 1 << 13}
_GPU_BATCH = 1 << 18


def batch_size(platform: str) -> int:
    return _BATCHES.get(platform, _GPU_BATCH)


@functools.lru_cache(128)
def _rounds(kernel: "SweepKernel", given: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Those of one round need only the earlier rounds."""

    def solved_for(names: Iterable[str]) -> set[str]:
        needs = requirements(names, given, dict(kernel.choices), kernel.catalogue)
        return {each.name for each in needs.steps if each.solver}

    flags = requirements(kernel.outputs, given, dict(kernel.choices), kernel.catalogue).flags
    waiting, found = solved_for([*kernel.outputs, *flags]), []
    while waiting:
        found.append(tuple(sorted(n for n in waiting if solved_for([n]) & waiting == {n})))
        waiting -= set(found[-1])
    return found


def questions(
    kernel: "SweepKernel", names: tuple[str, ...], inputs: "TileInputs"
) -> dict[str, Any]:
    """With every point of the tile on one axis."""
    point, shape = kernel.point(inputs), inputs.shape

    def flat(array: jax.Array) -> jax.Array:
        return jnp.broadcast_to(array, shape).ravel()

    return {name: jax.tree.map(flat, point.question(name)) for name in names}


def _solver(runner: Runner) -> "Solver":
    from ..counting.solving import Solver

    def run(function: Callable[..., Any], fixed: tuple[Any, ...], *arrays: Any) -> Any:
        return runner(Program(function, fixed), *arrays)

    batch = _SMALL_BATCH if runner.is_unoptimised else batch_size(runner.device.platform) // 8
    return Solver(run, batch, shares_code=runner.is_unoptimised)


def _each(jobs: Mapping[str, Callable[[], Any]], runner: Runner) -> Iterator[tuple[str, Any]]:
    """A small sweep is one tile, whose time goes on compiling, so its jobs run side by side."""
    if not runner.is_unoptimised or len(jobs) == 1:
        return ((name, job()) for name, job in jobs.items())
    with ThreadPoolExecutor(len(jobs), "qisweep") as pool:
        return zip(jobs, pool.map(lambda job: job(), jobs.values()), strict=True)


def with_solutions(
    kernel: "SweepKernel", inputs: "TileInputs", points: int, runner: Runner
) -> "TileInputs":
    """The inputs with what the solvers find. All but the first `points` are padding."""
    rounds = _rounds(kernel, tuple(inputs.parameters))
    if not rounds:
        return inputs
    shape, solver = inputs.shape, _solver(runner)
    is_real = np.arange(math.prod(shape)) < points

    def posed(names: tuple[str, ...], **trial: np.ndarray) -> dict[str, Any]:
        program = Program(questions, (kernel, names))
        return runner(program, inputs._replace(solved=inputs.solved | trial))

    def searched(name: str) -> np.ndarray:
        def gap_at(strength: np.ndarray) -> Any:
            return posed((name,), trial_strength=strength.reshape(shape))[name]

        return solver.least_strength(gap_at, is_real)

    for names in rounds:
        steps = map(kernel.catalogue.node, names)
        direct = tuple(x.name for x in steps if isinstance(x, Step) and x.solver == "direct")
        jobs = {name: functools.partial(searched, name) for name in names if name not in direct}
        for name, question in (posed(direct) if direct else {}).items():
            jobs[name] = functools.partial(solver.answer, question, is_real)
        found = {name: values.reshape(shape) for name, values in _each(jobs, runner)}
        inputs = inputs._replace(solved=inputs.solved | found)
    return inputs
