"""Shows a run's progress in a terminal, a log or a notebook."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Advance = Callable[[int], None]
_QUIET_SECONDS = 1.0  # unless it was asked for, a run shows nothing for this long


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


@contextmanager
def progress_bar(shown: bool | None, total: int, noun: str, done: int = 0) -> Iterator[Advance]:
    """Yields a function that adds to the count. With `shown=None`, a slow interactive run shows."""
    if not (shown or (shown is None and (_in_notebook() or sys.stderr.isatty()))):
        yield lambda count: None
        return
    display: _Notebook | _Console | None = None
    began, resumed = time.monotonic(), done
    due = began + (0 if shown else _QUIET_SECONDS)

    def advance(count: int) -> None:
        nonlocal display, done, due
        done, now = done + count, time.monotonic()
        if now >= due or (display and done == total):
            display = display or (_Notebook() if _in_notebook() else _Console())
            text = f"{100 * done // total}% of {total:,} {noun}, {now - began:.1f} s"
            if resumed < done < total:
                text += f", {(now - began) * (total - done) / (done - resumed):.0f} s left"
            display.show(done, total, text)
            due = now + display.interval

    try:
        advance(0)
        yield advance
    finally:
        if display:
            display.close()
