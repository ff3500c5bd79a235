"""The `qisweep` command: arguments, progress and messages."""

from .process import main

__all__ = ["main"]
