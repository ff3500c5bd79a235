"""Compiles each kind of kernel for an A100, with no GPU: python benchmarks/gpu.py [KERNEL ...]

It needs JAX's CUDA plugin, which `make test-gpu` installs, and fails if a tile is too large.
These are the compiler's figures, and no measurement. They rest on private names of JAX 0.10.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from timing import table

from qisweep.engine import reducing
from qisweep.engine.devices import settings
from qisweep.engine.local import TILES_ON_A_GPU
from qisweep.engine.preparation import prepare
from qisweep.engine.programs import Program, Runner
from qisweep.numerics.root_series import build_roots
from qisweep.ranging.simulation.sampler import draw_channels
from qisweep.running.sources import read_sweep
from qisweep.running.sweeping import kernels_for

TILES_BYTES = 0.75 * 8e9 / 2  # for all that are on a card at once: half of JAX's share of 8 GB
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "shared_memory_per_block": 48 << 10,
    "shared_memory_per_block_optin": 163 << 10,
    "shared_memory_per_core": 164 << 10,
    "l2_cache_size": 40 << 20,
    "device_memory_size": 80 << 30,
    "memory_bandwidth": 2_039_000_000_000,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "cuda_compute_capability": "{ major: 8 }",
}
SOLVED_POINTS = 1 << 16  # of a tile, which are enough to need every method
AXIS = np.geomspace(1e-3, 1, 256)
PLANE = {"n_signal": AXIS, "n_background": AXIS, "eta_idler": 0.5, "n_background_idler": 4.49e-4}
GRID = PLANE | {"xi": AXIS / 2}
TIMED = PLANE | {"rep_rate": 5e8, "time_budget": AXIS}
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
MAIN = ["shots_*", "advantage"]
DEAD = {"rep_rate": 5e8, "dead_time_signal": 5e-8, "dead_time_idler": 5e-8}
SWEEPS: dict[str, dict[str, Any]] = {
    "the main grid": {"outputs": MAIN, "parameters": GRID},
    "then its reduction": {
        "outputs": MAIN,
        "parameters": GRID,
        "reduce": {"over": "xi", "by": "max argmax"},
    },
    "a `phi_target` axis": {"outputs": MAIN, "parameters": GRID | {"phi_target": [0.6, 0.9]}},
    "Newton's method": {
        "outputs": MAIN,
        "parameters": GRID | {"phi_target": np.linspace(0.5, 0.99, 2048)},
    },
    "dead time": {"outputs": MAIN, "parameters": GRID | DEAD},
    "drift": {"outputs": MAIN, "parameters": GRID | {"background_drift": 1e-3}},
    "fading": {"outputs": MAIN, "parameters": GRID | {"fading": 0.3}},
    "a sensitivity": {"outputs": "dlog_advantage_dlog_xi", "parameters": GRID},
    "max_range": {"outputs": "max_range_*", "parameters": TIMED},
    "shots_exact_qi": {"outputs": "shots_exact_qi", "parameters": GRID},
    "p_false_alarm_exact_qi": {
        "outputs": "p_false_alarm_exact_qi",
        "parameters": GRID | {"shots": 1e6},
    },
    "shots_to_detect_qi": {"outputs": "shots_to_detect_qi", "parameters": GRID | DEMAND},
    "exact fading": {
        "outputs": "shots_to_detect_qi",
        "parameters": GRID | DEMAND | {"fading": 0.3},
    },
    "range_to_detect_qi": {"outputs": "range_to_detect_qi", "parameters": TIMED | DEMAND},
    "an optimisation": {
        "parameters": {"n_background": AXIS, "xi": AXIS / 2},
        "optimise": {"maximise": "advantage", "free": {"n_signal": [1e-4, 1]}},
    },
}


def _described_gpu() -> jax.Device:
    from jax._src import xla_bridge
    from jax.experimental.topologies import TopologyDescription

    jax.devices()  # loads the CUDA plugin
    fields = " ".join(f"{name}: {value}" for name, value in A100.items())
    config = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" dnn_version_info {{ major: 9 }}'
    topology = xla_bridge._topology_factories["cuda"](
        "a100", target_config=config, topology="1x1x1"
    )
    return TopologyDescription(topology._make_compile_only_devices()).devices[0]


def _cost(program: Any) -> dict[str, float]:
    """XLA's count for the GPU's program, with each loop run once. It needs a real client to ask."""
    from jax._src.lib import _jax

    module = program.runtime_executable().hlo_modules()[0]
    return _jax.hlo_module_cost_analysis(jax.devices("cpu")[0].client, module)


class Figures(NamedTuple):
    launches: int
    round_trips: int
    bytes_moved: float
    flops: float
    memory: int


def _figures(function: Any, arguments: tuple[Any, ...], gpu: jax.Device) -> Figures:
    placed = jax.sharding.SingleDeviceSharding(gpu)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=placed),
        jax.eval_shape(lambda: arguments),
    )
    program = jax.jit(lambda *x: function(*x)).trace(*shapes).lower().compile()
    text, cost, memory = program.as_text(), _cost(program), program.memory_analysis()
    # The instructions inside a fusion are one launch, so only the other computations count.
    fused = set(re.findall(r" fusion\(.*calls=%([\w.\-]+)", text))
    blocks = re.finditer(r"(?ms)^(?:ENTRY )?%([\w.\-]+) \(.*?^}", text)
    outside = "".join(block[0] for block in blocks if block[1] not in fused)
    loops = [line for line in outside.splitlines() if re.search(r" (?:while|conditional)\(", line)]
    return Figures(
        launches=len(re.findall(r" (?:fusion|custom-call|sort|copy)\(", outside)),
        round_trips=sum("known_trip_count" not in line for line in loops),
        bytes_moved=cost.get("bytes accessed", 0),
        flops=cost.get("flops", 0),
        memory=memory.temp_size_in_bytes
        + memory.output_size_in_bytes
        + memory.argument_size_in_bytes,
    )


class Compiling:
    """Stands in for a runner. It compiles each program for the GPU, and runs it on the CPU."""

    is_unoptimised = False

    def __init__(self, gpu: jax.Device) -> None:
        self.device, self.cpu = gpu, Runner(jax.devices("cpu")[0])
        self.figures: dict[Program, Figures] = {}

    def __call__(self, program: Program, *arrays: Any) -> Any:
        if program not in self.figures:
            with settings(self.cpu.device):
                self.figures[program] = _figures(program, arrays, self.device)
        return jax.device_get(self.cpu(program, *arrays))

    def row(self, name: str, points: int) -> tuple[Any, ...]:
        """The programs run one after another, and the host reads the result of each."""
        each = self.figures.values()
        total = Figures(*map(sum, zip(*each, strict=True)))
        memory = max(figures.memory for figures in each)
        assert TILES_ON_A_GPU * memory < TILES_BYTES, f"{name} needs {memory / 1e6:.0f} MB a tile"
        trips = total.round_trips + len(each) - 1
        work = (f"{amount / points:,.0f}" for amount in (total.bytes_moved, total.flops))
        return name, f"{points:,}", total.launches, trips, *work, f"{memory / 1e6:,.0f}"


def _sweep_rows(name: str, gpu: jax.Device) -> Iterator[tuple[Any, ...]]:
    sweep = read_sweep(SWEEPS[name])
    [kernel] = kernels_for(sweep, "float64")
    job = prepare(sweep, (kernel,), "gpu")
    tile, phis = job.tiling.tile(0), job.task.phis
    roots = build_roots(phis, "float64", 1 << 23) if phis else None
    runner = Compiling(gpu)
    results = kernel.compute(job.inputs(tile), roots, min(tile.points, SOLVED_POINTS), runner)
    if reducer := job.task.reducer:
        runner = Compiling(gpu)
        runner(Program(reducing.reduced, (reducer, False, True)), results, 0, 1)
    yield runner.row(name, tile.points)


def _main(names: list[str]) -> None:
    gpu = _described_gpu()
    with settings(jax.devices("cpu")[0]):
        rows = [row for name in names or SWEEPS for row in _sweep_rows(name, gpu)]
        halves, runner = np.full(2, 0.5), Compiling(gpu)
        sampler = Program(draw_channels, ((1 << 12, 1 << 5), True))
        runner(sampler, jax.random.key(0), 1e6, halves, halves, halves)
        rows.append(runner.row("the simulation's sampler", 1 << 17))
    header = "kernel", "points in a tile", "launches", "host round trips"
    table((*header, "bytes a point", "flops a point", "tile memory (MB)"), *rows)


def gpu() -> None:
    """In a process of its own, because the setting must come before JAX starts."""
    environment = os.environ | {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
    subprocess.run([sys.executable, str(Path(__file__))], env=environment, check=True)


if __name__ == "__main__":
    _main(sys.argv[1:])
