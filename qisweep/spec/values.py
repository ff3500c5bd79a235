"""A parameter's values, on named dimensions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Values:
    """A read-only array with a name for each dimension. A fixed value has no dimensions."""

    dims: tuple[str, ...]
    data: np.ndarray
    written: Any = None  # the start, stop, num and scale, if it was given as a range
    attributes: Mapping[str, Any] = field(default_factory=dict)  # of its coordinate in a result

    def __post_init__(self) -> None:
        view = np.asarray(self.data).view()
        view.flags.writeable = False
        object.__setattr__(self, "data", view)
