"""Ranks the parameters by how much they matter at one regime."""

import xarray as xr
from matplotlib.axes import Axes

from ..quantities import OUTPUTS, PARAMETERS, as_sensitivity
from ..store.selection import problem
from . import _captions, _style
from ._data import for_drawing, given_parameters, recomputed


def stored_sensitivities(result: xr.Dataset) -> dict[str, list[str]]:
    """For each output, the parameters that the result has its sensitivity to."""
    found: dict[str, list[str]] = {}
    for name in result.data_vars:
        if asked := as_sensitivity(str(name)):
            found.setdefault(asked.output, []).append(asked.parameter)
    return found


def _label(parameter: str) -> str:
    meaning = PARAMETERS[parameter].meaning.capitalize() if parameter in PARAMETERS else ""
    return f"{meaning} {_style.symbol(parameter)}".strip()


def values(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A single point's variables, as a table: all that can be drawn without its sweep."""
    ax = _captions.axes(ax, result)
    rows = [
        [
            _style.label(variable),
            _style.flag_meanings(variable).get(variable.item()) or _style.number(float(variable)),
        ]
        for name, variable in result.items()
        if name != "status" or len(result) == 1
    ]
    ax.table(rows, loc="center", cellLoc="left", edges="horizontal", colWidths=[0.75, 0.25])
    ax.set_axis_off()
    return ax


def sensitivities(result: xr.Dataset, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Bars of dlog(output)/dlog(parameter) at a single point, the largest on top.

    The result's own sensitivities are drawn. If it has none of this output, they are computed for
    every parameter that it was given.

    Examples:
        >>> import qisweep
        >>> point = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=0.01)
        >>> qisweep.plot.sensitivities(point).get_yticklabels()[-1].get_text()
        'Returned fraction $\\\\xi$'
    """
    result = for_drawing(result, 0, 0)
    stored = stored_sensitivities(result)
    output = output or next(iter(stored), "shots_qi")
    if output not in OUTPUTS and output not in stored:
        raise problem(result, f"{output!r} is not an output. Run `qisweep list` for the names.")
    names = {
        p: f"dlog_{output}_dlog_{p}" for p in stored.get(output) or given_parameters(result, output)
    }
    found = result if output in stored else recomputed(result, list(names.values()))
    ranked = sorted(((float(found[name]), p) for p, name in names.items()), key=lambda v: abs(v[0]))
    slopes = [slope for slope, _ in ranked]
    labels = [_label(parameter) for _, parameter in ranked]
    ax = _captions.axes(ax, result)
    bars = ax.barh(labels, slopes, color=[_style.COLOURS["ci" if s > 0 else "qi"] for s in slopes])
    ax.bar_label(
        bars, [f"{slope:+.3g}".replace("-", "−") for slope in slopes], padding=3, fontsize="small"
    )
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    ax.set_xlabel(f"% change in {_style.symbol(output)} for a 1% rise in the parameter")
    return ax
