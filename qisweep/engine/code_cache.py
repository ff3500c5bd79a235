"""Keeps compiled code on disk, in a private folder of bounded size.

JAX's own cache is a global setting, and spares the compiling but not the tracing. An entry here is
machine code, so it is loaded only from a folder that nobody else can write to, and only if its
checksum shows it to be whole and made for this very computation and machine.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax.experimental import serialize_executable

from .._errors import warn

FOLDER_VARIABLE = "QISWEEP_CACHE"
MOST_BYTES = 500_000_000
_ENDING = ".code"
_DIGEST_BYTES = 32
_LONGEST_WRITE = 600  # seconds


def _processor() -> str:
    """Its name and its instructions, since machines that share a home folder can differ."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        first = iter(lines.readline, "\n")
        kept = ("model name", "flags", "Features", "CPU part")
        return "".join(
            line for line, _ in zip(first, range(99), strict=False) if line.startswith(kept)
        )
    return platform.processor() + platform.node()


@functools.cache
def _installation() -> bytes:
    """A digest of all that compiled code depends on, but for the computation and its device."""
    versions = jax.__version__, jaxlib.__version__, sys.version, platform.machine(), _processor()
    return hashlib.sha256(repr((versions, os.environ.get("XLA_FLAGS"))).encode()).digest()


@functools.cache
def _usable(path: Path) -> Path | None:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        warn(
            f"{path}: others can write to it, so no compiled code is kept there. Make it private, "
            f"or set {FOLDER_VARIABLE} to another folder."
        )
        return None
    return path


def folder() -> Path | None:
    """None if the cache is turned off, or cannot be used."""
    chosen, jaxs = os.environ.get(FOLDER_VARIABLE), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen is not None and chosen.strip().lower() in ("", "0", "off", "false", "none"):
        return None
    parent = chosen or (
        jaxs if jaxs and "://" not in jaxs else platformdirs.user_cache_dir("qisweep")
    )
    return _usable(Path(parent).expanduser().absolute() / "compiled")


def _trim(kept: Path) -> None:
    """Removes what was used longest ago, and what a killed process left half written."""
    entries = []
    for path in kept.glob(f"*{_ENDING}*"):
        with contextlib.suppress(OSError):
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    room = MOST_BYTES
    for used, size, path in sorted(entries, reverse=True):
        is_abandoned = path.suffix != _ENDING and time.time() - used > _LONGEST_WRITE
        if is_abandoned or (room := room - size) < 0:
            path.unlink(missing_ok=True)


class Entry:
    """The place of one computation's code for one device."""

    def __init__(self, kept: Path, description: str, device: Any) -> None:
        runtime = device.platform, device.device_kind, device.id, device.client.platform_version
        self._key = hashlib.sha256(_installation() + repr((description, runtime)).encode()).digest()
        self._path, self._device = kept / (self._key.hex()[:40] + _ENDING), device

    def _checksum(self, body: bytes) -> bytes:
        return hashlib.sha256(self._key + body).digest()

    def read(self) -> jax.stages.Compiled | None:
        with contextlib.suppress(Exception):  # whatever is wrong with it, it is compiled again
            stored = self._path.read_bytes()
            checksum, body = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if checksum == self._checksum(body):
                with contextlib.suppress(OSError):
                    self._path.touch()
                code, arguments, results = pickle.loads(body)
                return serialize_executable.deserialize_and_load(
                    code, arguments, results, self._device.client, [self._device]
                )
        return None

    def write(self, code: jax.stages.Compiled) -> None:
        with contextlib.suppress(Exception):  # some code cannot be saved, and a disk can be full
            body, kept = pickle.dumps(serialize_executable.serialize(code)), self._path.parent
            handle, name = tempfile.mkstemp(f"{_ENDING}.new", dir=kept)
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(self._checksum(body) + body)
                Path(name).replace(self._path)
            finally:
                Path(name).unlink(missing_ok=True)
            _trim(kept)
