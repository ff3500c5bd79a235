"""Paints the explorer's picture. A map keeps its axes between pictures, which makes it quick."""

import io
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image
from scipy import ndimage

from ..._numbers import number
from ...store.selection import problem
from .. import _style
from .._curves import curves
from .._data import approximation_fails
from .._fitting import fit_labels, wrapped
from .._maps import GAPS
from .._scales import Colouring, is_flat, set_scale
from .view import View

_INCHES, _DPI = (6.6, 4.7), 100
_MAP, _BAR = (0.12, 0.18, 0.68, 0.78), (0.83, 0.18, 0.03, 0.78)
_DOTS_APART = 4  # points of the grid


def _marks(fails: np.ndarray) -> np.ndarray:
    """Dots inside a region, and all of its edge, so that no band is too thin to be seen."""
    marks = fails & ~ndimage.binary_erosion(fails, border_value=1)
    dots = np.s_[::_DOTS_APART, ::_DOTS_APART]
    marks[dots] |= fails[dots]
    return marks


def _distinct(levels: np.ndarray) -> list[str]:
    """With as many digits as tell them apart."""
    each = ([number(level, digits) for level in levels] for digits in range(4, 18))
    return next(labels for labels in each if len(set(labels)) == len(set(levels)))


class Painter:
    def __init__(self) -> None:
        self._figure = Figure(figsize=_INCHES, dpi=_DPI)
        self._canvas = FigureCanvasAgg(self._figure)
        self._layout: tuple[Any, ...] = ()  # what the map's axes were drawn for

    def _lay_out(self, result: xr.Dataset, view: View) -> None:
        """Draws all that stays, and keeps its pixels."""
        self._figure.clear()
        ax = self._figure.add_axes(_MAP)
        for which, name in zip("xy", view.axes, strict=True):
            span, axis = view.span(name), result[name]
            ends = xr.DataArray([span.start, span.low, span.high], name=name, attrs=axis.attrs)
            shown = _style.converted(ends, _style.axis_unit(axis))
            # On a scale with another zero, as in °C, even steps in the logarithm are even no more.
            if span.scale == "linear" or math.isclose(shown[2] / shown[1], span.high / span.low):
                ends = shown
            set_scale(ax, which, span.scale, ends.values)
            ax.set(**{f"{which}lim": ends.values[[0, 2]], f"{which}label": _style.label(ends)})
        keys = [Patch(color=colour, label=word) for word, (_, colour) in GAPS.items()]
        keys.append(_style.hatch_key(_style.DOTS))
        self._figure.legend(
            handles=keys, loc="lower center", ncols=4, frameon=False, fontsize="small"
        )
        self._figure.text(
            0.965,
            0.57,
            wrapped(_style.label(result[view.output]), _INCHES[1] * _BAR[3]),
            rotation=90,
            ha="center",
            va="center",
        )
        fit_labels(ax)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)
        whole: dict[str, Any] = {"extent": (0, 1, 0, 1), "origin": "lower", "aspect": "auto"}
        self._map, self._bar = (
            self._figure.add_axes(place, xticks=[], yticks=[]).imshow(
                np.zeros((1, 1, 4)), interpolation="nearest", **whole
            )
            for place in (_MAP, _BAR)
        )

    def _draw_map(self, result: xr.Dataset, view: View) -> None:
        """The grid is even on the axes' scales, so it can be drawn as an image."""
        values = result[view.output].transpose(*reversed(view.axes)).values.astype(float)
        if not np.isfinite(values).any():
            raise problem(result, f"{view.output} is inf or NaN everywhere here.")
        layout = view.output, *((name, view.span(name), view.units.get(name)) for name in view.axes)
        if layout != self._layout:
            self._lay_out(result, view)
            self._layout = layout
        if meanings := _style.flag_meanings(result[view.output]):
            edges, labels = np.array([-0.5, 0.5, 1.5]), list(meanings.values())
            places = np.array([0.25, 0.75])
        elif is_flat(values):
            edges, places = np.array([-np.inf, np.inf]), np.array([0.5])
            labels = [f"{values[np.isfinite(values)][0]:.4g}\nat all\npoints"]
        else:
            edges = Colouring.of(values).levels
            labels, places = _distinct(edges), np.linspace(0, 1, edges.size)
        shades = colormaps["viridis"](np.linspace(0.05, 0.95, edges.size - 1))
        picture = shades[edges[1:-1].searchsorted(values)]
        for test, colour in GAPS.values():
            picture[test(values)] = colors.to_rgba(colour)
        if (fails := approximation_fails(result, [view.output])) is not None:
            where = _marks(fails.transpose(*reversed(view.axes)).values)
            picture[where] = colors.to_rgba(_style.DOTS["edgecolor"])
        self._canvas.restore_region(self._background)
        for image, pixels in ((self._map, picture), (self._bar, shades[:, None])):
            image.set_data((255 * pixels).astype(np.uint8))
            self._figure.draw_artist(image)
        for place, label in zip(places, labels, strict=True):
            text = self._figure.text(
                _BAR[0] + _BAR[2] + 0.008,
                _BAR[1] + _BAR[3] * place,
                label,
                va="center",
                fontsize="small",
            )
            self._figure.draw_artist(text)
            text.remove()

    def _draw_curves(self, result: xr.Dataset, view: View) -> None:
        self._figure.clear()
        self._layout = ()
        ax = self._figure.add_axes((0.13, 0.12, 0.84, 0.84))
        curves(result, view.output, ax=ax, x=view.axes[0], xscale=view.span(view.axes[0]).scale)
        ax.minorticks_off()  # most of a picture's time would go on them
        self._canvas.draw()

    def png(self, result: xr.Dataset, view: View) -> bytes:
        (self._draw_map if len(view.axes) == 2 else self._draw_curves)(result, view)
        file = io.BytesIO()
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())).save(file, "png", compress_level=1)
        return file.getvalue()
