"""The explorer's widgets. Only this module needs ipywidgets, which is optional."""

import html
import math
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import xarray as xr

from ..._errors import InputError, RunError
from ...model.choices import CHOICES
from ...store.destination import Destination
from ..notes import warnings_as_notes
from .painter import Painter
from .view import View

_NO_AXIS, _NO_HUE = "none (curves)", "none"
_LABELS = {"description_width": "145px"}
_STEPS = 200
_HEIGHT = "430px"  # of the controls, which scroll beside the picture


class _TakenError(InputError):
    """The file exists with other contents, so only the user may choose to replace it."""


class _Parameter(widgets.HBox):
    """A slider, and a box that shows its value with its unit and takes a typed one."""

    def __init__(
        self, view: View, name: str, changed: Callable[[Callable[[], None]], None]
    ) -> None:
        self._view, self._name, self._changed, self._is_following = view, name, changed, False
        quantity = view.sweep.catalogue.parameters[name]
        is_log = view.span(name).scale == "log"
        # It acts when it is let go, so that no queue of old positions builds up.
        self.slider = (widgets.FloatLogSlider if is_log else widgets.FloatSlider)(
            description=name,
            tooltip=quantity.meaning,
            style=_LABELS,
            readout=False,
            continuous_update=False,
            layout={"width": "255px"},
        )
        self.entry = widgets.Text(continuous_update=False, layout={"width": "135px"})
        super().__init__([self.slider, self.entry], layout={"flex": "none"})
        self.follow()
        self.slider.observe(self._slid, "value")
        self.entry.observe(self._typed, "value")

    def follow(self) -> None:
        """Set the slider and the box from the view, without treating that as the user's input."""
        span, self._is_following = self._view.span(self._name), True
        low, high = span.low, span.high
        if isinstance(self.slider, widgets.FloatLogSlider):
            low, high = math.log10(low if low > 0 else high / 1e4), math.log10(high)
        # A slider refuses a minimum above its maximum, so make room for the new range first.
        self.slider.min = min(low, self.slider.min)
        self.slider.max = high
        self.slider.min, self.slider.step = low, (high - low) / _STEPS
        self.slider.value = self._view.values[self._name]
        self.entry.value = self._view.text(self._name, digits=6)
        self._is_following = False

    def _slid(self, change: Any) -> None:
        def move() -> None:
            span = self._view.span(self._name)
            quantity = self._view.sweep.catalogue.parameters[self._name]
            value = min(max(float(f"{change.new:.6g}"), span.low), span.high)
            self._view.values[self._name] = float(round(value)) if quantity.domain.whole else value

        self._apply(move)

    def _typed(self, change: Any) -> None:
        self._apply(partial(self._view.read, self._name, change.new))

    def _apply(self, change: Callable[[], None]) -> None:
        if not self._is_following:
            self._changed(change)
            self.follow()


class _Range(widgets.HBox):
    """The two ends of a parameter's slider or axis, to type or to reset."""

    def __init__(self, view: View, changed: Callable[[Callable[[], None]], None]) -> None:
        self._view, self._changed, self._is_following = view, changed, False
        self.name = widgets.Dropdown(description="range of", style={"description_width": "55px"})
        self.name.layout.width = "174px"
        self.ends = [
            widgets.Text(placeholder=word, continuous_update=False, layout={"width": "76px"})
            for word in ("from", "to")
        ]
        self.reset = widgets.Button(description="Reset", layout={"width": "60px"})
        super().__init__([self.name, *self.ends, self.reset], layout={"flex": "none"})
        self.name.observe(lambda _: self.follow(self.name.options), "value")
        self.reset.on_click(lambda _: changed(partial(view.reset_range, self.name.value)))
        for end in self.ends:
            end.observe(self._typed, "value")

    def follow(self, names: Sequence[str]) -> None:
        """Offer these parameters in the menu, and show the range of the one that is chosen."""
        if self._is_following:
            return
        self._is_following, chosen = True, self.name.value
        self.name.options = names
        self.name.value = name = chosen if chosen in names else names[0]
        span = self._view.ranges[name]
        for box, end in zip(self.ends, (span.start, span.high), strict=True):
            box.value = self._view.text(name, end, digits=6)
        self._is_following = False

    def _typed(self, _: object) -> None:
        if not self._is_following:
            low, high = (end.value for end in self.ends)
            self._changed(partial(self._view.set_range, self.name.value, low, high))


class Explorer(widgets.HBox):
    """A picture, and the controls that recompute it.

    Attributes:
        dataset: What the picture shows.
        controls: The widgets, by name: `output`, `x`, `y`, `hue`, each model choice and each
            parameter's slider, in SI units. Those that cannot change the picture are hidden.
        entries: Each parameter's box, which takes text such as "2 pW".
    """

    def __init__(self, view: View) -> None:
        self._view, self._painter = view, Painter()
        self.dataset = xr.Dataset()
        self._saved: dict[Path, bytes] = {}  # what this explorer last wrote to each file
        self._range = _Range(view, self._changed)
        self._menus = self._make_menus()
        self._rows = {name: _Parameter(view, name, self._changed) for name in view.values}
        self.controls = self._menus | {name: row.slider for name, row in self._rows.items()}
        self.entries = {name: row.entry for name, row in self._rows.items()}
        self._picture = widgets.Image(format="png", layout={"max_width": "100%", "margin": "0"})
        self._message, self._activity = widgets.HTML(), widgets.HTML()
        left = widgets.VBox(
            [self._picture, self._activity, self._message],
            layout={"flex": "0 1 660px", "min_width": "280px"},
        )
        super().__init__([left, self._make_panel()], layout={"align_items": "flex-start"})
        self._redraw([])

    def _make_menus(self) -> dict[str, widgets.Dropdown]:
        view = self._view
        names, (x, y, *_) = [n for n in view.values if n not in view.spares], (*view.axes, _NO_AXIS)
        contents = {
            "output": (list(view.outputs()), view.output),
            "x": (names, x),
            "y": ([_NO_AXIS, *names], y),
            "hue": ([_NO_HUE, *view.families], view.hue or _NO_HUE),
        }
        contents |= {name: (list(options), view.choices[name]) for name, options in CHOICES.items()}
        menus = {}
        for name, (options, value) in contents.items():
            layout = {"width": "394px", "flex": "none"}
            menus[name] = widgets.Dropdown(
                options=options, value=value, description=name, style=_LABELS, layout=layout
            )
            menus[name].observe(lambda _: self._changed(self._read_menus), "value")
        return menus

    def _make_panel(self) -> widgets.VBox:
        """Lay out the controls, and the button that shows the sweep file in their place."""
        self._text = widgets.Textarea(layout={"width": "394px", "height": "380px"})
        self._generated = ""  # its text, before any edit
        name = widgets.Text("view.toml", layout={"width": "240px"})
        self._save = widgets.Button(description="Save", tooltip="Save it in the notebook's folder")
        self._save.on_click(lambda _: self._save_as(name.value))
        name.observe(lambda _: setattr(self._save, "description", "Save"), "value")
        file = widgets.VBox(
            [widgets.HBox([name, self._save]), self._text], layout={"display": "none"}
        )
        controls = widgets.VBox(
            [*self._menus.values(), self._range, *self._rows.values()],
            layout={"max_height": _HEIGHT, "overflow": "hidden auto"},
        )
        button = widgets.Button(description="Sweep file", tooltip="Show this view as a sweep file")

        def swap(_: object) -> None:
            file.layout.display, controls.layout.display = (
                controls.layout.display,
                file.layout.display,
            )
            button.description = "Sweep file" if file.layout.display else "Controls"

        button.on_click(swap)
        return widgets.VBox([button, controls, file], layout={"flex": "0 0 420px"})

    def sweep_file(self) -> str:
        """Describe the present view as a sweep file, which `qisweep run` can compute again.

        Returns:
            The text of the file, with any edits that were made in its box. Each value is in the
            unit that it was given in.

        Examples:
            >>> import qisweep
            >>> link = {"n_signal": 0.02, "n_background": 0.05, "distance": ["3 m", "6 m"]}
            >>> explorer = qisweep.plot.explore({"parameters": link})
            >>> "n_signal = 0.02" in explorer.sweep_file().splitlines()
            True
        """
        return str(self._text.value)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the text of `sweep_file` to a file.

        Args:
            path: The file to write.
            force: Replace a file with other contents, even if this explorer did not write them.

        Returns:
            None. The view is in the file.

        Examples:
            >>> import qisweep
            >>> link = {"n_signal": 0.02, "n_background": 0.05, "distance": ["3 m", "6 m"]}
            >>> explorer = qisweep.plot.explore({"parameters": link})
            >>> explorer.save("view.toml")
            >>> qisweep.run("view.toml").shots_qi.equals(explorer.dataset.shots_qi)
            True
        """
        target, text = Path(path).expanduser(), self.sweep_file().encode()

        def is_ours(existing: Path) -> bool:
            return existing.read_bytes() in (text, self._saved.get(target.resolve()))

        if target.is_file() and not (force or target.stat().st_size == 0 or is_ours(target)):
            raise _TakenError(
                f"{path}: exists, and is not as this explorer saved it. Choose another path, or "
                "replace it with force=True."
            )
        Destination(target, is_ours, force).write(lambda file: file.write_bytes(text))
        self._saved[target.resolve()] = text

    def _save_as(self, name: str) -> None:
        """Save for the button, which turns into "Replace" to ask before it replaces a file."""
        is_confirmed, self._save.description = self._save.description == "Replace", "Save"
        try:
            self.save(name, force=is_confirmed)
            said = f"Saved {name}."
        except _TakenError:
            self._save.description = "Replace"
            said = f"{name} exists, with other contents. Press Replace, or give another name."
        except (InputError, RunError, ValueError, OSError):
            said = f"{name} cannot be written. Give another name."
        self._activity.value = html.escape(said)

    def _say(self, notes: list[str]) -> None:
        self._message.value = "<br>".join(map(html.escape, notes))

    def _read_menus(self) -> None:
        view, menus = self._view, {name: menu.value for name, menu in self._menus.items()}
        view.output, view.choices = menus["output"], {name: menus[name] for name in CHOICES}
        view.axes = [name for name in dict.fromkeys((menus["x"], menus["y"])) if name != _NO_AXIS]
        view.hue = None if menus["hue"] == _NO_HUE else menus["hue"]

    def _changed(self, change: Callable[[], None]) -> None:
        """Apply a change and redraw. If it is refused, say why and leave the picture as it was."""
        notes, is_done = _attempt(change)
        if is_done:
            self._view.is_changed = True
            self._redraw(notes)
        else:
            self._say(notes)

    def _draw(self) -> None:
        self.dataset = self._view.computed()
        self._picture.value = self._painter.png(self.dataset, self._view)

    def _redraw(self, notes: list[str]) -> None:
        """Update the controls and the picture. A view that cannot be drawn shows only a message."""
        view = self._view
        offered = view.acting() - set(view.varied)
        offered |= {"hue"} if view.families and len(view.axes) == 1 else set()
        for name in ("hue", *CHOICES, *self._rows):
            for widget in (self.controls[name], self._rows.get(name, self.controls[name])):
                widget.layout.display = None if name in offered else "none"
        self._range.follow([*view.axes, *(name for name in self._rows if name in offered)])
        for row in self._rows.values():
            row.follow()
        if self._text.value != self._generated:
            notes = [*notes, "The view has changed, so its sweep file has lost your edits."]
        self._text.value = self._generated = self._view.sweep_file()
        self._activity.value = "Computing…"
        try:
            said, is_drawn = _attempt(self._draw)
        finally:
            self._activity.value = ""
        self.dataset = self.dataset if is_drawn else xr.Dataset()
        self._picture.layout.display = None if is_drawn else "none"
        self._say(notes + said)


def _attempt(action: Callable[[], None]) -> tuple[list[str], bool]:
    """Do something. Return its warnings and True, or its errors and False."""
    try:
        with warnings_as_notes() as notes:
            action()
    except InputError as error:
        return list(error.problems), False
    return notes, True
