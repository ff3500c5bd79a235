"""Shows a run's progress in a terminal, a log or a notebook."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Advance = Callable[[int], None]
_QUIET_SECONDS = 1.0  # unless it was asked for, a run shows nothing for this long
_STEADY_SECONDS = 2.0  # of progress, before the time left is estimated from it
_FEW = 100  # a job of up to this many items shows no bar


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _Notebook:
    """An HTML bar, which needs no widget extension and is still there in a saved notebook."""

    interval = 0.2

    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, done: int, total: int, text: str) -> None:
        from IPython.display import display

        bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
        content = {"text/html": bar, "text/plain": text}
        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def close(self) -> None:
        pass


class _Console:
    """A live bar on a terminal. In a log, a line now and then."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        console = Console(stderr=True)
        self.interval = 0.1 if console.is_terminal else 10.0
        self._bar = Progress(
            BarColumn(24), TextColumn("{task.description}"), console=console, auto_refresh=False,
            redirect_stdout=False,
        )  # fmt: skip
        self._task = self._bar.add_task("")

    def show(self, done: int, total: int, text: str) -> None:
        self._bar.update(self._task, completed=done, total=total, description=text)
        if self._bar.console.is_terminal:
            self._bar.start()
            self._bar.refresh()
        else:
            self._bar.console.print(self._bar.get_renderable())

    def close(self) -> None:
        if self._bar.console.is_terminal:
            self._bar.stop()


class _Estimate:
    """Estimates the time left from the pace since the first progress, so without compiling."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._first: tuple[float, int] | None = None

    def seconds_left(self, now: float, done: int) -> float | None:
        self._first = self._first or (now, done)
        since, before = self._first
        if not before < done < self._total or now - since < _STEADY_SECONDS:
            return None
        return (now - since) * (self._total - done) / (done - before)


@contextmanager
def progress_bar(shown: bool | None, total: int, noun: str, done: int = 0) -> Iterator[Advance]:
    """Shows progress towards `total` of some `noun`, and yields a function that adds to the count.

    With `shown=None`, it appears only in a terminal or a notebook, and only after a second.
    """
    is_wanted = shown or (shown is None and (_in_notebook() or sys.stderr.isatty()))
    if not is_wanted or total <= _FEW:
        yield lambda count: None
        return
    display: _Notebook | _Console | None = None
    began, estimate = time.monotonic(), _Estimate(total)
    due = began + (0 if shown else _QUIET_SECONDS)

    def advance(count: int) -> None:
        nonlocal display, done, due
        done, now = done + count, time.monotonic()
        left = estimate.seconds_left(now, done) if count else None
        if now >= due or (display and done == total):
            display = display or (_Notebook() if _in_notebook() else _Console())
            text = f"{100 * done // total}% of {total:,} {noun}, "
            text += f"{now - began:.1f} s" if count or done == total else "compiling"
            display.show(done, total, text + ("" if left is None else f", {left:.0f} s left"))
            due = now + display.interval

    try:
        advance(0)
        yield advance
    finally:
        if display:
            display.close()
