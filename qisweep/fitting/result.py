"""Runs a fit, and builds the dataset of its result."""

import itertools

import jax
import numpy as np
import xarray as xr
from scipy import special

from .._errors import InputError, warn
from .._hints import listed
from ..engine.devices import find_devices, settings
from ..quantities.measured import COUNTERS, DURATION
from ..spec import Sweep
from ..spec.joint import POOR_FIT
from ..store.ranging import described, with_variables
from ..store.skeleton import skeleton
from .errors import Errors
from .likelihood import Data, Likelihood
from .search import BestFit, LikelihoodSearch


def _of_rows(
    sweep: Sweep, likelihood: Likelihood, data: Data, found: BestFit
) -> dict[str, xr.Variable]:
    """Each row's counts: as measured, as fitted, and the residual between them."""
    assert sweep.fitting
    dim, counts = sweep.fitting.dim, sweep.fitting.counts
    means, residuals = jax.jit(
        lambda x, data: (likelihood.means(x, data), likelihood.binomials(x, data).residuals)
    )(found.values, data)
    variables = {DURATION.name: xr.Variable(dim, sweep.fitting.duration, DURATION.attributes)}
    for counter, measured, mean, residual in zip(COUNTERS, counts, means, residuals, strict=True):
        if not np.isnan(measured).all():
            name, meaning = counter.counts, counter.meaning
            residual = np.where(np.isnan(measured), np.nan, residual)
            variables[name] = described(dim, measured, f"measured {meaning}")
            variables[f"fitted_{name}"] = described(dim, np.asarray(mean), f"fitted {meaning}")
            variables[f"residual_{name}"] = described(
                dim, residual, f"residual of the {meaning}, in standard deviations"
            )
    return variables


def _of_parameters(
    sweep: Sweep, likelihood: Likelihood, found: BestFit, errors: Errors
) -> dict[str, xr.Variable]:
    """The fitted values, with their errors, covariance and bounds.

    A parameter that the counts do not fix gets an infinite error, with a comment that says why.
    """
    caveats = {name: text for names, text in errors.caveats() for name in names}
    deviations, variables = np.sqrt(errors.covariance.diagonal()), {}
    for index, name in enumerate(likelihood.names):
        quantity, value = sweep.catalogue[name], found.values[index]
        low, high = likelihood.low[index], likelihood.high[index]
        # A bound that is also a physical limit, such as an efficiency of 1, needs no comment.
        domain = sweep.catalogue.parameters[name].domain
        if np.isclose(value, [low, high], 1e-9, 0).any() and value not in (0, domain.high):
            caveats.setdefault(
                name,
                f"The fitted {name} is at one of its bounds, and the true value may lie beyond it. "
                "Widen its bounds under [fit.free].",
            )
        error = deviations[index] if errors.is_fixed[index] else np.inf
        variables[name] = xr.Variable((), value, quantity.attributes)
        variables[f"{name}_error"] = described(
            "", error, f"standard error of {name}", quantity.unit
        )
        variables[f"{name}_error"].attrs |= {"comment": caveats[name]} if name in caveats else {}
    both = "parameter other_parameter"
    return variables | {
        "covariance": described(
            both, errors.covariance, "covariance of the fitted values, in their units"
        ),
        "lower_bound": described("parameter", errors.low, "least value allowed, in its unit"),
        "upper_bound": described("parameter", errors.high, "greatest value allowed, in its unit"),
        "is_logarithmic": described(
            "parameter", errors.is_logarithmic, "its errors are normal in its logarithm"
        ),
    }


def _require_possible(sweep: Sweep, likelihood: Likelihood, found: BestFit | None) -> BestFit:
    """The best fit. If the search found none, this raises an error that says what to check."""
    if found is None:
        place = f"{sweep.source}: fit".removeprefix(": ")
        raise InputError(
            f"{place}: the model cannot give these counts at any of the values of "
            f"{listed(likelihood.names)} that were tried. Check that no row has more counts than "
            "shots, that your own functions return values in the allowed range, and that the "
            "bounds under [fit.free] include the true values."
        )
    return found


def fit_counts(sweep: Sweep, device: str) -> xr.Dataset:
    """The result of `qisweep.fit`.

    The p-value is that of the deviance under a χ² distribution. If it shows that the model does not
    fit, the errors are widened by √(deviance/degrees of freedom).
    """
    [chosen, *_] = find_devices(device)
    with settings(chosen):
        likelihood, data = Likelihood(sweep), Data.of(sweep)
        found = _require_possible(sweep, likelihood, LikelihoodSearch(likelihood).run(data))
        errors = Errors(likelihood, data, found.values, scatter=1.0)
        freedom = np.count_nonzero(~np.isnan(data.counts)) - errors.fixed_combinations
        p_value = special.chdtrc(freedom, found.deviance) if freedom > 0 else np.nan
        if p_value < POOR_FIT:
            errors = Errors(likelihood, data, found.values, scatter=found.deviance / freedom)
        variables = _of_parameters(sweep, likelihood, found, errors) | _of_rows(
            sweep, likelihood, data, found
        )
    variables |= {
        "deviance": described(
            "", found.deviance, "twice the log-likelihood ratio of a perfect fit to this one"
        ),
        "degrees_of_freedom": described(
            "", np.int32(freedom), "counts, less the combinations of parameters that they fix"
        ),
        "p_value": described("", p_value, "chance of so high a deviance, if the model is right"),
        "converged": described("", found.has_converged, "the search converged"),
    }
    result = skeleton(sweep, "float64", {"device": chosen.platform, "jax_version": jax.__version__})
    for dim in ("parameter", "other_parameter"):
        result.coords[dim] = (
            dim,
            np.array(likelihood.names, object),
            {"long_name": "free parameter"},
        )
    if p_value < POOR_FIT:
        warn(
            f"fit: the model does not fit the counts (p_value is {p_value:.2g}), so do not rely "
            "on the fitted values. The residual_* variables show which rows disagree."
        )
    if not found.has_converged:
        warn(
            "fit: the search did not converge, so a better fit may exist. Narrow the bounds under "
            "[fit.free], or free fewer parameters."
        )
    if unfixed := list(itertools.compress(likelihood.names, ~errors.is_fixed)):
        warn(
            f"fit: the counts do not fix {listed(unfixed, 'or')}. To see what to measure, read "
            f"the attribute 'comment' of {unfixed[0]}_error in the result."
        )
    return with_variables(result, variables)
