"""A sweep from wherever it is kept: a sweep file, a mapping, or an earlier result."""

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from .._errors import InputError, quoted
from ..spec import Sweep, build_sweep, read_document
from ..spec.sweep import Kind
from ..spec.text import readable
from ..store.signature import is_netcdf

Source = str | PathLike[str] | Mapping[Any, Any]


def is_sweep_file(path: Path) -> bool:
    """Whether a file holds settings and not time tags, even if they have mistakes."""
    with readable(path):
        if path.suffix.lower() == ".toml" or is_netcdf(path):
            return True
        with path.open("rb") as file:
            head = file.read(1 << 16).replace(b"\0", b"").lower()
    return (
        re.search(rb"(?m)^\W*(parameters|ranging|tags|model)\s*(\]|\.\w|= *\{)", head) is not None
    )


@contextmanager
def opened(
    source: Source, kind: Kind | None = None, functions: Any = None
) -> Iterator[tuple[Sweep, Any]]:
    """The sweep, and the result that it repeats, if any. Without a `kind`, its tables tell."""
    if "xarray" in sys.modules and isinstance(source, sys.modules["xarray"].Dataset):
        yield _repeating(source, None, kind, functions), source
    elif isinstance(source, Mapping):
        yield build_sweep(source, None, kind, functions=functions), None
    elif not isinstance(source, str | PathLike):
        raise InputError(
            f"{quoted(source)} is no sweep. Give a path, a dict of tables or a result."
        )
    elif _is_stored(path := Path(source).expanduser()):
        from ..store.reading import load

        with load(path) as result:
            # A result may be replaced by its own repeat, so it is not among the protected inputs.
            yield replace(_repeating(result, path, kind, functions), files=()), result
    else:
        yield build_sweep(read_document(path), path, kind, functions=functions), None


def read_sweep(source: Source, kind: Kind | None = None, functions: Any = None) -> Sweep:
    with opened(source, kind, functions) as (sweep, _):
        return sweep


def _is_stored(path: Path) -> bool:
    with readable(path):
        return is_netcdf(path)


def _repeating(result: Any, path: Path | None, kind: Kind | None, functions: Any) -> Sweep:
    from .repeating.sweep import sweep_of  # which imports xarray

    return sweep_of(result, path, kind, functions)
