"""Reads a maker's format through a library, with qisweep's messages in place of its own."""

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
    """Import a library and use it, with its printing, logging and warnings silenced.

    Args:
        name: The module.
        what: What the file is, to follow "is" in an error, such as "a PTU file".
        extra: The extra of qisweep that installs the module, if it is optional.
        fix: What the user should do if the library cannot read the file.
    """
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
        raise InputError(f"is {what}, but is damaged. {fix} (Its reader said: {error})") from None
    finally:
        logging.disable(silenced)
