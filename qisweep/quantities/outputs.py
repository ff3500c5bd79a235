"""The outputs. Validation, metadata, `qisweep list` and the manual's tables follow from these."""

from operator import truediv
from typing import Any

from .. import model
from .declaration import Quantity, Rule, by_name, declare
from .parameters import PARAMETERS
from .status import Status

DEFAULT_OUTPUTS = ("shots_qi", "shots_ci", "advantage", "gaussian_valid_qi", "gaussian_valid_ci")

_FLAG: dict[str, Any] = {"dtype": "bool", "differentiable": False}
_EXACT: dict[str, Any] = {"differentiable": False, "costly": True}

# fmt: off
OUTPUTS = by_name(
    # Clicks
    declare("p_idler", "idler click probability",
            "n_signal eta_idler n_background_idler statistics",
            lambda *x: model.idler_probability(*x), symbol="p_I"),
    declare("p_absent", "signal click probability with no object", "n_background statistics",
            lambda *x: model.noise(*x).p0, symbol="p_0"),
    declare("p_present_ci", "CI click probability with the object", "clicks_ci",
            lambda clicks: clicks.p_present_ci, symbol=r"p_\mathrm{CI}"),
    declare("p_coincidence", "signal click probability after an idler click", "clicks_qi",
            lambda clicks: clicks.p_coincidence, symbol="p_{I1}"),
    declare("p_noncoincidence", "signal click probability after a dark idler", "clicks_qi",
            lambda clicks: clicks.p_noncoincidence, symbol="p_{I0}"),

    # Threshold
    declare("shots_*", "* shots to threshold", "regime_* phi_target root_table",
            lambda p, regime, phi, table: model.threshold_shots(regime, p, phi, table),
            symbol="N_t^{*}", if_nan=Status.NO_CONVERGENCE, gaussian="gaussian_valid_*"),
    declare("advantage", "quantum advantage", "shots_ci shots_qi", lambda *x: model.advantage(*x),
            symbol=r"N_t^\mathrm{CI}/N_t^\mathrm{QI}"),
    declare("time_*", "* time to threshold", "shots_* window", lambda _, n, window: n * window,
            symbol="t^{*}", unit="s"),

    # At a given number of shots
    declare("llv_mean_present_*", "* mean LLV with the object", "llv_*",
            lambda _, llv: llv.mean_present, symbol=r"\mu_1^{*}"),
    declare("llv_mean_absent_*", "* mean LLV with no object", "llv_*",
            lambda _, llv: llv.mean_absent, symbol=r"\mu_0^{*}", sign=-1),
    declare("llv_std_present_*", "* LLV standard deviation with the object", "llv_*",
            lambda _, llv: llv.std_present, symbol=r"\sigma_1^{*}"),
    declare("llv_std_absent_*", "* LLV standard deviation with no object", "llv_*",
            lambda _, llv: llv.std_absent, symbol=r"\sigma_0^{*}"),
    declare("phi_*", "* distinguishability", "regime_* shots samples",
            lambda p, regime, *x: model.distinguishability(regime, p, *x),
            symbol=r"\phi^{*}", gaussian="valid_at_shots_*"),
    declare("p_detect_*", "* detection probability", "llv_* llv_threshold samples",
            lambda _, llv, *x: model.exceedance(llv.mean_present, llv.std_present, *x),
            symbol="P_D^{*}", gaussian="valid_at_shots_*"),
    declare("p_false_alarm_*", "* false alarm probability", "llv_* llv_threshold samples",
            lambda _, llv, *x: model.exceedance(llv.mean_absent, llv.std_absent, *x),
            symbol="P_{FA}^{*}", gaussian="valid_at_shots_*"),
    declare("snr_*", "* signal-to-noise ratio", "regime_*",
            lambda p, regime: model.signal_to_noise(regime, p), symbol=r"\mathrm{SNR}^{*}"),
    declare("crlb_*", "* Cramér-Rao bound on the variance of xi", "regime_* shots",
            lambda p, regime, n: model.cramer_rao_bound(regime, p, n), symbol=r"\Delta^2\xi^{*}"),

    # The paper's two checks
    declare("gaussian_valid_*", "* counts are Gaussian at threshold", "source_* threshold_*",
            lambda p, source, n: model.gaussian_valid(source, p, n), **_FLAG),
    declare("idler_consistent", "phi hardly depends on the idler count",
            "regime_qi shots_qi phi_target", lambda *x: model.idler_consistent(*x), **_FLAG),

    # Range
    declare("delay_shots", "round-trip delay in shots", "distance window",
            lambda *x: model.delay_shots(*x),
            symbol=r"M_\mathrm{delay}", dtype="int64", differentiable=False),
    declare("range_resolution", "range resolution", "window",
            lambda window: model.range_resolution(window), symbol="D_p", unit="m"),
    declare("max_range_*", "* greatest range in the time budget",
            "source_* precision phi_target budget_shots link",
            lambda p, source, dtype, *x: model.max_range(model.rounded(source, dtype), p, *x),
            symbol=r"D_\mathrm{max}^{*}", unit="m", if_nan=Status.OUT_OF_REACH,
            gaussian="valid_at_budget_*"),

    # Exact counting statistics
    declare("phi_exact_*", "* exact distinguishability", "regime64_* shots samples",
            lambda p, regime, *x: model.exact_distinguishability(regime, p, *x),
            symbol=r"\phi_\mathrm{exact}^{*}", **_EXACT),
    declare("shots_exact_*", "* exact shots to threshold", "regime64_* phi_target",
            lambda p, regime, phi: model.exact_shots(regime, p, phi),
            symbol=r"N_\mathrm{exact}^{*}", if_nan=Status.NO_CONVERGENCE, **_EXACT),
    declare("advantage_exact", "exact quantum advantage", "shots_exact_ci shots_exact_qi",
            lambda *x: model.advantage(*x),
            symbol=r"N_\mathrm{exact}^\mathrm{CI}/N_\mathrm{exact}^\mathrm{QI}", **_EXACT),

    # Yardsticks
    declare("shots_homodyne", "shots with coherent light and homodyne detection",
            "thermal_regime phi_target", lambda *x: model.homodyne_shots(*x),
            symbol=r"N_\mathrm{homodyne}"),
    declare("shots_quantum_limit", "quantum limit on shots", "thermal_regime phi_target",
            lambda *x: model.quantum_limit_shots(*x), symbol=r"N_\mathrm{limit}"),

    # Parameters that can be derived from others
    *(parameter for parameter in PARAMETERS.values() if parameter.rules),
)
# fmt: on


def sensitivity(output: Quantity, parameter: Quantity) -> Quantity:
    """The declaration of `dlog_<output>_dlog_<parameter>`."""
    return Quantity(
        f"dlog_{output.name}_dlog_{parameter.name}",
        f"sensitivity of {output.name} to {parameter.name}",
        (Rule(f"{output.name}'{parameter.name} {output.name}", truediv),),
        rf"\partial\,\ln({output.symbol})\,/\,\partial\,\ln {parameter.symbol}",
        sign=0,
    )
