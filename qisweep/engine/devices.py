"""Finds devices, and compiles for them."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax

from .._errors import InputError
from .forking import require_own_jax

# Use the widest vectors, and leave threading to the tiles: XLA's own would split every small loop.
# Keep the barriers of `once`, which the CPU's compiler would remove before it fuses loops.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}


def _local_devices(device: str) -> list[Any]:
    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError:
        if device != "cpu":
            raise
    # JAX starts every backend at once, and gives up at a broken one. It keeps those before it.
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
    """64-bit mode and JAX's default rules, for this thread only, whatever the caller has set."""
    with (
        jax.enable_x64(True),
        jax.default_device(device),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def compiler_options(platform: str) -> dict[str, Any]:
    return dict(_CPU_OPTIONS) if platform == "cpu" else {}


@functools.lru_cache(128)
def compiled(kernel: Callable[..., Any], platform: str) -> Callable[..., Any]:
    def tile(*arguments: Any) -> Any:
        return kernel(*arguments)

    return jax.jit(tile, compiler_options=compiler_options(platform))
