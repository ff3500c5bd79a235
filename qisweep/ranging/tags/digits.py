"""Splits a column of decimal text into whole numbers and fractions, with no rounding to a float.

Cells that have the same shape, such as 000.00e+00 with 0 for any digit, have their digits in the
same places. A file's times have only a few shapes, so each is converted as one matrix of digits.
"""

import re
from typing import NamedTuple

import numpy as np

WIDTH = 32  # characters kept of each cell, so one that fills them may have lost digits
_MOST_POWER = 18  # of ten, in a 64-bit integer
_SHAPE = re.compile(rb"(?=\.?0)(0*)\.?(0*)(?:[eE]([+-])(00?))?[ \0]*")


class Decimals(NamedTuple):
    """Numbers, each of which is `whole + part`."""

    whole: np.ndarray
    part: np.ndarray
    rounding: float  # the largest value of a last digit, among cells that have an exponent


def _value(digits: np.ndarray) -> np.ndarray:
    """The integers that have these digits. A row is one decimal place, the highest first."""
    total = np.zeros(digits.shape[1], np.int64)
    for place in digits:
        total *= 10
        total += place
    return total


def _split(digits: np.ndarray, point: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The whole numbers and the fractions, if the decimal point follows `point` rows of digits."""
    if point > _MOST_POWER and (_value(digits[: point - _MOST_POWER]) > 8).any():
        return None
    before, after = digits[: max(point, 0)], digits[max(point, 0) :][:_MOST_POWER]
    whole = _value(before) * 10 ** min(max(point - len(digits), 0), _MOST_POWER)
    return whole, _value(after) / 10.0 ** (len(after) - min(point, 0))


def _parse_alike(digits: np.ndarray, shape: bytes) -> Decimals | None:
    """Cells of one shape. `digits` has a row for each character, and a column for each cell."""
    if not (match := _SHAPE.fullmatch(shape)):
        return None
    mantissa = digits[[*range(*match.span(1)), *range(*match.span(2))]]
    if not match[4]:
        found = _split(mantissa, len(match[1]))
        return Decimals(*found, rounding=0) if found else None
    exponents = _value(digits[slice(*match.span(4))]) * (-1 if match[3] == b"-" else 1)
    whole, part = np.zeros(exponents.size, np.int64), np.zeros(exponents.size)
    for exponent in np.unique(exponents).tolist():
        cells = exponents == exponent
        found = _split(mantissa[:, cells], len(match[1]) + exponent)
        if found is None or exponent > _MOST_POWER:
            return None
        whole[cells], part[cells] = found
    return Decimals(whole, part, 10.0 ** (int(exponents.max()) - len(match[2])))


def parse_decimals(column: np.ndarray) -> Decimals | None:
    """Read a column of bytes such as b"12.5" or b"1.25e+01".

    It gives None if any cell is negative, beyond 64 bits or no plain number.
    """
    characters = column.view(np.uint8).reshape(column.size, WIDTH)
    longest = int(np.strings.str_len(column).max(initial=0))
    if not 0 < longest < WIDTH:
        return None
    characters = np.ascontiguousarray(characters[:, :longest].T)
    digits = characters - np.uint8(ord("0"))
    shapes = characters - digits * (digits < 10)
    if (shapes == shapes[:, :1]).all():  # as when every time has the same decimal places
        return _parse_alike(digits, shapes[:, 0].tobytes())
    whole, part, rounding = np.zeros(column.size, np.int64), np.zeros(column.size), 0.0
    waiting = np.arange(column.size)
    while waiting.size:
        alike = (shapes == shapes[:, :1]).all(axis=0)
        if (found := _parse_alike(digits.compress(alike, 1), shapes[:, 0].tobytes())) is None:
            return None
        whole[waiting[alike]], part[waiting[alike]] = found.whole, found.part
        rounding = max(rounding, found.rounding)
        others = np.flatnonzero(~alike)
        waiting, shapes, digits = waiting[others], shapes.take(others, 1), digits.take(others, 1)
    return Decimals(whole, part, rounding)
