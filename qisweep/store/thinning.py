"""Picks evenly spaced points of a grid, so that a huge result is never read whole."""

import math
from collections.abc import Hashable, Mapping


def thinning(
    sizes: Mapping[Hashable, int], most: float = math.inf, longest: float = math.inf
) -> dict[Hashable, slice]:
    """Slices that leave at most `most` points in all, and at most `longest` along any axis.

    The longest axis is halved first, so a short one stays whole.
    """
    strides = {dim: max(math.ceil(size / longest), 1) for dim, size in sizes.items()}

    def length(dim: Hashable) -> int:
        return math.ceil(sizes[dim] / strides[dim])

    while math.prod(map(length, strides)) > max(most, 1):
        strides[max(strides, key=length)] *= 2
    return {dim: slice(None, None, stride) for dim, stride in strides.items()}
