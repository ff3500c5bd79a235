"""Saves a figure for `qisweep plot`, without replacing any file that is not one of its figures."""

from pathlib import Path

from matplotlib.figure import Figure

from .._errors import InputError
from ..store.destination import Destination

_MARK = "qisweep figure"
# Each file is marked as ours, and has no date, so that drawing it again gives the same bytes.
_METADATA = {
    ".png": {"Software": _MARK},
    ".pdf": {"Creator": _MARK, "CreationDate": None},
    ".svg": {"Creator": _MARK, "Date": None},
}


def _is_ours(path: Path) -> bool:
    return path.stat().st_size < 1e8 and _MARK.encode() in path.read_bytes()


def figure_destination(path: Path, force: bool, *inputs: Path) -> Destination:
    """Check that a figure can be saved at this path, before it is drawn."""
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
