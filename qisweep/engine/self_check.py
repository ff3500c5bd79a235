"""Checks a GPU during a run, by computing a few dozen of the run's points again on the CPU."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._errors import RunError, warn
from ..quantities.records import GAUSSIAN_COUNTS
from .programs import Program, Runner
from .tile_data import TileInputs, TileResults
from .tiling import Tile

if TYPE_CHECKING:
    from .task import Task

_FIRST_TILES = 8
_TOLERANCE = 1e-8  # relative, for a variable that has no tolerance of its own


def is_trusted(device: Any) -> bool:
    """Whether this device needs no check. The test suite itself checks the CPU."""
    return bool(device.platform == "cpu")


def is_due(device: Any, tile: Tile | None = None) -> bool:
    """Whether to check this tile: the first few are, and then tiles 8, 16, 32 and so on."""
    if is_trusted(device):
        return False
    number = tile.number if tile else 0
    return number < max(jax.local_device_count(), _FIRST_TILES) or number & (number - 1) == 0


def cpu_runner() -> Runner | None:
    """A runner on the CPU, or None with a warning if JAX has been told not to use the CPU."""
    try:
        return Runner(jax.local_devices(backend="cpu")[0], is_unoptimised=True)
    except RuntimeError:
        warn(
            "this device's results cannot be checked against the CPU, which JAX has not started. "
            "Add cpu to the environment variable JAX_PLATFORMS."
        )
        return None


def differences(found: Any, expected: Any, name: str) -> np.ndarray:
    """The relative differences |found − expected| / |expected| of the variable with this name.

    A sensitivity can be zero, so its divisor is at least 1. Any other divisor is kept above the
    numbers that underflow, since one device rounds those where another gives zero. Two NaNs agree.
    """
    limits = np.finfo(np.result_type(np.asarray(found).dtype, np.float32))
    least = 1 if name.startswith("dlog_") else float(limits.tiny / limits.eps)
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    scale = np.maximum(np.abs(expected), least)
    with np.errstate(all="ignore"):
        relative = np.nan_to_num(np.abs(found - expected) / scale, nan=np.inf, posinf=np.inf)
    return np.where((found == expected) | (np.isnan(found) & np.isnan(expected)), 0, relative)


def require_agreement(
    found: Mapping[str, Any],
    on_cpu: Mapping[str, Any],
    tolerances: Mapping[str, Any],
    device: Any,
) -> None:
    """Raises a `RunError` if any value differs from the CPU's by more than its tolerance."""
    for name in found:
        apart = np.ravel(differences(found[name], on_cpu[name], name))
        limits = np.broadcast_to(tolerances.get(name, _TOLERANCE), apart.shape)
        if (apart > limits).any():
            worst = (apart / limits).argmax()
            ours, theirs, allowed = (
                np.ravel(x)[worst] for x in (found[name], on_cpu[name], limits)
            )
            raise RunError(
                f"device: {device.device_kind} gives {name} = {ours:.12g} where the CPU gives "
                f"{theirs:.12g}, a relative difference of over {allowed:g}. Use --device cpu, "
                "and report this with what `qisweep devices` prints."
            )


def _picked(variables: dict[str, jax.Array], points: jax.Array) -> dict[str, jax.Array]:
    return {name: values.ravel()[points] for name, values in variables.items()}


def check_tile(
    task: "Task", inputs: TileInputs, results: TileResults, tile: Tile, device: Any
) -> None:
    """Computes some random points of a tile on the CPU, and requires that the device agrees.

    The CPU finds its roots by Newton's method, so this checks any table of roots as well.
    """
    if (cpu := cpu_runner()) is None:
        return
    checks = [each.for_check(tile.number >= _FIRST_TILES) for each in task.kernels]
    (kernel, most), shape = checks[0], inputs.shape
    count, padded = min(most, tile.points), max(most, kernel.tile_size("cpu").least)
    picked = np.random.default_rng(tile.number).choice(tile.points, count, replace=False)
    picked = np.resize(picked, (1, padded))

    def sampled(array: Any) -> np.ndarray:
        return np.broadcast_to(array, shape).flat[picked]

    few = TileInputs(jax.tree.map(sampled, inputs.parameters), sampled(inputs.variant))
    check = replace(task, kernels=tuple(each for each, _ in checks))

    def real(variables: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {n: np.asarray(variables[n])[0, :count] for n in kernel.tolerances if n in variables}

    on_cpu, tolerances = (
        real(check.results(few, None, count, cpu).variables),
        dict(kernel.tolerances),
    )
    if (strict := kernel.under(GAUSSIAN_COUNTS).tolerances) != tolerances:
        # A value from the Gaussian formula must agree to more digits than one from the solver.
        plain = replace(check, kernels=tuple(x.under(GAUSSIAN_COUNTS) for x in check.kernels))
        for name, values in real(plain.results(few, None, count, cpu).variables).items():
            is_plain = differences(on_cpu[name], values, name) < strict[name] / 100
            tolerances[name] = np.where(is_plain, strict[name], tolerances[name])  # type: ignore[assignment]
    found = Runner(device, is_unoptimised=True)(Program(_picked), results.variables, picked)
    require_agreement(real(found), on_cpu, tolerances, device)
