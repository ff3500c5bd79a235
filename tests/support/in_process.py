"""Runs a command inside the test's own process, which saves the seconds that imports take."""

import contextlib
import gc
import io
import os
import runpy
import signal
import sys
import warnings
from subprocess import CompletedProcess
from unittest import mock


def command(*arguments):
    """What `python -m qisweep` prints, and its exit status. The process is left as it was."""
    arguments, status = ["qisweep", *map(str, arguments)], 0
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.callback(gc.set_threshold, *gc.get_threshold())
        stack.enter_context(warnings.catch_warnings())
        stack.enter_context(mock.patch.dict(os.environ, QISWEEP_DEBUG="1"))
        stack.enter_context(mock.patch.object(sys, "argv", arguments))
        stdout = stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        stderr = stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        try:
            runpy.run_module("qisweep", run_name="__main__")
        except SystemExit as ending:
            status = ending.code or 0
    return CompletedProcess(arguments, status, stdout.getvalue(), stderr.getvalue())
