"""A file or Python arguments become one validated, immutable sweep. This never imports JAX."""

from .build import build_sweep
from .document import read_document
from .sweep import Sweep, Values

__all__ = ["Sweep", "Values", "build_sweep", "read_document"]
