"""The notebook widget: a picture of a sweep, with a slider for each parameter."""

from typing import TYPE_CHECKING, Any

from ..._errors import InputError
from ...running.sources import Source, read_sweep
from .view import View

if TYPE_CHECKING:
    from .controls import Explorer


def explore(source: Source, *, functions: Any = None) -> "Explorer":
    """A map or curves with a slider for each other parameter, recomputed as it moves.

    Make it the last line of a notebook's cell. Its `sweep_file()` returns the current view as the
    text of a sweep file, and its `dataset` has the values. It needs the notebooks extra.

    Args:
        source: A sweep file, its tables as a dict, or a result.
        functions: Your own functions, as for `qisweep.run`.
    """
    try:
        from .controls import Explorer
    except ImportError as error:
        if error.name != "ipywidgets":
            raise
        raise InputError(
            "explore: needs the notebooks extra, qisweep[notebooks] (in a clone: pip install "
            '".[notebooks]").'
        ) from None
    return Explorer(View.of(read_sweep(source, functions=functions)))
