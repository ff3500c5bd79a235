"""Reads a sweep from wherever it is kept: a sweep file, a dict of tables, or an earlier result."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError, quoted, without_warnings
from ..spec import Sweep, build_sweep, read_document
from ..spec.changes import changed
from ..spec.functions import files_named
from ..spec.joint import is_dataset
from ..spec.sweep import Kind
from ..spec.text import SAMPLE_BYTES, open_text, readable
from ..store.signature import is_netcdf, is_zarr

# The start of one of a sweep file's tables: [ranging], ranging.key or ranging = {.
_TABLE = re.compile(r"(?im)^\W*(parameters|ranging|tags|model)\s*(\]|\.\w|= *\{)")


class Changed(NamedTuple):
    """A source, with values that take the place of its own, as those of `--set` do."""

    source: Any
    changes: Mapping[str, Any]


Source = str | PathLike[str] | Mapping[Any, Any] | Changed


def is_sweep_file(path: Path) -> bool:
    """Whether a file is meant as settings and not as time tags, even if it has mistakes."""
    with readable(path):
        if path.suffix.lower() == ".toml" or is_netcdf(path):
            return True
    # Whichever reader gets the file will report what is wrong with it, or with its encoding.
    with suppress(InputError), without_warnings(), open_text(path) as text:
        return _TABLE.search(text.read(SAMPLE_BYTES)) is not None
    return False


@contextmanager
def opened(
    source: Source, kind: Kind | None = None, functions: Any = None
) -> Iterator[tuple[Sweep, Any]]:
    """Give the sweep, and the earlier result whose values it should reproduce, if there is one.

    A result's file stays open until the end of the block. If anything but its outputs or its title
    is changed, the new values will differ, and so None is given in its place.
    """
    source, changes = source if isinstance(source, Changed) else (source, {})
    is_repeat = changes.keys() <= {"outputs", "title"}
    if is_dataset(source):
        yield _repeating(source, None, kind, functions, changes), source if is_repeat else None
    elif isinstance(source, Mapping):
        tables = changed(source, changes, "") if changes else source
        yield build_sweep(tables, None, kind, functions=functions), None
    elif not isinstance(source, str | PathLike):
        raise InputError(
            f"{quoted(source)} is not a sweep. Give a path, a dict of tables or a result."
        )
    elif _is_stored(path := Path(source).expanduser()):
        from ..store.reading import load

        with load(path) as result:
            # A result may be replaced by its own repeat, so it is not among the protected inputs.
            sweep = _repeating(result, path, kind, functions, changes)
            yield replace(sweep, files=tuple(files_named(functions))), result if is_repeat else None
    else:
        tables = read_document(path)
        tables = changed(tables, changes, str(path)) if changes else tables
        yield build_sweep(tables, path, kind, functions=functions), None


def read_sweep(source: Source, kind: Kind | None = None, functions: Any = None) -> Sweep:
    """The sweep in a source. Without a `kind` of job, its tables tell."""
    with opened(source, kind, functions) as (sweep, _):
        return sweep


def _is_stored(path: Path) -> bool:
    with readable(path):
        return is_zarr(path) or is_netcdf(path)


def _repeating(
    result: Any, path: Path | None, kind: Kind | None, functions: Any, changes: Mapping[str, Any]
) -> Sweep:
    from ..store.repeating.sweep import sweep_of  # These import xarray, which is slow.
    from .sweeping import quietly

    return sweep_of(result, path, kind, functions, changes, quietly)
