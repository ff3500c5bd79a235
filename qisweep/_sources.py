"""A sweep from wherever it is kept: a sweep file, a mapping, or an earlier result."""

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ._errors import InputError, Problems, quoted
from .spec import Sweep, build_sweep, read_document
from .spec.functions import read_functions
from .spec.sweep import Kind
from .spec.text import readable
from .store.signature import is_netcdf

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
        yield _stored(source, None, kind, functions), source
    elif isinstance(source, Mapping):
        yield build_sweep(source, None, kind, functions=functions), None
    elif not isinstance(source, str | PathLike):
        raise InputError(
            f"{quoted(source)} is no sweep. Give a path, a dict of tables or a result."
        )
    elif _is_stored(path := Path(source).expanduser()):
        from .store.reading import load

        with load(path) as result:
            # A result may be replaced by its own repeat, so it is not among the protected inputs.
            yield replace(_stored(result, path, kind, functions), files=()), result
    else:
        yield build_sweep(read_document(path), path, kind, functions=functions), None


def read_sweep(source: Source, kind: Kind | None = None, functions: Any = None) -> Sweep:
    with opened(source, kind, functions) as (sweep, _):
        return sweep


def _is_stored(path: Path) -> bool:
    with readable(path):
        return is_netcdf(path)


def _stored(result: Any, path: Path | None, kind: Kind | None, functions: Any) -> Sweep:
    from ._provenance import require_true_choices
    from .store.repeating import own_functions, require_explained, stored_tables

    if kind is None and result.attrs.get("kind") == "locate":
        kind = "locate"
    tables = stored_tables(result)
    problems = Problems(str(path or "the dataset"))
    given = read_functions(functions, (), problems)
    if lacking := [name for name in own_functions(result) if name not in given]:
        problems.add(
            "",
            f"was computed with your own {', '.join(lacking)}. To repeat it, give those functions "
            "with --with FILE.py (functions= in Python).",
        )
    problems.raise_any()
    sweep = build_sweep(tables, path, kind, functions=given)
    if sweep.kind != "locate":
        require_explained(result, tables)
    require_true_choices(result)
    return replace(sweep, precision=str(result.attrs.get("precision", sweep.precision)))
