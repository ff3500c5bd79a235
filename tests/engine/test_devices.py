"""Several devices, and kernels that a GPU can take.

These tests look inside, to stand in for a GPU on a machine that has none.
"""

import os
import re
from collections import namedtuple
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import PAPER, SWEEPS, python, warnings_of, write
from in_process import command

import qisweep
from qisweep.counting.solving import solve
from qisweep.engine import local_cluster, programs, self_check, task
from qisweep.engine.devices import settings
from qisweep.engine.preparation import prepare
from qisweep.engine.programs import Program, Runner
from qisweep.engine.reducing import Reducer, reduce_tile
from qisweep.engine.task import Task
from qisweep.engine.tile_data import TileResults
from qisweep.engine.tiling import Tile
from qisweep.numerics.chunks import in_chunks
from qisweep.numerics.root_series import build_roots
from qisweep.quantities import OUTPUTS
from qisweep.ranging.simulation.sampler import draw_channels
from qisweep.running import device_report
from qisweep.running.sources import read_sweep
from qisweep.running.sweeping import kernels_for
from qisweep.spec.reduction import Partial

ON_FOUR_DEVICES = """
import jax, numpy as np, qisweep
from qisweep.engine import task
used, fetch = set(), task._fetch
task._fetch = lambda results, *n: used.update(results.status.devices()) or fetch(results, *n)
xi = np.geomspace(1e-6, 1, 2_500_000)
dim = dict(n_signal=0.1, n_background=0.1)
result = qisweep.evaluate(**dim, xi=xi, outputs="shots_qi", counts="gaussian")
assert used == set(jax.devices()), used
with jax.enable_x64(True):
    plain = qisweep.shots_required(qisweep.Regime(0.1, 0.1, xi[::999]), "qi")
np.testing.assert_allclose(result.shots_qi[::999], plain, rtol=1e-11)
used.clear()
result = qisweep.evaluate(n_signal=0.1, n_background=0.1, xi=xi[:1000], outputs="shots_exact_ci")
print(len(used))
"""


@pytest.mark.long
def test_tiles_go_to_every_device_even_if_one_could_hold_a_whole_exact_sweep():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    assert python(ON_FOUR_DEVICES, env=os.environ | flags).strip() == "4"


@pytest.mark.parametrize("is_unoptimised", [False, True])
def test_cpu_tuning_stays_off_gpus(is_unoptimised, as_new_process, monkeypatch):
    """Looks at what reaches the compiler. The CPU compiles in the place of the device."""
    seen, original = [], jax.stages.Lowered.compile

    def noted(lowered, options):
        seen.append((lowered.as_text(), options))
        return original(lowered, options)

    monkeypatch.setenv("QISWEEP_CACHE", "off")
    monkeypatch.setattr(jax.stages.Lowered, "compile", noted)
    monkeypatch.setattr(programs, "settings", lambda device: settings())
    device = namedtuple("Device", "platform")
    values = np.random.default_rng(0).random(512)
    results = TileResults({"x": values}, *np.zeros((2, 512), np.int8))
    for each in (device("cpu"), device("gpu")):
        assert float(Runner(each, is_unoptimised)(Program(jax.numpy.negative), 1.0)) == -1
        least = reduce_tile(
            Reducer((Partial("x", "min"),), 512), results, Tile(0, 0, 512), False, each
        )
        assert least["x_min"].item() == values.min()

    (_, for_cpu), (folded, _), (_, for_gpu), (unfolded, for_gpus_reduction) = seen
    assert for_gpu == for_gpus_reduction == {}
    assert for_cpu["xla_cpu_prefer_vector_width"] == 512
    assert "cse_barrier_expander" in for_cpu["xla_disable_hlo_passes"]  # or `once` does nothing
    assert for_cpu.get("xla_backend_optimization_level") == (0 if is_unoptimised else None)
    assert "stablehlo.reduce" in unfolded and "stablehlo.reduce" not in folded


def test_a_gpu_gets_larger_tiles_and_batches_than_a_cpus_cache_holds():
    parameters = PAPER | {"xi": np.geomspace(1e-3, 0.1, 1 << 18)}
    sweep = read_sweep({"outputs": ["shots_exact_qi"], "parameters": parameters})
    sizes = {}
    for platform in ("cpu", "gpu"):
        tile = prepare(sweep, kernels_for(sweep, "float64"), platform).tiling.tile(0)
        runner = Runner(SimpleNamespace(platform=platform))
        sizes[platform] = tile.points, programs.batch_size(runner, tile.points)
    assert sizes == {"cpu": (1 << 14, 1 << 12), "gpu": (1 << 18, 1 << 17)}


class Lowering:
    """Stands in for a runner: it lowers each program for CUDA, and returns halves, or zeros."""

    device, is_unoptimised = SimpleNamespace(platform="gpu"), False

    def __init__(self):
        self.lowered = {}

    def __call__(self, program, *arrays):
        key = program, jax.tree.structure(arrays)
        if key not in self.lowered:
            with settings():
                traced = jax.jit(lambda *x: program(*x)).trace(*arrays)
                self.lowered[key] = traced.lower(lowering_platforms=("cuda",))
        lowered = self.lowered[key]
        return jax.tree.map(
            lambda x: np.full(x.shape, 0.5 if x.dtype.kind == "f" else 0, x.dtype), lowered.out_info
        )


def lowered_for_cuda(sweep, precision):
    [kernel], runner = kernels_for(sweep, precision), Lowering()
    job = prepare(sweep, (kernel,), "gpu")
    with settings():
        table = build_roots(job.task.phis, precision, 10**7) if job.task.phis else None
    kernel.compute(job.inputs(job.tiling.tile(0)), table, 1, runner)
    return {key: each.as_text() for key, each in runner.lowered.items()}


@pytest.mark.parametrize(
    ("points", "precision", "statistics"),
    [
        pytest.param(10, "float64", "thermal", marks=pytest.mark.exhaustive),
        pytest.param(200_000, "float32", "thermal", marks=pytest.mark.exhaustive),
        (200_000, "float64", "poisson"),
    ],
)
@pytest.mark.long
def test_every_output_lowers_for_cuda(points, precision, statistics):
    undefined = ["dwell_time"] + ["range_precision_qi", "range_precision_ci"] * (
        statistics == "thermal"
    )
    outputs = [name for name in OUTPUTS if name not in undefined]
    outputs += ["dlog_advantage_dlog_distance"]
    parameters = PAPER | {
        "distance": np.linspace(1, 9, points),
        "rep_rate": 5e8,
        "time_budget": 1,
        "shots": 1e6,
        "observer_share": 0.01,
        "observer_background_rate": 1e6,
        "p_detect_target": 0.9,
        "p_false_alarm_target": 1e-6,
    }
    parameters |= {"jitter": 1e-10} if statistics == "poisson" else {}
    sweep = read_sweep(
        {"outputs": outputs, "parameters": parameters, "model": {"statistics": statistics}}
    )
    modules = lowered_for_cuda(sweep, precision)
    assert any(program.function is solve for program, _ in modules)
    assert not any("custom_call" in text for text in modules.values())


def test_the_optimiser_and_the_sampler_lower_for_cuda():
    modules = lowered_for_cuda(read_sweep(SWEEPS / "cw_window.toml"), "float64")
    assert len(modules) == 4 and not any("lapack" in text for text in modules.values())
    halves, sampler = np.full(2, 0.5), Program(draw_channels, ((4, 4), True))
    trials, _ = Lowering()(sampler, jax.random.key(0), 1e6, halves, halves, halves)
    assert trials.shape == (2, 4, 4)


@pytest.fixture
def fault(monkeypatch):
    """The CPU stands in for a GPU, whose values are multiplied by what is put in this dict."""
    factors, results, runner = {}, Task.results, self_check.cpu_runner()

    def faulty(self, inputs, table, points, used):
        found = results(self, inputs, table, points, used)
        if used is runner:
            return found
        with settings():
            changed = {name: found.variables[name] * factor for name, factor in factors.items()}
        return found._replace(variables=found.variables | changed)

    monkeypatch.setattr(self_check, "is_trusted", lambda device: False)
    monkeypatch.setattr(self_check, "cpu_runner", lambda: runner)
    monkeypatch.setattr(Task, "results", lambda *a: _in_64_bits(faulty, *a))
    return factors


def _in_64_bits(function, *arguments):
    with settings():
        return function(*arguments)


@pytest.mark.long
@pytest.mark.parametrize(
    ("more", "harmless", "harmful"),
    [
        ({}, 1 + 1e-10, 1 + 1e-7),
        ({}, 1, np.nan),
        ({"precision": "float32"}, 1 + 1e-5, 1.01),
        ({"reduce": {"over": "xi", "by": "max"}}, 1, 1.01),
        ({"chunks": "auto"}, 1, 1.01),
        ({"xi": np.geomspace(1e-3, 1, 200_000)}, 1, 1 + 1e-7),
    ],
)
def test_a_device_that_disagrees_with_the_cpu_stops_the_run(fault, more, harmless, harmful):
    given = PAPER | {"xi": [0, 0.01, 0.1]} | more
    fault["advantage"] = harmless
    qisweep.evaluate(**given).compute()
    fault["advantage"] = harmful
    with pytest.raises(qisweep.RunError, match=r"gives advantage = .* CPU gives .*--device cpu"):
        qisweep.evaluate(**given).compute()


@pytest.mark.parametrize(("dtype", "underflows"), [(np.float32, 3e-39), (np.float64, 3e-309)])
def test_a_value_that_underflows_on_one_device_alone_is_no_disagreement(dtype, underflows):
    def check(value):
        found, on_cpu = ({"p": np.array([x], dtype)} for x in (value, 0))
        self_check.require_agreement(found, on_cpu, {"p": 1e-3}, jax.devices()[0])

    check(underflows)
    with pytest.raises(qisweep.RunError):
        check(underflows**0.75)


@pytest.mark.long
def test_the_check_of_a_short_run_with_error_bars_draws_nothing(fault, monkeypatch):
    sizes, run = [], Runner.__call__

    def noted(runner, program, *arrays):
        found = run(runner, program, *arrays)
        sizes.extend(x.size for x in jax.tree.leaves(found) if runner is self_check.cpu_runner())
        return found

    monkeypatch.setattr(Runner, "__call__", noted)
    given = PAPER | {"xi": np.geomspace(1e-3, 0.01, 8), "uncertainty": {"xi": "10 %"}}
    qisweep.evaluate(**given)
    assert max(sizes) == 256
    fault["advantage"] = 1.01
    with pytest.raises(qisweep.RunError):
        qisweep.evaluate(**given)


@pytest.mark.long
def test_the_check_of_a_long_run_includes_its_error_bars(fault):
    fault["advantage_high"] = 1.01
    with pytest.raises(qisweep.RunError, match="advantage_high"):
        qisweep.evaluate(**PAPER, xi=np.geomspace(1e-3, 0.1, 160), uncertainty={"xi": "10 %"})


def test_a_reduction_fetches_no_points_and_still_counts_them(monkeypatch, capsys):
    fetched, flat = [], task._flat
    monkeypatch.setattr(task, "_flat", lambda x, n: fetched.append(n) or flat(x, n))
    given = {"n_signal": [0.01, 0.1], "n_background": [0, 1e-9, 1], "xi": np.linspace(0, 0.1, 999)}
    given |= {"outputs": "shots_qi", "progress": True, "counts": "gaussian"}
    _, reduced = warnings_of(qisweep.evaluate, **given, reduce={"over": "xi", "by": "max"})
    statuses = re.findall(".*(?:no_background|no_signal).*", capsys.readouterr().err)
    assert fetched == [6] and statuses
    _, whole = warnings_of(qisweep.evaluate, **given)
    assert reduced == whole and "of 5,994 points" in whole
    printed = capsys.readouterr().err
    assert all(line in printed for line in statuses)


@pytest.mark.parametrize("points", [3, 200])
def test_the_programs_of_an_exact_tile_do_not_grow_with_its_searches(points, monkeypatch):
    """Three for the whole tile, and three to gather, solve and place each 32 points."""
    programs, run = [], Runner.__call__
    monkeypatch.setattr(Runner, "__call__", lambda *given: programs.append(given) or run(*given))
    xi = np.geomspace(1e-3, 0.1, points)
    qisweep.evaluate(n_signal=0.02, n_background=1e-5, xi=xi, outputs="shots_exact_ci")
    assert len(programs) == 3 + 3 * -(-points // 32)


def test_the_chunks_are_those_of_the_device_that_is_compiled_for(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    traced = jax.jit(lambda x: in_chunks(jax.numpy.sin, 7, x)).trace(np.zeros(1000, np.float32))
    cpu, gpu = (traced.lower(lowering_platforms=(x,)).as_text() for x in ("cpu", "cuda"))
    assert "tensor<7xf32>" in cpu and "tensor<7xf32>" not in gpu


def test_one_command_compares_the_devices(monkeypatch):
    trials = [trial._replace(side=4) for trial in device_report.TRIALS[:2]]
    monkeypatch.setattr(device_report, "TRIALS", trials)
    rows = [line.split() for line in command("devices").stdout.splitlines() if "Gaussian" in line]
    assert float(rows[0][-1]) == 0 and 1e-9 < float(rows[1][-1]) < 1e-4


@pytest.mark.long
def test_a_local_cluster_has_one_worker_for_each_gpu(monkeypatch):
    monkeypatch.setattr(local_cluster, "visible_gpus", lambda: ["2", "GPU-5f"])
    with local_cluster.local_cluster("auto") as workers:
        seen = workers.run(os.getenv, "CUDA_VISIBLE_DEVICES")
    assert sorted(seen.values()) == ["2", "GPU-5f"]
    [on_cpu] = local_cluster.worker_commands("cpu")
    assert on_cpu.environment == {"JAX_PLATFORMS": "cpu"}


@pytest.mark.parametrize(("listed", "names"), [(None, ["0", "1"]), ("3, 7", ["3", "7"])])
def test_gpus_keep_the_names_that_a_batch_system_gave_them(monkeypatch, listed, names):
    write("jax_plugins/stand_in.py", "")
    write("jax.py", "def local_devices(backend):\n    return [backend] * 2\n")
    monkeypatch.syspath_prepend(".")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if listed:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    assert local_cluster.visible_gpus() == names
