"""Figures of a single point: its sensitivities, or a table of its values."""

import math

import xarray as xr
from matplotlib.axes import Axes

from .._hints import capital
from ..quantities import FLAGS, OUTPUTS, PARAMETERS, as_sensitivity
from ..store.selection import problem
from . import _captions, _style
from ._data import for_drawing, for_one_regime, given_parameters, recomputed
from ._marks import gap_label

_DIAGNOSES = {"status", FLAGS}


def stored_sensitivities(result: xr.Dataset) -> dict[str, list[str]]:
    """For each output, the parameters that the result has its sensitivity to."""
    found: dict[str, list[str]] = {}
    for name in result.data_vars:
        if asked := as_sensitivity(str(name)):
            found.setdefault(asked.output, []).append(asked.parameter)
    return found


def _label(parameter: str) -> str:
    meaning = capital(PARAMETERS[parameter].meaning) if parameter in PARAMETERS else ""
    return f"{meaning} {_style.symbol(parameter)}".strip()


def _slope_text(slope: float) -> str:
    return f"{slope:+.3g}".replace("-", "−") if math.isfinite(slope) else "no value"


def values(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """List a single point's variables in a table, for a point that has no other figure."""
    ax = _captions.axes(ax, result, [str(name) for name in result if name not in _DIAGNOSES])
    rows = [
        [
            _style.label(variable),
            _style.flag_meanings(variable).get(variable.item()) or _style.number(float(variable)),
        ]
        for name, variable in result.items()
        if name not in _DIAGNOSES or result.data_vars.keys() <= _DIAGNOSES
    ]
    ax.table(rows, loc="center", cellLoc="left", edges="horizontal", colWidths=[0.75, 0.25])
    ax.set_axis_off()
    return ax


def sensitivities(result: xr.Dataset, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a bar for an output's sensitivity to each parameter, with the largest on top.

    The sensitivity is d ln(output) / d ln(parameter). It has no unit, and is the percentage by
    which the output changes when the parameter rises by 1%. If the result holds sensitivities of
    this output, those are drawn. Otherwise they are computed for every continuous parameter that it
    was given.

    Args:
        result: A result with a single point. Use `sel` to pick one from a sweep.
        output: The name of the output. By default it is the first whose sensitivities the result
            holds, or else `shots_qi`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        The shots that a weak return needs go nearly as 1/ξ²:

        >>> import qisweep
        >>> point = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=0.01)
        >>> ax = qisweep.plot.sensitivities(point)
        >>> print(ax.get_yticklabels()[-1].get_text(), ax.texts[-1].get_text())
        Returned fraction $\\xi$ −1.92
    """
    result = for_drawing(result, 0, 0)
    stored = stored_sensitivities(result)
    output = output or next(iter(stored), "shots_qi")
    result = result if output in stored else for_one_regime(result)
    if output not in OUTPUTS and output not in stored:
        raise problem(result, f"{output!r} is not an output. Run `qisweep list` for the names.")
    if output not in stored and not OUTPUTS[output].differentiable:
        raise problem(result, f"{output} is not smooth, so it has no sensitivities. Name another.")
    names = {
        p: f"dlog_{output}_dlog_{p}" for p in stored.get(output) or given_parameters(result, output)
    }
    found = result if output in stored else recomputed(result, list(names.values()))
    slopes = {parameter: float(found[name]) for parameter, name in names.items()}
    lengths = {p: slope if math.isfinite(slope) else 0.0 for p, slope in slopes.items()}
    ranked = sorted(lengths, key=lambda parameter: abs(lengths[parameter]))
    ax = _captions.axes(ax, result, [output])
    colours = [_style.COLOURS["ci" if lengths[p] > 0 else "qi"] for p in ranked]
    bars = ax.barh(list(map(_label, ranked)), [lengths[p] for p in ranked], color=colours)
    ax.bar_label(bars, [_slope_text(slopes[p]) for p in ranked], padding=3, fontsize="small")
    if not all(map(math.isfinite, slopes.values())):
        ax.set_title(gap_label("No value", found, xr.DataArray(True)), fontsize="medium")
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    ax.set_xlabel(f"% change in {_style.symbol(output)} for a 1% rise in the parameter")
    return ax
