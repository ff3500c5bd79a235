"""Keeps compiled code on disk, in a private folder of bounded size.

JAX's own cache is not used, because it is a global setting and still traces every program. An entry
here is machine code, so it is loaded only from a folder that nobody else can write to, and only if
its checksum shows that it is whole and was made for this computation on this kind of machine.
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
import numpy as np
import platformdirs
import scipy

from .._errors import warn

FOLDER_VARIABLE = "QISWEEP_CACHE"
MOST_BYTES = 500_000_000
CODE, LINK = ".code", ".link"  # the endings of compiled code, and of an entry that points to some
_UNFINISHED = ".new"
_DIGEST_BYTES = 32
_LONGEST_WRITE = 600  # seconds


def _processor() -> str:
    """The processor's name and instruction sets. Machines that share a home folder can differ."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        first = iter(lines.readline, "\n")
        kept = ("model name", "flags", "Features", "CPU part")
        return "".join(
            line for line, _ in zip(first, range(99), strict=False) if line.startswith(kept)
        )
    return platform.processor() + platform.node()


@functools.cache
def _installation() -> bytes:
    """A hash of all that compiled code depends on, apart from the computation and its device."""
    versions = [sys.version, *(library.__version__ for library in (jax, jaxlib, np, scipy))]
    machine = platform.machine(), _processor(), os.environ.get("XLA_FLAGS")
    return hashlib.sha256(repr((versions, machine)).encode()).digest()


@functools.cache
def _usable(path: Path) -> Path | None:
    """Creates the folder. Returns None if that fails, or if other users can write to it."""
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        warn(
            f"{path}: others can write to this folder, so no compiled code is kept there. Make it "
            f"private (chmod 700), or set {FOLDER_VARIABLE} to another folder."
        )
        return None
    return path


def folder() -> Path | None:
    """The folder of compiled code, or None if the cache is turned off or cannot be used."""
    chosen, jaxs = os.environ.get(FOLDER_VARIABLE), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen is not None and chosen.strip().lower() in ("", "0", "off", "false", "none"):
        return None
    parent = chosen or (
        jaxs if jaxs and "://" not in jaxs else platformdirs.user_cache_dir("qisweep")
    )
    return _usable(Path(parent).expanduser().absolute() / "compiled")


def _trim(kept: Path) -> None:
    """Removes the entries that were used longest ago, and any that a killed process left."""
    entries = []
    for path in kept.iterdir():
        if {CODE, LINK} & set(path.suffixes):
            with contextlib.suppress(OSError):
                status = path.stat()
                entries.append((status.st_mtime, status.st_size, path))
    room = MOST_BYTES
    for used, size, path in sorted(entries, reverse=True):
        is_abandoned = path.suffix == _UNFINISHED and time.time() - used > _LONGEST_WRITE
        if is_abandoned or (room := room - size) < 0:
            path.unlink(missing_ok=True)


class Entry:
    """The file that holds one value, for one description and one device."""

    def __init__(self, kept: Path, ending: str, description: str, device: Any) -> None:
        runtime = device.platform, device.device_kind, device.id, device.client.platform_version
        self._key = hashlib.sha256(_installation() + repr((description, runtime)).encode()).digest()
        self._path = kept / (self._key.hex()[:40] + ending)

    def _checksum(self, body: bytes) -> bytes:
        return hashlib.sha256(self._key + body).digest()

    def read(self) -> Any:
        """The value, or None if the file is missing or damaged."""
        with contextlib.suppress(Exception):  # whatever is wrong, the value is made again
            stored = self._path.read_bytes()
            checksum, body = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if checksum == self._checksum(body):
                with contextlib.suppress(OSError):
                    self._path.touch()
                return pickle.loads(body)
        return None

    def write(self, value: Any) -> None:
        """Stores the value if it can, in one step, so that no reader sees a part of it."""
        with contextlib.suppress(Exception):  # a disk can be full, and some values do not pickle
            body, kept = pickle.dumps(value), self._path.parent
            handle, name = tempfile.mkstemp(self._path.suffix + _UNFINISHED, dir=kept)
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(self._checksum(body) + body)
                Path(name).replace(self._path)
            finally:
                Path(name).unlink(missing_ok=True)
            _trim(kept)
