"""Runs the solver for the true counts as a program of its own, before the kernel needs it.

A quantity of the true counts poses a *question* (`counting/questions.py`), such as how many trials
reach some probability of detection. A point is *open* if no closed form answers its question.

The kernel could solve its open points itself, as under `qisweep.function`, with the same results.
But the solver is slow to compile. Kept apart, its code does not depend on the sweep, so all sweeps
share it, and a sweep with no open point never compiles it. The arrays stay on the device. The host
reads only which points are open, to cut those into parts of the size that the solver takes.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ..counting.experiment import Experiment
from ..counting.questions import Answer, Posed, Question
from ..counting.solving import Sizes, for_solver, on_one_axis, solve
from ..counting.strength import Progress
from ..numerics.gathering import taken
from ..numerics.secant import MOST_STEPS
from ..quantities import Step
from .programs import FEW_POINTS, Program, Runner, batch_size
from .tile_data import TileInputs

if TYPE_CHECKING:
    from .kernel import SweepKernel

_SIZES_FOR_FEW = Sizes(searched=32, evaluated=32)
# For a tile of up to this many points, the solver takes longer to compile than to run. So the
# experiment is padded to a fixed number of outcomes, and QI and CI then share one solver.
_MOST_POINTS_SHARED, _SHARED_OUTCOMES = 4096, 6
_STEPS_A_TRIP = 4  # of a search for the weakest return, between the host's checks of its progress


@functools.lru_cache(128)
def _rounds(kernel: "SweepKernel", given: tuple[str, ...]) -> list[tuple[str, ...]]:
    """The quantities that need the solver, in rounds. Each needs only those of earlier rounds."""

    def solved_for(names: Iterable[str]) -> set[str]:
        return {each.name for each in kernel.needs(given, *names).steps if each.solver}

    flags = kernel.needs(given).flags
    waiting, found = solved_for([*kernel.outputs, *flags]), []
    while waiting:
        found.append(tuple(sorted(n for n in waiting if solved_for([n]) & waiting == {n})))
        waiting -= set(found[-1])
    return found


def questions(
    kernel: "SweepKernel", names: tuple[str, ...], inputs: TileInputs
) -> dict[str, Posed]:
    """The question of each of these quantities, with its answer wherever that has a closed form.

    Only the answers are flattened to one axis here, because most tiles need nothing else.
    """
    point = kernel.point(inputs)
    posed = {name: point.question(name).only_at(point.is_wanted(name)) for name in names}
    return {
        name: Posed(x.question, on_one_axis(x.known, inputs.shape)) for name, x in posed.items()
    }


def _search_question(kernel: "SweepKernel", name: str, inputs: TileInputs) -> Posed:
    """The question that tests the trial strength of the return in `inputs.solved`."""
    question, known = kernel.point(inputs).question(name)
    return Posed(question, on_one_axis(known, inputs.shape))


def _begun(kernel: "SweepKernel", name: str, inputs: TileInputs, is_real: Array) -> Progress:
    """The start of a search for the weakest return, at the points that need one."""
    is_wanted = jax.numpy.broadcast_to(kernel.point(inputs).is_wanted(name), inputs.shape)
    return Progress.begun(is_real & is_wanted.ravel())


class _Part(NamedTuple):
    """Open points that have the same effects, and that the solver takes in one call."""

    points: np.ndarray  # their flat positions in the tile. A position past its end is padding.
    varies: tuple[bool, ...]  # whether these points have fading, drift and clusters of clicks

    def of(self, question: Question) -> Question:
        """The question without the effects that these points lack, which are costly to solve."""
        kinds, *variations = question.experiment
        kept: list[Any] = [
            x if is_kept else None for x, is_kept in zip(variations, self.varies, strict=True)
        ]
        return question._replace(experiment=Experiment(kinds, *kept))  # type: ignore[arg-type]


def _parts(question: Question, is_open: np.ndarray, size: int) -> Iterator[_Part]:
    """Sorts the open points by their effects, and cuts them into parts of this size."""
    _, fading, drift, clusters = question.experiment
    sizes = fading.variance if fading else 0, drift.deviation if drift else 0, clusters
    fades, drifts, is_clustered = (np.asarray(0 if each is None else each) > 0 for each in sizes)
    # Each combination of effects needs a solver to be compiled. To have fewer, points are treated
    # as clustered wherever that costs little: where they drift, and in a small tile.
    is_clustered = is_clustered | drifts | (is_clustered.any() and is_open.size <= FEW_POINTS)
    for varies in itertools.product((False, True), repeat=3):
        is_alike = (fades == varies[0]) & (drifts == varies[1]) & (is_clustered == varies[2])
        points = np.flatnonzero(is_open & is_alike)
        padded = np.pad(points, (0, -points.size % size), constant_values=is_open.size)
        yield from (_Part(row, varies) for row in padded.reshape(-1, size))


def _gathered(question: Question, is_wanted: Array, points: Array) -> tuple[Question, Array]:
    """The question at these flat positions, and which of them need an answer."""
    question, is_own = taken((question, is_wanted), points.clip(max=is_wanted.size - 1))
    return question, is_own & (points < is_wanted.size)


def _placed(known: Answer, points: Array, found: Array) -> Answer:
    """The answers with `found` written in at these positions, unless they already had one."""
    value, is_settled = known
    found = jax.numpy.where(is_settled[points], value[points], found)
    return Answer(value.at[points].set(found), is_settled.at[points].set(True))


class _Stages(NamedTuple):
    """Finds the solver's answers for one tile, by running a series of small programs."""

    kernel: "SweepKernel"
    runner: Runner
    shape: tuple[int, ...]
    is_real: np.ndarray  # false at the tile's padding

    @property
    def sizes(self) -> Sizes:
        """How many points the solver takes at a time."""
        if self.runner.is_unoptimised:
            return _SIZES_FOR_FEW
        most = Sizes.on(self.runner.device.platform)
        searched = min(batch_size(self.runner, self.is_real.size), most.searched)
        return Sizes(searched, min(searched, most.evaluated))

    def posed(self, names: tuple[str, ...], inputs: TileInputs) -> dict[str, Posed]:
        return self.runner(Program(questions, (self.kernel, names)), inputs)

    def for_solver(self, posed: Posed) -> Posed:
        """The question in the form that the compiled solver takes."""
        is_shared = self.runner.is_unoptimised or self.is_real.size <= _MOST_POINTS_SHARED
        program = Program(for_solver, (self.shape, _SHARED_OUTCOMES if is_shared else 0))
        return Posed(self.runner(program, posed.question), posed.known)

    def completed(self, posed: Posed, parts: Iterable[_Part], is_wanted: Any) -> Answer:
        """Solves these parts. It only queues the programs on the device, and does not wait."""
        question, known = posed
        for part in parts:
            own = self.runner(Program(_gathered), part.of(question), is_wanted, part.points)
            found = self.runner(Program(solve, (self.sizes,)), *own)
            known = self.runner(Program(_placed), known, part.points, found)
        return known

    def answer(self, posed: Posed) -> Array:
        """The answer at every point, from the solver where there is no closed form."""
        is_open = self.is_real & ~np.asarray(posed.known.is_settled)
        if not is_open.any():
            return posed.known.value
        posed = self.for_solver(posed)
        parts = _parts(posed.question, is_open, self.sizes.searched)
        return self.completed(posed, parts, is_open).value

    def least_strength(self, name: str, inputs: TileInputs) -> Array:
        """The weakest return that is still detected at each point, from which a range follows.

        It is a secant search, and each step poses a question at a trial strength. Every few steps
        the host reads which points are still open, and which of them need the solver.
        """
        progress = self.runner(Program(_begun, (self.kernel, name)), inputs, self.is_real)
        ask, parts = Program(_search_question, (self.kernel, name)), list[_Part]()
        for _ in range(MOST_STEPS // _STEPS_A_TRIP):
            for _ in range(_STEPS_A_TRIP):
                trial = inputs.solved | {"trial_strength": progress.strength}
                posed = self.for_solver(self.runner(ask, inputs._replace(solved=trial)))
                posed = posed._replace(known=self.completed(posed, parts, progress.state.is_open))
                progress = self.runner(Program(Progress.advanced), progress, posed)
            is_open, needs_solver = jax.device_get((progress.state.is_open, progress.needs_solver))
            if not is_open.any():
                break
            parts = list(_parts(posed.question, is_open & needs_solver, self.sizes.searched))
        return self.runner(Program(Progress.least), progress)


def _side_by_side(jobs: Mapping[str, Callable[[], Array]]) -> dict[str, Array]:
    """Runs each job in a thread, to use spare cores when tiles are few or are compiling."""
    with ThreadPoolExecutor(len(jobs), "qisweep") as pool:
        return dict(zip(jobs, pool.map(lambda job: job(), jobs.values()), strict=True))


def with_solutions(
    kernel: "SweepKernel", inputs: TileInputs, points: int, runner: Runner
) -> TileInputs:
    """The inputs with the solver's answers added. All but the first `points` are padding."""
    shape = inputs.shape
    for names in _rounds(kernel, tuple(inputs.parameters)):
        stages = _Stages(kernel, runner, shape, np.arange(math.prod(shape)) < points)
        steps = map(kernel.catalogue.node, names)
        direct = tuple(x.name for x in steps if isinstance(x, Step) and x.solver == "direct")
        jobs = {name: functools.partial(stages.least_strength, name, inputs) for name in names}
        for name, posed in (stages.posed(direct, inputs) if direct else {}).items():
            jobs[name] = functools.partial(stages.answer, posed)
        inputs = inputs._replace(solved=inputs.solved | _side_by_side(jobs))
    return inputs
