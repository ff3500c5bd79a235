"""A file or Python arguments become one validated, immutable sweep. JAX is imported only to try
users' own functions.
"""

from .build import build_sweep
from .document import read_document
from .sweep import Sweep
from .values import Values

__all__ = ["Sweep", "Values", "build_sweep", "read_document"]
