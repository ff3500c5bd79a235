"""The figure of one optimisation: its objective against a free parameter."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._hints import suggestion
from ..quantities import PARAMETERS
from ..spec.sweep import Limits
from ..store.record import Record
from ..store.selection import problem
from . import _captions, _style
from ._curves import hatch_spans
from ._data import approximation_fails, for_drawing, recomputed
from ._scales import set_scale, spans_decades

_POINTS = 256
_INFEASIBLE: dict[str, Any] = {"facecolor": _style.ABSENT, "alpha": 0.12, "linewidth": 0}


def free_parameters(result: xr.Dataset) -> list[str]:
    """The free parameters along which the objective can be computed again.

    There are none if the problem used the user's own functions, since a result does not hold those.
    """
    record = Record.of(result).whole()
    free = [each.name for each in record.free]
    return [] if record.own.needs or not set(free) <= set(result) else free


def _along(low: float, high: float) -> np.ndarray:
    """The values at which to scan a free parameter: logarithmic, unless it may be negative."""
    if low == 0:  # as the optimiser searches it
        return np.append(0, np.geomspace(1e-6 * high, high, _POINTS - 1))
    return (np.geomspace if low > 0 else np.linspace)(low, high, _POINTS)


def _broken(scan: xr.Dataset, constraints: dict[str, Limits], along: str) -> np.ndarray:
    """Where along the scan a constraint is broken, or an output has no value."""
    is_met = xr.ones_like(scan[along], bool) & (scan.status == 0)
    for name, low, high in constraints.values():
        is_met &= (scan[name] >= low) & (scan[name] <= high)
    return ~is_met.values


def optimum(result: xr.Dataset, free: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw an optimisation's objective against one free parameter, with the others at their best.

    It marks the optimum, the bounds, and where a constraint is broken. If the objective is itself a
    free parameter, the first constrained output is drawn instead, with its limit. Both axes are in
    SI units.

    Args:
        result: A result of `optimise` with a single point, and with none of your own functions.
        free: The name of the free parameter. By default it is the first.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> best = qisweep.optimise({
        ...     "parameters": {"n_background": 0.05, "xi": 0.01},
        ...     "optimise": {"minimise": "n_signal", "free": {"n_signal": [1e-4, 1]},
        ...                  "constraints": {"shots_qi": {"max": 1e6}}}})
        >>> [text.get_text() for text in qisweep.plot.optimum(best).get_legend().texts[1:]]
        ['Bounds', 'Limit', 'Infeasible']
    """
    record = Record.of(for_drawing(result, 0, 0)).in_si_units()
    result, design = record.result, record.optimisation
    if not (design and (names := free_parameters(result))):
        raise problem(
            result,
            "this figure needs a result of optimise that uses none of your own functions. For any "
            "other result, use auto.",
        )
    if (free := free or names[0]) not in names:
        raise problem(result, f"{free!r} is not a free parameter. {suggestion(free, names)}")
    ends = {each.name: (each.low, each.high) for each in design.free}
    bounds, constraints = ends[free], {each.name: each for each in record.constraints}
    drawn = design.objective
    smooth = [name for name in constraints if not name.startswith("gaussian_valid")]
    drawn = smooth[0] if drawn in names and smooth else drawn
    middles = {name: _along(*ends[name])[_POINTS // 2] for name in names}
    others = {name: float(result[name].fillna(middles[name])) for name in names}
    outputs = [name for name in dict.fromkeys([drawn, *constraints]) if name not in names]
    scan = recomputed(result, outputs or ["p_absent"], **others | {free: _along(*bounds)})

    ax, x = _captions.axes(ax, result, [drawn]), scan[free].values
    y = scan[drawn].broadcast_like(scan[free]).values
    ax.plot(x, y, color=_style.COLOURS["qi"])
    ax.update_datalim(np.column_stack([x, x]), updatey=False)  # also where there is no value
    set_scale(ax, "x", "log" if bounds[0] >= 0 and bounds[1] > 5 * bounds[0] else "linear", x)
    set_scale(ax, "y", "log" if spans_decades(y, 20) else "linear", y)
    ax.set(xlabel=_style.label(scan[free]), ylabel=_style.label(scan[drawn]))
    ax.grid(alpha=0.3)
    keys: list[Any] = []
    if result.feasible:
        place = ", ".join(_style.value_label(result[n]) for n in dict.fromkeys([free, drawn]))
        word = "Optimum" if result.converged else "Best found, not converged"
        star: dict[str, Any] = {"marker": "*", "markersize": 12, "color": "0.1", "linestyle": ""}
        keys += ax.plot(result[free], result[drawn], label=f"{word}: {place}", zorder=5, **star)
    edge: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 0.9}
    for bound in bounds:
        ax.axvline(bound, **edge)
    keys.append(Line2D([], [], label="Bounds", **edge))
    limits = [
        ax.axhline(limit, color=_style.ABSENT, linestyle=":", label="Limit")
        for name, *both in constraints.values()
        for limit in both
        if name == drawn and np.isfinite(limit)
    ]
    keys += limits[:1]
    if (broken := _broken(scan, constraints, free)).any():
        hatch_spans(ax, x, broken, **_INFEASIBLE)
        keys.append(Patch(label="Infeasible", **_INFEASIBLE))
    if drawn not in PARAMETERS and (fails := approximation_fails(scan, [drawn])) is not None:
        hatch_spans(ax, x, fails.values, **_style.HATCH)
        keys.append(_style.hatch_key(_style.HATCH))
    ax.legend(handles=keys, fontsize="small")
    return ax
