"""Keeps traced kernels between commands. JAX's own cache spares the compiling, but not that."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from .kernel import Kernel, TileResults

FOLDER_VARIABLE = "QISWEEP_TRACES"
_DIGEST_BYTES = 32


@functools.cache
def _source_digest() -> bytes:
    """Of all that a trace depends on, beside the kernel and its arguments."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(jax.__version__.encode())
    for part in ("numerics", "counting", "model", "quantities", "engine"):
        for path in sorted((package / part).glob("*.py*")):
            digest.update(path.read_bytes())
    return digest.digest()


def _read(path: Path) -> jax.export.Exported | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        digest, body = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(body).digest() == digest:
            return jax.export.deserialize(bytearray(body))
    return None


def _write(path: Path, exported: jax.export.Exported) -> None:
    body = bytes(exported.serialize())
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(body).digest() + body)
        Path(file.name).replace(path)


def remembered(kernel: Kernel, platform: str) -> Callable[..., TileResults]:
    """The kernel, traced at most once on this machine. A user's function is always traced anew."""
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder or platform != "cpu" or not kernel.can_be_stored:
        return kernel

    def call(*arguments: Any) -> TileResults:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        key = repr((kernel, structure, shapes)).encode()
        path = Path(folder) / hashlib.sha256(_source_digest() + key).hexdigest()
        if (exported := _read(path)) is None:
            flat = jax.jit(lambda *leaves: tuple(kernel(*jax.tree.unflatten(structure, leaves))))
            exported = jax.export.export(flat, platforms=[platform])(*shapes)
            _write(path, exported)
        return TileResults(*exported.call(*leaves))

    return call
