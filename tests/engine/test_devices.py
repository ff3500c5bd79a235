"""Several devices, and kernels that a GPU can take."""

import os

import jax
import numpy as np
import pytest
from helpers import PAPER, SWEEPS, python

from qisweep.engine.devices import compiled, compiler_options, settings
from qisweep.engine.preparation import prepare
from qisweep.numerics.root_series import build_roots
from qisweep.quantities import OUTPUTS
from qisweep.running.sources import read_sweep
from qisweep.running.sweeping import kernels_for
from qisweep.simulation.sampler import draw_channels

ON_FOUR_DEVICES = """
import jax, numpy as np, qisweep
from qisweep.engine import task
used, fetch = set(), task._fetch
task._fetch = lambda results, *n: used.update(results.codes.devices()) or fetch(results, *n)
xi = np.geomspace(1e-6, 1, 2_500_000)
result = qisweep.evaluate(n_signal=0.1, n_background=0.1, xi=xi, outputs=["shots_qi"])
assert used == set(jax.devices()), used
with jax.enable_x64(True):
    plain = qisweep.shots_required(qisweep.Regime(0.1, 0.1, xi[::999]), "qi")
np.testing.assert_allclose(result.shots_qi[::999], plain, rtol=1e-11)
print(len(used))
"""


@pytest.mark.long
def test_tiles_go_to_every_device():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    assert python(ON_FOUR_DEVICES, env=os.environ | flags).strip() == "4"


def test_cpu_tuning_stays_off_gpus():
    assert compiler_options("cpu") and not compiler_options("gpu")


def lowered_for_cuda(sweep, precision):
    [kernel] = kernels_for(sweep, precision)
    job = prepare(sweep, (kernel,), "gpu")
    with settings():
        table = build_roots(job.task.phis, precision, 10**7) if job.task.phis else None
        leaves, structure = jax.tree.flatten((job.inputs(job.tiling.tile(0)), table))
        tile = jax.jit(lambda *x: jax.tree.leaves(compiled(kernel, "gpu")(*structure.unflatten(x))))
        return jax.export.export(tile, platforms=["cuda"])(*leaves)


@pytest.mark.parametrize(
    ("points", "precision", "statistics"),
    [
        (10, "float64", "thermal"),
        (200_000, "float32", "thermal"),
        (200_000, "float64", "poisson"),
    ],
)
@pytest.mark.long
def test_every_output_lowers_for_cuda(points, precision, statistics):
    yardsticks = ["shots_homodyne", "shots_quantum_limit"] * (statistics == "poisson")
    outputs = [name for name in OUTPUTS if name not in yardsticks] + [
        "dlog_advantage_dlog_distance"
    ]
    parameters = PAPER | {
        "distance": np.linspace(1, 9, points),
        "rep_rate": 5e8,
        "time_budget": 1,
        "shots": 1e6,
        "p_detect_target": 0.9,
        "p_false_alarm_target": 1e-6,
    }
    sweep = read_sweep(
        {"outputs": outputs, "parameters": parameters, "model": {"statistics": statistics}}
    )
    exported = lowered_for_cuda(sweep, precision)
    assert exported.platforms == ("cuda",) and "custom_call" not in exported.mlir_module()


def test_the_optimiser_and_the_sampler_lower_for_cuda():
    exported = lowered_for_cuda(read_sweep(SWEEPS / "cw_window.toml"), "float64")
    assert exported.platforms == ("cuda",) and "lapack" not in exported.mlir_module()
    with settings():
        halves = np.full(2, 0.5)
        draw = jax.export.export(draw_channels, platforms=["cuda"])
        assert draw(jax.random.key(0), 1e6, halves, halves, halves, (4, 4)).platforms == ("cuda",)
