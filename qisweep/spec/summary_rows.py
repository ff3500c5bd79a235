"""Notices a row that a spreadsheet has added up from the others, and that is not data."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from .._errors import Problems, quoted
from .values import Values

_TOTAL = re.compile(
    r"(?i)\s*(?:grand |sub-? ?)?(?:totals?|totale|sum|summe|somme|gesamt|Σ)\s*:?\s*"
)


def is_total(labels: Iterable[object], where: str, problems: Problems) -> bool:
    """Whether a row's labels call it a total. If so, the user is told that it is left out."""
    for label in labels:
        if isinstance(label, str) and _TOTAL.fullmatch(label):
            problems.warn(
                f"{where}: is labelled {quoted(label)}, so it is left out. If it is not a total, "
                "give it another label."
            )
            return True
    return False


def warn_of_summary(parameters: Mapping[str, Values], where: str, problems: Problems) -> None:
    """Warn if the last row, whatever it is called, is the sum or the mean of the others."""
    columns = [values.data for values in parameters.values()]
    if len(columns) < 2 or columns[0].size < 3 or not any(map(np.ptp, columns)):
        return
    sums, last = np.array([(column[:-1].sum(), column[-1]) for column in columns]).T
    for word, summary in (("sum", sums), ("mean", sums / (columns[0].size - 1))):
        if np.allclose(last, summary, rtol=1e-6, atol=0):
            problems.warn(
                f"{where}: is the {word} of the rows above, and is computed as a case. "
                "If it is only a summary, remove it."
            )
