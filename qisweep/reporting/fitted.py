"""What a fit found, in sentences and tables."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from .._hints import listed
from .._numbers import number, value_with_error
from ..quantities.measured import DURATION
from ..spec.joint import POOR_FIT
from ..store.fitted import counters_in, row_dimension, varied_settings
from ..store.shown import as_given
from .tables import TextTable

_WORST_ROWS = 3
_STRONG = 0.9  # a correlation coefficient above this is worth a sentence


def _with_unit(text: str, array: xr.DataArray) -> str:
    return text if array.units == "1" else f"{text} {array.units}"


def parameter_table(result: xr.Dataset) -> TextTable:
    """Each free parameter with its standard error, unless the counts do not determine it."""
    rows = []
    for name in map(str, result.parameter.values):
        value, error = float(result[name]), float(result[f"{name}_error"])
        text = _with_unit(value_with_error(value, error), result[name])
        rows.append(
            (
                name,
                text if np.isfinite(error) else "not fixed by the counts",
                result[name].long_name,
            )
        )
    return TextTable("The fitted values", ("Parameter", "Value", "Meaning"), rows)


def row_table(result: xr.Dataset) -> TextTable:
    """Each measurement's settings, with its counts beside the fitted ones."""
    columns = {"Row": [str(n + 1) for n in range(result[DURATION.name].size)]}
    for name in (*varied_settings(result), DURATION.name):
        columns[name] = [as_given(result[name], value) for value in result[name].values.tolist()]
    for counter in counters_in(result):
        for heading, kind in (
            (counter.meaning.capitalize(), ""),
            (f"Fitted {counter.meaning}", "fitted_"),
        ):
            columns[heading] = [
                "" if np.isnan(x) else f"{x:,.0f}" for x in result[kind + counter.counts].values
            ]
    return TextTable("The counts", list(columns), list(zip(*columns.values(), strict=True)))


def _worst_rows(result: xr.Dataset) -> Iterator[str]:
    """Describe the rows with the largest sum of squared residuals."""
    counters, dim = counters_in(result), row_dimension(result)
    residuals = np.nan_to_num([result[f"residual_{each.counts}"].values for each in counters])
    for index in np.argsort(-(residuals**2).sum(axis=0))[:_WORST_ROWS].tolist():
        row = result.isel({dim: index})
        settings = ", ".join(
            f"{n} = {as_given(row[n], float(row[n]))}" for n in varied_settings(result)
        )
        counts = [
            f"{float(row[x.counts]):,.0f} {x.meaning} "
            f"(fitted {float(row[f'fitted_{x.counts}']):,.0f})"
            for x in counters
            if row[x.counts].notnull()
        ]
        yield (
            f"Row {index + 1}{f' ({settings})' * bool(settings)} is off by "
            f"{np.abs(residuals[:, index]).max():.1f} standard deviations, with {listed(counts)}."
        )


def _goodness(result: xr.Dataset) -> Iterator[str]:
    """Say whether the model fits, by the likelihood-ratio test.

    The deviance is twice the log-likelihood by which the fit falls short of a perfect one. If the
    model is right, it follows a χ² distribution, by Wilks's theorem.
    """
    deviance, freedom, p_value = (
        float(result[x]) for x in ("deviance", "degrees_of_freedom", "p_value")
    )
    degrees = "1 degree" if freedom == 1 else f"{freedom:,.0f} degrees"
    measure = f"The deviance is {number(deviance)} for {degrees} of freedom"
    if freedom < 1:
        yield (
            "The fit has no degrees of freedom, so it cannot test the model. Add rows, or free "
            "fewer parameters."
        )
    elif p_value >= POOR_FIT:
        yield f"The model fits the counts. {measure}, with a p-value of {p_value:.2g}."
    else:
        yield f"The model does not fit the counts. {measure}, so do not rely on the values."
        yield from _worst_rows(result)
        yield (
            f"The errors are widened {number((deviance / freedom) ** 0.5, 2)} times. Check those "
            "rows, or add what the model lacks, such as a dead time, dark counts or jitter."
        )


def _correlations(result: xr.Dataset) -> Iterator[str]:
    """Name the pairs of parameters whose effects the counts can hardly tell apart."""
    names, covariance = result.parameter.values.tolist(), result.covariance.values
    is_fixed = np.isfinite([float(result[f"{name}_error"]) for name in names])
    deviations = np.sqrt(covariance.diagonal())
    correlations = np.triu(covariance / np.outer(deviations, deviations), 1)
    correlations *= np.outer(is_fixed, is_fixed)
    pairs = [
        f"{names[i]} and {names[j]} ({correlations[i, j]:+.3f})"
        for i, j in np.argwhere(np.abs(correlations) > _STRONG)
    ]
    if pairs:
        yield f"These errors are strongly correlated: {'; '.join(pairs)}."


def fit_sentences(result: xr.Dataset) -> list[str]:
    """Say whether the model fits, and then give any reason for caution."""
    errors = (result[f"{name}_error"] for name in result.parameter.values)
    caveats = dict.fromkeys(each.attrs["comment"] for each in errors if "comment" in each.attrs)
    unconverged = [] if result.converged else ["The fit did not converge: a better one may exist."]
    return [*_goodness(result), *unconverged, *caveats, *_correlations(result)]
