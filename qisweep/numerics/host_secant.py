"""Where a rising function of a share reaches zero, for a function that cannot be traced.

This is `secant.py` for real numbers, in NumPy: guarded secants in log x.
"""

from collections.abc import Callable

import numpy as np

_MOST_STEPS = 60
_TRUSTED_STEPS = 6  # after these, every other step halves the bracket
_LOCAL = 0.02  # in log x: how near its two points must be for a secant to end the search
_LONGEST_STEP = 12.0
_LEAST = np.log(1e-150)


def rising_crossing(
    gap: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start: np.ndarray,
    is_wanted: np.ndarray,
    tolerance: float,
    is_smooth: bool,
) -> np.ndarray:
    """The x in (0, 1] at which the gap is zero. It is inf if the gap is still negative at 1.

    `gap(x, is_open)` has a slope of about 1 against log x. Unless it is smooth, a secant from afar
    can span a plateau, and so promise that the root is nearer than it is.
    """
    x, is_open = np.log(start), is_wanted.copy()
    low, high = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    last, last_gap, found = (np.full(x.shape, np.nan) for _ in range(3))
    with np.errstate(all="ignore"):
        for step in range(_MOST_STEPS):
            if not is_open.any():
                break
            value = gap(np.exp(x), is_open)
            low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
            secant = (value - last_gap) / (x - last)
            longest = _LONGEST_STEP if is_smooth else np.fmin(4 * (abs(x - last) + abs(value)), 1)
            change = -value / (np.where(secant > 0, secant, 1e-9) if step else 1)
            root = x + np.clip(change, -longest, longest)

            is_local = is_smooth | (abs(x - last) < _LOCAL)
            is_near = is_local & (abs(change) < tolerance) & (secant > 0.08) | (value == 0)
            is_closed = high - low < tolerance / (20 if is_smooth else 1)
            is_beyond = (low >= 0) | (high <= _LEAST) | np.isnan(value)
            answer = np.where(is_near, root, np.where(is_closed, (low + high) / 2, np.nan))
            found = np.where(is_open, np.where(low >= 0, np.inf, answer), found)
            is_open &= ~(is_near | is_closed | is_beyond)

            is_slow = step >= _TRUSTED_STEPS and step % 2 == 0
            halves = np.isfinite(low + high) & (is_slow | ~((root > low) & (root < high)))
            trial = np.clip(np.where(halves, (low + high) / 2, root), _LEAST, 0)
            last, last_gap, x = x, value, np.where(is_open, trial, x)
    return np.exp(found)
