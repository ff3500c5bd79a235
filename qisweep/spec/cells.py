"""A table's column of text, in about as much memory as it takes in the file."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

BLOCK_ROWS = 10_000
_APART = "\0"  # which no text file that is read has


class Cells:
    """A Python string costs 50 bytes beyond its letters, so a block of cells is kept as one."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._blocks: list[str] = []
        self._length = 0
        rest = (cell.replace(_APART, "") for cell in cells)
        while block := list(itertools.islice(rest, BLOCK_ROWS)):
            self.add(block)

    def add(self, block: list[str] | tuple[str, ...]) -> None:
        self._blocks.append(_APART.join(block))
        self._length += len(block)

    def blocks(self) -> Iterator[list[str]]:
        return (block.split(_APART) for block in self._blocks)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self.blocks())

    def __len__(self) -> int:
        return self._length

    def sample(self) -> list[str]:
        """The first block's different cells, without an empty one."""
        return list(filter(None, dict.fromkeys(next(self.blocks(), []))))

    def as_array(self) -> np.ndarray:
        """Equal cells of a block share one string."""
        array, start = np.empty(len(self), object), 0
        for block in self.blocks():
            shared: dict[str, str] = {}
            array[start : start + len(block)] = [shared.setdefault(cell, cell) for cell in block]
            start += len(block)
        return array
