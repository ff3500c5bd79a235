"""Numbers as text, for sentences, tables and figures alike."""

import math
import re


def number(value: float, digits: int = 3, longest: float = 1e6) -> str:
    """The value to so many significant digits, as in 0.0123, 45678 or 1.2e-7.

    From 0.001 up to `longest` it has no exponent, and keeps every digit before its point.
    """
    rounded = float(f"{value:.{digits}g}")
    if not rounded or not math.isfinite(rounded) or 1e-3 <= abs(rounded) < longest:
        return f"{round(value) if 10**digits <= abs(rounded) < longest else rounded:.15g}"
    return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{rounded:.{max(digits - 1, 1)}e}")


def digits_in(value: float) -> int:
    """How many digits to show: 6 if those are all it has, as with a typed value, or else 3."""
    return 6 if math.isclose(float(f"{value:.6g}"), value, rel_tol=1e-12) else 3


def with_error(value: float, error: float, sign: str = "±", digits: int = 2) -> str:
    """A value and its error, both rounded at the error's last digit, as in 1.234 ± 0.056."""
    places = max(digits - 1 - math.floor(math.log10(error)), 0) if error > 0 else 3
    return f"{value:.{places}f} {sign} {error:.{places}f}"


def value_with_error(value: float, error: float) -> str:
    """As `with_error`, but with a shared power of ten if the value is very large or small."""
    power = math.floor(math.log10(max(abs(value), error, 1e-300))) if math.isfinite(error) else 0
    if -3 <= power < 4:
        return with_error(value, error) if math.isfinite(error) else f"{number(value)} ± inf"
    return f"({with_error(value / 10.0**power, error / 10.0**power)})e{power}"
