"""Decimal text becomes whole numbers and fractions, exactly, and a column at a time."""

from typing import NamedTuple

import numpy as np

WIDTH = 40  # characters in a cell
_MOST_POWER = 18  # of ten, in 64 bits
_POWERS = np.arange(-2 * WIDTH - 99, 2 * WIDTH + 99)
_WHOLE = np.where((_POWERS >= 0) & (_POWERS <= _MOST_POWER), 10 ** _POWERS.clip(0, _MOST_POWER), 0)
_PART = np.where(_POWERS < 0, 10.0**_POWERS, 0)


class Decimals(NamedTuple):
    whole: np.ndarray
    part: np.ndarray
    rounding: float  # the value of the last digit written, in the cell where that is greatest


def _parse_alike(cells: np.ndarray, shape: bytes) -> Decimals | None:
    """Cells that all have one shape, such as 000.00e+00 with 0 for any digit."""
    mantissa, has_exponent, exponent = shape.rstrip(b"\0 ").partition(b"e")
    before, _, after = mantissa.partition(b".")
    plain = (before + after).isdigit() and exponent[1:] in (b"0", b"00") and exponent[:1] in b"+-"
    if not (plain if has_exponent else (before + after).isdigit()):
        return None
    digits = cells - np.uint8(ord("0"))
    columns = [*range(len(before)), *range(len(before) + 1, len(mantissa))]
    shifts = np.zeros(len(cells), np.int64)
    for column in range(len(mantissa) + 2, len(mantissa) + 1 + len(exponent)):
        shifts = 10 * shifts + digits[:, column]
    shifts *= -1 if exponent.startswith(b"-") else 1
    whole, part = np.zeros(len(cells), np.int64), np.zeros(len(cells))
    for shift in np.unique(shifts) if has_exponent else [0]:
        rows = shifts == shift if has_exponent else slice(None)
        powers = len(before) - 1 + shift - np.arange(len(columns))
        found = digits[rows][:, columns]
        if found[:, powers > _MOST_POWER].any() or (found[:, powers == _MOST_POWER] > 8).any():
            return None
        whole[rows] = found[:, powers >= 0] @ _WHOLE[powers[powers >= 0] - _POWERS[0]]
        part[rows] = found[:, powers < 0] @ _PART[powers[powers < 0] - _POWERS[0]]
    return Decimals(whole, part, 10.0 ** (int(shifts.max()) - len(after)) if has_exponent else 0)


def parse_decimals(column: np.ndarray) -> Decimals | None:
    """A column of bytes such as b"12.5" or b"1.25e+01". None if a cell needs a closer look."""
    lengths = np.strings.str_len(column)
    if not column.size or lengths.min() == 0 or lengths.max() >= WIDTH:
        return None
    cells = column.view(np.uint8).reshape(column.size, -1)[:, : lengths.max()]
    shapes = np.where(cells - np.uint8(ord("0")) < 10, np.uint8(ord("0")), cells)
    shapes = shapes.view(f"S{shapes.shape[1]}")[:, 0]
    whole, part, rounding = np.zeros(column.size, np.int64), np.zeros(column.size), 0.0
    waiting = np.arange(column.size)
    while waiting.size:
        alike = shapes == shapes[0]
        rows = waiting[alike]
        found = _parse_alike(cells[rows], shapes[0].lower())
        if found is None:
            return None
        whole[rows], part[rows] = found.whole, found.part
        rounding = max(rounding, found.rounding)
        waiting, shapes = waiting[~alike], shapes[~alike]
    return Decimals(whole, part, rounding)
