"""S-Fifteen's 64-bit words: binary, binary with the halves swapped, or hexadecimal text.

Bits 0 to 3 say which inputs clicked, bit 4 marks a dummy word, and the time starts at bit 10.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._errors import InputError
from .source import CHUNK, Chunk, Source, first_records, is_rising, records, sample_of

_WORD = np.dtype("<u8")
# Older models count in 125 ps from bit 15, which is the same as 1/256 ns from bit 10.
_TICK = 1e-9 / 256
_TIME_SHIFT = 10
_DUMMY = 1 << 4
_INPUTS = 4


def _swapped(words: np.ndarray) -> np.ndarray:
    return (words << np.uint64(32)) | (words >> np.uint64(32))


def _fits(words: np.ndarray) -> bool:
    """Whether the words have rising times and mostly one input each, unlike bare 64-bit times."""
    events = words[words & np.uint64(_DUMMY) == 0]
    inputs = events & np.uint64(15)
    single = (np.bitwise_count(inputs) == 1).sum()
    return is_rising(events >> np.uint64(_TIME_SHIFT)) and single > 0.7 * events.size + 3


def is_hexadecimal(head: bytes) -> bool:
    """Whether the lines are 16 hexadecimal digits each. Some letter must show that they are."""
    lines = head.splitlines()[:-1]
    is_hex = all(re.fullmatch(rb"[0-9a-fA-F]{16}\s*", line) for line in lines)
    return is_hex and any(re.search(rb"[a-fA-F]", line) for line in lines)


def recognises(head: bytes) -> bool:
    words = first_records(head, _WORD)
    return _fits(words) or _fits(_swapped(words))


def _from_text(path: Path) -> Iterator[np.ndarray]:
    with path.open(encoding="ascii", errors="replace") as file:
        while text := file.read(17 * CHUNK) + file.readline():
            try:
                words = np.frombuffer(bytes.fromhex(text), ">u8")
            except ValueError:
                raise InputError(
                    "has a line that is not 16 hexadecimal digits. Remove it."
                ) from None
            yield words.astype(_WORD)


def _chunks(blocks: Iterator[np.ndarray]) -> Iterator[Chunk]:
    """A word gives a tag for each input that clicked, on the channels 1 to 4."""
    for words in blocks:
        events = words[words & np.uint64(_DUMMY) == 0]
        fired = (events[:, None] >> np.arange(_INPUTS, dtype=np.uint64)) & np.uint64(1)
        event, bit = np.nonzero(fired)
        yield Chunk(bit + 1, (events[event] >> np.uint64(_TIME_SHIFT)).astype(np.int64))


def read(path: Path) -> Source:
    head = sample_of(path)
    if re.match(rb"[0-9a-fA-F]{16}\r?\n", head):
        return Source("sfifteen", _chunks(_from_text(path)), _TICK)
    first, blocks = first_records(head, _WORD), records(path, _WORD)
    # In the right order the high half hardly changes from one word to the next.
    plain, swapped = (np.unique(w >> np.uint64(48)).size for w in (first, _swapped(first)))
    return Source("sfifteen", _chunks(map(_swapped, blocks) if swapped < plain else blocks), _TICK)
