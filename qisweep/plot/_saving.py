"""Saves a figure safely, in a form fit for a paper."""

from pathlib import Path

from matplotlib.figure import Figure

from .._errors import InputError
from ..store.destination import Destination

_MARK = "qisweep figure"
_METADATA = {
    ".png": {"Software": _MARK},
    ".pdf": {"Creator": _MARK, "CreationDate": None},
    ".svg": {"Creator": _MARK, "Date": None},
}


def _is_ours(path: Path) -> bool:
    return path.stat().st_size < 1e8 and _MARK.encode() in path.read_bytes()


def figure_destination(path: Path, force: bool, *inputs: Path) -> Destination:
    if path.suffix.lower() not in _METADATA:
        raise InputError(
            f"{path}: a figure is saved as .png, .pdf or .svg. Use one of those endings."
        )
    destination = Destination(path, _is_ours, force, inputs)
    destination.check()
    return destination


def save(figure: Figure, destination: Destination) -> None:
    suffix = destination.path.suffix.lower()
    destination.write(
        lambda path: figure.savefig(path, format=suffix[1:], dpi=200, metadata=_METADATA[suffix])
    )
