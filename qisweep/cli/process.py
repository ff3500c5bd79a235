"""Runs the command line, and handles what belongs to the process: signals and exit status."""

import atexit
import contextlib
import gc
import os
import signal
import sys
import warnings
from typing import Any

from .._errors import InputError, RunError, SweepWarning
from .commands import app

_RESUMING = ("run", "optimise", "optimize")
_WRITING = ("init", "report", "plot", "fit", "simulate", "locate")


def _after_interruption(command: str) -> str:
    """What becomes of this command's work if it is interrupted."""
    if command in _RESUMING:
        return "The finished points are kept. Run the same command again to resume."
    if command in _WRITING:
        return "No output file is left half written. If you run it again, it starts afresh."
    return "No file was changed."


def _interrupt(number: int, frame: object) -> None:
    """Leaves at once. Files are safe against a kill at any moment, so nothing needs unwinding."""
    show_cursor = "\x1b[?25h" if os.isatty(2) else ""  # which a progress bar hides
    outcome = _after_interruption("".join(sys.argv[1:2]))
    with contextlib.suppress(OSError):
        os.write(2, f"{show_cursor}\nInterrupted. {outcome}\n".encode())
    os._exit(130)


def _say(kind: str, text: object) -> None:
    for line in str(text).splitlines():
        print(f"{kind}: {line}", file=sys.stderr)


def main() -> None:
    """Runs a command. Its exit status is 2 for bad input, 130 if interrupted, and 1 if it fails."""
    gc.set_threshold(200_000)  # importing and tracing make many objects, and little garbage
    atexit.register(gc.freeze)  # and a last collection would only delay the exit
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "false")  # tiles have their own threads

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        _say("warning", message)

    warnings.showwarning = show
    warnings.simplefilter("default", SweepWarning)
    try:
        app(prog_name="qisweep")
    except (InputError, RunError) as error:
        _say("error", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        if os.environ.get("QISWEEP_DEBUG"):
            raise
        _say("error", f"{type(error).__name__}: {error}")
        _say("error", "qisweep did not expect this. Set QISWEEP_DEBUG=1 to see the traceback.")
        sys.exit(1)
