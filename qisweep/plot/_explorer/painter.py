"""Paints the explorer's picture, quickly enough to follow a slider.

Most of the time that matplotlib takes for a map goes on its axes and its contours. So the axes are
drawn once and kept as pixels, and each new map is painted over them as an image.
"""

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
from ...spec.given_units import given_unit
from .. import _style
from .._axis_labels import fit_labels, wrapped
from .._curves import curves
from .._data import approximation_fails, require_finite
from .._maps import GAPS
from .._scales import Colouring, is_flat, set_scale
from .view import View

_INCHES, _DPI = (6.6, 4.7), 100
# The left, bottom, width and height of the map and its colour bar, as shares of the figure.
_MAP, _BAR = (0.12, 0.18, 0.68, 0.78), (0.83, 0.18, 0.03, 0.78)
_DOTS_APART = 4  # points of the grid


def _marks(fails: np.ndarray) -> np.ndarray:
    """The pixels that mark where an approximation fails: dots inside, and the whole edge.

    The edge is drawn so that a band that is thinner than the dots' spacing still shows.
    """
    marks = fails & ~ndimage.binary_erosion(fails, border_value=1)
    dots = np.s_[::_DOTS_APART, ::_DOTS_APART]
    marks[dots] |= fails[dots]
    return marks


class Painter:
    """Draws each view on one figure that it keeps."""

    def __init__(self) -> None:
        self._figure = Figure(figsize=_INCHES, dpi=_DPI)
        self._canvas = FigureCanvasAgg(self._figure)
        self._layout: tuple[Any, ...] = ()  # what the map's axes were drawn for

    def _lay_out(self, result: xr.Dataset, view: View) -> None:
        """Draw the map's axes, labels and legend, and keep their pixels as the background."""
        self._figure.clear()
        ax = self._figure.add_axes(_MAP)
        for which, name in zip("xy", view.axes, strict=True):
            span, axis = view.span(name), result[name]
            ends = xr.DataArray([span.start, span.low, span.high], name=name, attrs=axis.attrs)
            shown = _style.converted(ends, given_unit(axis.attrs))
            # A unit with another zero, such as °C, would make logarithmic steps uneven: keep SI.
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
        """Paint a pixel for each point, which works because they are evenly spaced on the axes."""
        values = result[view.output].transpose(*reversed(view.axes)).values.astype(float)
        require_finite(result, view.output, values)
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
            colouring = Colouring.of(values)
            edges, places = colouring.levels, np.linspace(0, 1, colouring.levels.size)
            labels = [number(level, colouring.digits) for level in edges]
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
        """The picture of a view's result, as the bytes of a PNG file."""
        (self._draw_map if len(view.axes) == 2 else self._draw_curves)(result, view)
        file = io.BytesIO()
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())).save(file, "png", compress_level=1)
        return file.getvalue()
