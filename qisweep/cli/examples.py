"""The example sweeps that `qisweep init` writes."""

import filecmp
import shutil
from functools import partial
from pathlib import Path

from .._errors import InputError, quoted
from .._hints import suggestion
from ..spec.text import canonical
from ..store.destination import Destination

_PACKAGE = Path(__file__).parent.parent


def examples() -> dict[str, Path]:
    """The examples by name. They are in sweeps/ in a checkout, and qisweep/examples/ in a wheel."""
    packaged = _PACKAGE / "examples"
    folder = packaged if packaged.is_dir() else _PACKAGE.parent / "sweeps"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def write_example(name: str, path: Path | None, force: bool) -> tuple[list[Path], list[str]]:
    """Copies an example, with any Python or CSV file that it needs.

    It returns the paths that it wrote, with the sweep file first, and the names of the other
    examples. Nothing is written if any of the files would replace a different one, unless `force`
    is true.
    """
    known, name = examples(), canonical(name).removesuffix(".toml")
    if name not in known:
        raise InputError(f"{quoted(name)} is not an example. {suggestion(name, list(known))}")
    example, path = known.pop(name), path or Path(f"{name}.toml")
    copies = {path: example}
    for companion in filter(Path.exists, map(example.with_suffix, (".py", ".csv"))):
        if path.name == companion.name:
            raise InputError(f"{path}: the example has another file of that name. Use {name}.toml.")
        copies[path.with_name(companion.name)] = companion
    destinations = {
        Destination(target, partial(filecmp.cmp, source, shallow=False), force): source
        for target, source in copies.items()
    }
    for destination in destinations:
        destination.check()
    for destination, source in destinations.items():
        destination.write(partial(shutil.copyfile, source))
    return list(copies), list(known)
