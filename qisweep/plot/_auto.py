"""Picks the figure that suits a result, and lays out its panels."""

from collections.abc import Callable, Mapping
from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError
from ..model.choices import PROTOCOLS
from ..quantities import OUTPUTS
from ..store.fitted import is_whole_fit
from ..store.record import Record
from ..store.selection import problem, select, variable_name
from . import _captions, _ranging
from ._axis_labels import fit_labels
from ._correlation import correlation, peak_history
from ._counts import draw_fit
from ._curves import curves, with_partner
from ._derived import as_dataset
from ._distributions import llv_distributions, roc
from ._figure import JournalFigure, journal_style
from ._grid import GridOptions, draw_grid, panels
from ._optimum import free_parameters, optimum
from ._scales import Levels
from ._sensitivity import sensitivities, stored_sensitivities, values

_Panel = Callable[..., Axes]  # draws one panel, given a result and `ax`


def _plain_curves(names: list[str], var: str) -> _Panel:
    """Curves of these variables, without the attributes that say how they were computed."""
    return lambda result, ax: curves(result[names].drop_attrs(deep=False), var, ax=ax)


def _ranging_figures(result: xr.Dataset, var: str | None) -> list[_Panel]:
    """The panels for a result of `locate` or `simulate`, or for one of its variables."""
    has_histogram, has_llv = "delay" in result.dims, "llv_qi" in result
    if var is None and has_histogram:
        found: list[_Panel] = [correlation, partial(correlation, zoom=True)]
        if "history" in result:
            found.append(peak_history)
        return found + (_llv_figures(result, None) if has_llv else [])
    if var == "history":
        return [peak_history]
    if var and has_histogram and not {"distance", "sample", "elapsed"} & set(result[var].dims):
        return [correlation]
    if var and not has_llv:
        return [_plain_curves([var], var)]
    return _llv_figures(result, var)


def _llv_figures(result: xr.Dataset, var: str | None) -> list[_Panel]:
    """The panels for the paper's protocol, which follows the LLV at each inspected distance."""
    if "sample" not in result.dims or (
        Record.of(result).kind == "locate" and "elapsed" not in result.dims
    ):
        raise problem(
            result,
            "the figures of rangefinding are drawn against time, so they need every sample. Fix "
            "only the distance.",
        )
    if var is None:
        if Record.of(result).kind == "locate":
            return [_ranging.llv_by_distance, _ranging.trajectories, _ranging.rolling_window]
        return [
            draw
            for protocol in PROTOCOLS
            for draw in (
                partial(_ranging.llv_by_distance, protocol=protocol),
                partial(_ranging.trajectories, var=f"running_mean_{protocol}"),
                partial(_ranging.p_correct, protocol=protocol),
            )
        ]
    stem, protocol = var.rpartition("_")[::2]
    if stem in ("llv_mean", "llv_std", "p_correct"):
        draw = _ranging.p_correct if stem == "p_correct" else _ranging.llv_by_distance
        return [partial(draw, protocol=protocol)]  # type: ignore[arg-type]
    if var == "rolling_llv_qi":
        return [_ranging.rolling_window]
    if result[var].dims == ("distance", "sample"):
        return [partial(_ranging.trajectories, var=var)]
    return [_plain_curves(with_partner(result, var), var)]


def _point_figures(result: xr.Dataset, var: str | None) -> list[_Panel]:
    """The panels for a single point.

    They show its optimum, its sensitivities, or its distributions. If the model cannot compute more
    about the point, as after a reduction or for a user's own output, its values are listed instead.
    """
    if not Record.of(result).has_regimes:
        return [lambda result, ax: values(result[[var]] if var else result, ax=ax)]
    if var is None and (free := free_parameters(result)):
        return [partial(optimum, free=name) for name in free]
    stored = stored_sensitivities(result)
    output = next((name for name in stored if f"{var}_".startswith(f"dlog_{name}_dlog")), var)
    is_known = (output or next(iter(stored), "")) in (*stored, *OUTPUTS)
    own = Record.of(result).own
    if not is_known and (var or own.needs.keys() - own.supplied):
        return [values]
    return [partial(sensitivities, output=output)] if var or stored else [llv_distributions, roc]


def _has_ranging_figures(result: xr.Dataset) -> bool:
    """Whether this is a rangefinding result that still has all that its own figures need.

    One that a user has reduced or thinned is drawn as any other grid.
    """
    kind = Record.of(result).kind
    if kind == "simulate":
        needed = {"object_present", "p_correct_qi", "p_correct_ci"}
        return "sample" in result.dims and needed <= set(result)
    has_traces = {"sample", "elapsed"} <= set(result.dims) or "delay" in result.dims
    return kind == "locate" and has_traces and "detected_distance" in result


def auto(
    result: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    at: Mapping[str, object] | None = None,
    figure: Figure | None = None,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    scale: str | None = None,
    levels: Levels = None,
    width: str | None = None,
) -> Figure:
    """Draw the figure that suits a result, as `qisweep plot` does.

    One dimension gives curves, two give a map or a family of curves, and a third gives panels. Any
    further dimension is fixed at its middle, as the title then says. A single point gives its
    optimum, its sensitivities, or its LLV distributions and ROC curves. The results of `fit`,
    `simulate` and `locate` have figures of their own.

    Args:
        result: A result, or anything made from one with xarray. Only what is drawn is read.
        var: The variable to draw. By default it is the first output that was asked for, and the
            `advantage` on a map of the default outputs.
        at: Values at which to fix dimensions, by name, in SI units or as text such as "3 km". The
            nearest stored value is used.
        figure: An empty figure to draw on, which keeps its size. By default a new one is made.
        x: The dimension along the horizontal axis.
        y: The dimension up the vertical axis, which makes the figure a map.
        hue: The dimension with a curve for each value.
        col: The dimension with a panel for each value.
        xscale: The scale of the horizontal axis, "linear" or "log". By default it is chosen to suit
            the values.
        yscale: The same for the vertical axis.
        scale: The same for the spacing of a map's contour levels, unless `levels` lists them.
        levels: A map's contour levels, in the unit that the variable is stored in, or the number of
            its bands.
        width: The width at which a new figure will be printed, as "column" (86 mm), "page" (178 mm)
            or a length such as "90 mm". Its type is then 7 points high.

    Returns:
        The matplotlib figure. Save it with its `savefig`.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.evaluate(n_signal=0.02, n_background=0.05, distance=["3 m", "6 m"])
        >>> figure = qisweep.plot.auto(ds, "advantage")
        >>> figure.axes[0].get_xlabel()
        'Distance $D$ (m)'
    """
    whole = as_dataset(result)
    for key, value, kind, fix in (
        ("var", var, str, "Give one name. qisweep.plot.curves takes a list of them."),
        ("at", at, Mapping, 'Give a dict, such as {"distance": "3 m"}.'),
        ("figure", figure, Figure, "Give a matplotlib Figure. The other functions take axes."),
    ):
        if not (value is None or isinstance(value, kind)):
            raise InputError(f"{key}: is of the type {type(value).__name__}. {fix}")
    options = GridOptions(x, y, hue, col, xscale, yscale, scale, levels)
    var = variable_name(whole, var) if var else None
    shown = select(whole, at or {})
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=JournalFigure, width=width)
    elif width is not None:
        raise InputError("width: is for a new figure. Leave out figure, or size it yourself.")
    with journal_style(figure):
        _draw(figure, whole, shown, var, options)
    return figure


def _draw(
    figure: Figure, whole: xr.Dataset, shown: xr.Dataset, var: str | None, options: GridOptions
) -> None:
    """Draw the panels and the captions. `shown` is the slice of `whole` that the user chose."""
    is_ranging = _has_ranging_figures(whole) and not (var and options != GridOptions())
    is_fit = is_whole_fit(shown) and not var
    if not (is_ranging or is_fit):
        shown = shown.squeeze()
    if is_fit:
        if options != GridOptions(x=options.x):
            raise problem(
                whole, "the figure of a fit takes only the option x. For others, name a variable."
            )
        draw_fit(figure, shown, options.x)
    elif not is_ranging and (shown[var].dims if var else any(v.dims for v in shown.values())):
        shown = draw_grid(figure, shown, var, options)
    elif options != GridOptions():
        raise problem(
            whole,
            "this figure takes no x, y, hue, col, scales or levels. Leave them out, or name a "
            "variable that has dimensions.",
        )
    else:
        drawers = (_ranging_figures if is_ranging else _point_figures)(shown, var)
        point = shown if is_ranging else shown.drop_dims(shown.dims)
        for draw, ax in zip(drawers, panels(figure, len(drawers)), strict=True):
            draw(point, ax=ax)
    sliced = [dim for dim in whole.dims if dim not in shown.dims and dim in shown.coords]
    _captions.add_captions(figure, shown, sliced)
    for ax in figure.axes:
        fit_labels(ax)
