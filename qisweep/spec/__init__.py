"""Turns a sweep file, or Python arguments, into one validated and immutable `Sweep`.

`build.py` leads through the whole job, and the other modules each read or check one part. They
record their problems and go on, so that the user learns of every mistake at once. JAX is imported
only if there are functions of the user's to try.
"""

from .build import build_sweep
from .document import read_document
from .sweep import Sweep
from .values import Values

__all__ = ["Sweep", "Values", "build_sweep", "read_document"]
