"""Numbers as text, for sentences, tables and figures alike."""

import math
import re


def number(value: float, digits: int = 3, longest: float = 1e6) -> str:
    """To so many digits, though one that is written in full keeps all those before its point."""
    rounded = float(f"{value:.{digits}g}")
    if not rounded or not math.isfinite(rounded) or 1e-3 <= abs(rounded) < longest:
        return f"{round(value) if 10**digits <= abs(rounded) < longest else rounded:.15g}"
    return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{rounded:.{max(digits - 1, 1)}e}")


def digits_in(value: float) -> int:
    """Up to six if that is all that it has, as a value that someone typed does. Else three."""
    return 6 if math.isclose(float(f"{value:.6g}"), value, rel_tol=1e-12) else 3


def with_error(value: float, error: float, sign: str = "±", digits: int = 2) -> str:
    """To so many digits of the error."""
    places = max(digits - 1 - math.floor(math.log10(error)), 0) if error > 0 else 3
    return f"{value:.{places}f} {sign} {error:.{places}f}"


def value_with_error(value: float, error: float) -> str:
    """The same, with a common power of ten if the value is very large or very small."""
    power = math.floor(math.log10(max(abs(value), error, 1e-300))) if math.isfinite(error) else 0
    if -3 <= power < 4:
        return with_error(value, error) if math.isfinite(error) else f"{number(value)} ± inf"
    return f"({with_error(value / 10.0**power, error / 10.0**power)})e{power}"
