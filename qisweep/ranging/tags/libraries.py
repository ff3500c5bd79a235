"""Reading a maker's format through a library, without that library's own voice."""

import importlib
import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from ..._errors import InputError


@contextmanager
def library(name: str, what: str, extra: str = "", fix: str = "Copy it again.") -> Iterator[Any]:
    """The module. `what` says what the file is, and `extra` is the one that installs the module."""
    silenced = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield importlib.import_module(name)
    except ImportError as error:  # of the module, or of one that it needs for this file
        wanted = f'"qisweep[{extra}]"' if extra else name
        raise InputError(
            f"is {what}, and a package is missing ({error}). To get it: pip install {wanted}"
        ) from None
    except InputError:
        raise
    except Exception as error:  # a broken header can fail anywhere in a library
        raise InputError(f"is {what}, but is damaged ({error}). {fix}") from None
    finally:
        logging.disable(silenced)
