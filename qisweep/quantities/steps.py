"""The private steps between the parameters and the outputs."""

from dataclasses import replace
from operator import truediv
from typing import Any

from .. import model
from .declaration import Quantity, Rule, by_name, declare

_LAMBERTIAN = "reflectivity detector_area extinction"


def _from_fields(name: str, fields: str) -> Quantity:
    """A regime with no return yet, from the fields that matter to one protocol."""

    def regime(*values: Any) -> Any:
        return model.Regime(xi=0.0, **dict(zip(fields.split(), values, strict=True)))

    return declare(name, "", fields, regime)


STEPS = by_name(
    Quantity(
        "link",
        rules=(
            Rule(_LAMBERTIAN, lambda *x: model.Link(*x), when=("target", "lambertian")),
            Rule(f"{_LAMBERTIAN} beam_waist divergence", lambda *x: model.Link(*x)),
        ),
    ),
    declare("link_xi", "", "link distance", lambda link, distance: link.xi(distance)),
    Quantity(
        "pair_fraction",
        rules=(
            Rule("window jitter", lambda *x: model.pair_fraction(*x), given="jitter"),
            Rule("", lambda: 1.0),
        ),
    ),
    _from_fields("source_ci", "n_signal n_background eta_signal statistics classical"),
    _from_fields(
        "source_qi",
        "n_signal n_background eta_signal eta_idler n_background_idler pair_fraction "
        "statistics receiver",
    ),
    # Parameters are derived in float64. The run's precision applies from `regime_*` on.
    declare(
        "regime64_*",
        "",
        "source_* xi",
        lambda _, source, xi: model.as_arrays(replace(source, xi=xi)),
    ),
    declare(
        "regime_*",
        "",
        "regime64_* precision",
        lambda _, regime, dtype: model.rounded(regime, dtype),
    ),
    Quantity(
        "thermal_regime",
        rules=(Rule("regime64_ci", lambda regime: regime, when=("statistics", "thermal")),),
    ),
    declare("clicks_*", "", "regime_*", lambda _, regime: model.click_probabilities(regime)),
    declare("llv_*", "", "regime_* shots", lambda p, regime, n: model.llv_moments(regime, p, n)),
    declare("budget_shots", "", "time_budget window", truediv),
    # N_t, which at the greatest range is the budget. That serves when no ξ is given.
    Quantity(
        "threshold_*",
        rules=(
            Rule("shots_*", lambda _, shots: shots, given="xi loss_db distance"),
            Rule("budget_shots", lambda _, shots: shots, given="time_budget"),
            Rule("shots_*", lambda _, shots: shots),
        ),
    ),
    declare(
        "valid_at_budget_*",
        "",
        "source_* budget_shots",
        lambda p, source, shots: model.gaussian_valid(source, p, shots),
        dtype="bool",
    ),
    declare(
        "valid_at_shots_*",
        "",
        "source_* shots samples",
        lambda p, source, shots, samples: model.gaussian_valid(source, p, shots * samples),
        dtype="bool",
    ),
)
