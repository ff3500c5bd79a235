"""The notebook widget: a picture of a sweep, with a slider for each parameter."""

from typing import TYPE_CHECKING, Any

from ..._errors import InputError
from ...running.sources import Source, read_sweep
from .view import View

if TYPE_CHECKING:
    from .controls import Explorer


def explore(source: Source, *, functions: Any = None) -> "Explorer":
    """Make a notebook widget that recomputes a map or curves as you move a slider.

    Menus choose the output, the axes and the model, and every other parameter has a slider. Make
    the widget the last line of a cell to show it. It needs the extra `qisweep[notebooks]`.

    Args:
        source: A sweep file, its tables as a dict, or a result. The view starts from its values. A
            bare number in it is in SI units, and text such as "3 km" carries its own.
        functions: Your own functions, as for `qisweep.run`.

    Returns:
        The widget. Its `dataset` holds the values that are shown, in SI units. Its `sweep_file()`
        returns the view as the text of a sweep file, and its `save(path)` writes that. Its dict
        `controls` has the menus and the sliders, in SI units, and its dict `entries` has a box for
        each parameter, which takes text such as "2 pW".

    Examples:
        >>> import qisweep
        >>> link = {"n_signal": 0.02, "n_background": 0.05, "distance": ["3 m", "6 m"]}
        >>> explorer = qisweep.plot.explore({"parameters": link})
        >>> explorer.entries["n_signal"].value = "0.1"
        >>> float(explorer.dataset.n_signal)
        0.1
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
