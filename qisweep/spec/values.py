"""A parameter's values, on named dimensions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Values:
    """A read-only array on named dimensions. A fixed value has none."""

    dims: tuple[str, ...]
    data: np.ndarray
    written: Any = None  # the range it was made from, if any
    attributes: Mapping[str, Any] = field(default_factory=dict)  # for its coordinate

    def __post_init__(self) -> None:
        view = np.asarray(self.data).view()
        view.flags.writeable = False
        object.__setattr__(self, "data", view)
