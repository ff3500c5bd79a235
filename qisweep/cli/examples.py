"""The example sweeps that `qisweep init` writes."""

from pathlib import Path

from .._errors import InputError, quoted
from ..spec.text import canonical
from ..store.destination import Destination

_PACKAGE = Path(__file__).parent.parent


def examples() -> dict[str, Path]:
    """There is one copy: sweeps/ in a checkout, which a wheel carries as qisweep/examples/."""
    packaged = _PACKAGE / "examples"
    folder = packaged if packaged.is_dir() else _PACKAGE.parent / "sweeps"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def write_example(name: str, path: Path | None, force: bool) -> tuple[Path, list[str]]:
    """Returns the file written, and the other examples' names."""
    known, name = examples(), canonical(name).removesuffix(".toml")
    if name not in known:
        raise InputError(f"{quoted(name)} is not an example. Use one of: {', '.join(known)}.")
    text, path = known.pop(name).read_bytes(), path or Path(f"{name}.toml")
    destination = Destination(path, lambda existing: existing.read_bytes() == text, force)
    destination.write(lambda file: file.write_bytes(text))
    return path, list(known)
