"""The folder in which the command keeps compiled code between runs."""

import contextlib
import importlib
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path

_ZSTD = b"\x28\xb5\x2f\xfd"
_COMPLAINT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([\w.]*)")


def use_cache() -> None:
    """Set through the environment, so that JAX is not imported and the user's own settings win."""
    import platformdirs

    with contextlib.suppress(OSError):
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            cache = platformdirs.user_cache_path("qisweep", ensure_exists=True)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    if (folder := os.environ.get("JAX_COMPILATION_CACHE_DIR")) and "://" not in folder:
        os.environ.setdefault("QISWEEP_TRACES", str(Path(folder) / "traces"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _decompressor(first_bytes: bytes) -> Callable[[bytes], bytes]:
    """JAX writes zstd if it finds a library for that, and zlib otherwise."""
    if first_bytes == _ZSTD:
        for library in ("compression.zstd", "zstandard"):
            with contextlib.suppress(ImportError):
                return importlib.import_module(library).decompress
    return zlib.decompress


def _is_whole(entry: Path) -> bool:
    stored = entry.read_bytes()
    try:
        return bool(_decompressor(stored[: len(_ZSTD)])(stored))
    except Exception:  # each library has an error of its own
        return False


def repaired(warning: str) -> bool:
    """Act on a warning of JAX's about the cache, and say whether it was one.

    JAX never replaces an entry, so one that a kill cut short would be compiled at every run. It
    warns before it compiles, and stores the code afterwards if the entry is gone by then.
    """
    if not (complaint := _COMPLAINT.match(warning)):
        return False
    folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR", ""))
    with contextlib.suppress(OSError):
        entries = list(folder.glob(f"{complaint[2]}-*-cache"))
        damaged = [entry for entry in entries if not _is_whole(entry)]
        for entry in damaged or (entries if complaint[1] == "reading" else []):
            entry.unlink(missing_ok=True)
    return True
