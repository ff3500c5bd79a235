"""What the command does as the owner of its process: signals, JAX's settings, exit status."""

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


def _interrupt(number: int, frame: object) -> None:
    """Leave at once. Files are safe against a kill at any moment, so nothing needs unwinding."""
    cursor = "\x1b[?25h" if os.isatty(2) else ""
    with contextlib.suppress(OSError):
        os.write(2, f"{cursor}\nInterrupted. Run the same command again to resume.\n".encode())
    os._exit(130)


def _configure_jax() -> None:
    os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "false")  # tiles have their own threads


def _say(kind: str, text: object) -> None:
    for line in str(text).splitlines():
        print(f"{kind}: {line}", file=sys.stderr)


def main() -> None:
    gc.set_threshold(200_000)  # importing and tracing make many objects, and little garbage
    atexit.register(gc.freeze)  # nor is any worth collecting on the way out
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    _configure_jax()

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
        _say("error", f"{type(error).__name__}: {error}\nSet QISWEEP_DEBUG=1 for the traceback.")
        sys.exit(1)
