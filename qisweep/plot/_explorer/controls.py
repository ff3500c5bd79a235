"""The explorer's controls. This imports ipywidgets."""

import html
import math
import warnings
from typing import Any

import ipywidgets as widgets
import xarray as xr

from ..._errors import InputError, SweepWarning
from ...model.choices import CHOICES
from .painter import Painter
from .view import View

_NO_AXIS = "none (curves)"
_LABELS = {"description_width": "140px"}
_STEPS = 200


def _slider(view: View, name: str) -> widgets.Widget:
    """It acts when it is let go, so that no queue of old positions builds up."""
    span, quantity = view.spans[name], view.sweep.catalogue.parameters[name]
    unit = "" if quantity.unit == "1" else f" ({quantity.unit})"
    common: dict[str, Any] = {
        "description": name + unit,
        "tooltip": quantity.meaning,
        "style": _LABELS,
    }
    common |= {"continuous_update": False, "layout": {"width": "380px"}}
    if quantity.domain.whole:
        return widgets.IntSlider(view.values[name], min=span.low, max=span.high, **common)
    is_log = span.scale == "log"
    low, high = (math.log10(end) if is_log else end for end in (span.low, span.high))
    kind = widgets.FloatLogSlider if is_log else widgets.FloatSlider
    step = (high - low) / _STEPS
    return kind(view.values[name], min=low, max=high, step=step, readout_format=".3g", **common)


class Explorer(widgets.HBox):
    """A picture, and the controls that recompute it.

    Attributes:
        dataset: What the picture shows.
        controls: The widgets, by name: `output`, `x`, `y`, each model choice and each parameter.
            Those that cannot change the picture are hidden.
    """

    def __init__(self, view: View) -> None:
        self._view, self._painter = view, Painter()
        self.dataset = xr.Dataset()
        names, (x, y, *_) = list(view.values), (*view.axes, _NO_AXIS)
        menus = {
            "output": (list(view.outputs()), view.output),
            "x": (names, x),
            "y": ([_NO_AXIS, *names], y),
        }
        menus |= {name: (list(options), view.choices[name]) for name, options in CHOICES.items()}
        self._menus = {
            name: widgets.Dropdown(options=options, value=value, description=name, style=_LABELS)
            for name, (options, value) in menus.items()
        }
        self._sliders = {name: _slider(view, name) for name in names}
        self.controls = self._menus | self._sliders
        for control in (*self._menus.values(), *self._sliders.values()):
            control.observe(self._changed, "value")
        self._picture, self._message = widgets.Image(format="png"), widgets.HTML()
        self._text = widgets.Textarea(rows=12, layout={"width": "640px", "display": "none"})
        button = widgets.Button(description="Sweep file", tooltip="Show this view as a sweep file")
        button.on_click(lambda _: setattr(self._text.layout, "display", None))
        left = widgets.VBox([self._picture, self._message, self._text], layout={"width": "670px"})
        right = widgets.VBox([*self._menus.values(), *self._sliders.values(), button])
        super().__init__([left, right], layout={"flex_flow": "row wrap"})
        self._redraw()

    def sweep_file(self) -> str:
        """The current view, as the text of a sweep file."""
        return self._view.sweep_file()

    def _changed(self, change: Any) -> None:
        view, menus = self._view, {name: menu.value for name, menu in self._menus.items()}
        view.output, view.choices = menus["output"], {name: menus[name] for name in CHOICES}
        view.axes = [name for name in dict.fromkeys((menus["x"], menus["y"])) if name != _NO_AXIS]
        for name in (name for name, slider in self._sliders.items() if slider is change.owner):
            span = view.spans[name]
            view.values[name] = min(max(float(change.new), span.low), span.high)
        self._redraw()

    def _redraw(self) -> None:
        """A view that cannot be drawn gives a message, and no stale picture."""
        offered = self._view.acting() - set(self._view.axes)
        for name in (*CHOICES, *self._sliders):
            self.controls[name].layout.display = None if name in offered else "none"
        self._text.value = self.sweep_file()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SweepWarning)
            try:
                self.dataset = self._view.computed()
                self._picture.value = self._painter.png(self.dataset, self._view)
                notes, shown = (
                    [str(each.message) for each in caught if each.category is SweepWarning],
                    None,
                )
            except InputError as error:
                self.dataset, notes, shown = xr.Dataset(), list(error.problems), "none"
        self._picture.layout.display = shown
        self._message.value = "<br>".join(map(html.escape, notes))
