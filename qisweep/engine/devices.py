"""Finds the devices to compute on, and holds the settings of JAX and its compiler for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from .._errors import InputError
from .forking import require_own_jax

# Optimisation passes of XLA, the compiler, that slow our code on a CPU.
_SKIPPED_PASSES = (
    "cpu-parallel-task-assigner",  # it splits loops over threads, but each tile has its own
    "cse_barrier_expander",  # it removes the barriers that `once` sets, before loops are fused
    "small-while-loop-hoisting",  # it fails on a loop that holds such a barrier
)
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
}
# These shorten the compiling. They are for a few points, where that is nearly all of the time.
_UNOPTIMISED: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
}
if jax.__version_info__ < (0, 11):
    _UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False


def _local_devices(device: str) -> list[Any]:
    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError:
        if device != "cpu":
            raise
    # JAX starts all its backends together, and raises if one is broken, such as a GPU with an old
    # driver. It keeps the CPU's, which it started first, so a second call succeeds.
    return jax.local_devices(backend="cpu")


def find_devices(device: str) -> list[Any]:
    """This process's devices of a kind: "auto", "cpu" or "gpu"."""
    try:
        devices = _local_devices(device)
    except (RuntimeError, AssertionError) as error:
        reason = str(error).strip().partition("\n")[0] or "no backend started"
        fix = "To leave the GPU alone, use --device cpu, or set JAX_PLATFORMS=cpu."
        if device == "gpu":
            fix = (
                "For an NVIDIA GPU, install the cuda extra, qisweep[cuda] (in a clone: pip "
                'install ".[cuda]"). Or use --device cpu.'
            )
        wanted = "device" if device == "auto" else device.upper()
        raise InputError(
            f"device: JAX cannot use a {wanted} here. It says: {reason}\n{fix}"
        ) from None
    require_own_jax()
    return devices


@contextmanager
def settings(device: Any = None) -> Iterator[None]:
    """Turns on 64-bit numbers and JAX's default rules, in this thread and this block only."""
    with (
        jax.enable_x64(True),
        jax.default_device(device),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def compiler_options(platform: str, is_unoptimised: bool = False) -> dict[str, Any]:
    """The options for XLA. They are all tuning for a CPU, so any other device gets none."""
    return _CPU_OPTIONS | (_UNOPTIMISED if is_unoptimised else {}) if platform == "cpu" else {}
