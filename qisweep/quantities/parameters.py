"""The parameters. One with a derivation can also be computed from others, and be an output."""

from dataclasses import replace

from . import derivations
from .declaration import Domain, Quantity, declared_in

_NOT_NEGATIVE = Domain(0)
_POSITIVE = Domain(0, open=True)
_FRACTION = Domain(0, 1)
_CHANCE = Domain(0, 1, open=True)
_AFTERPULSE = Domain(0, 0.9)
_EFFICIENCY = ("qe", "pde", "quantum detection")

_DECLARED = (
    Quantity(
        "n_signal",
        "signal photons per shot",
        symbol=r"\bar{n}",
        domain=_NOT_NEGATIVE,
        keywords=("nbar", "n_s", "mean photon number", "brightness"),
    ),
    Quantity(
        "pair_rate",
        "pair rate of the source",
        symbol="R",
        unit="s-1",
        domain=_NOT_NEGATIVE,
        keywords=("brightness", "generation"),
    ),
    Quantity(
        "power",
        "mean power of the signal beam",
        symbol=r"P",
        unit="W",
        domain=_NOT_NEGATIVE,
        keywords=("brightness", "optical"),
    ),
    Quantity(
        "n_background",
        "background photons per shot",
        symbol=r"\bar{n}_B",
        domain=_NOT_NEGATIVE,
        keywords=("n_b", "n_bg", "noise", "mean photon number"),
    ),
    Quantity(
        "background_rate",
        "detected background rate",
        symbol="R_B",
        unit="s-1",
        domain=_NOT_NEGATIVE,
        keywords=("noise",),
    ),
    Quantity(
        "wavelength",
        "wavelength",
        symbol=r"\lambda",
        unit="m",
        domain=_POSITIVE,
        keywords=("lambda",),
    ),
    Quantity("temperature", "background temperature", symbol="T", unit="K", domain=_POSITIVE),
    Quantity(
        "sky_radiance",
        "spectral radiance of the sky",
        symbol=r"L_\lambda",
        unit="W m-3 sr-1",
        domain=_NOT_NEGATIVE,
        keywords=("daylight", "solar", "sun"),
    ),
    Quantity(
        "filter_width",
        "width of the spectral filter",
        symbol=r"\Delta\lambda",
        unit="m",
        domain=_POSITIVE,
        keywords=("bandwidth", "bandpass"),
    ),
    Quantity(
        "field_of_view",
        "field of view (full angle)",
        symbol=r"\theta_\mathrm{FOV}",
        unit="rad",
        domain=Domain(0, 0.5),
        keywords=("fov",),
    ),
    Quantity(
        "signal_dark_rate",
        "signal dark count rate",
        symbol=r"R_{DS}",
        unit="s-1",
        domain=_NOT_NEGATIVE,
        keywords=("dcr",),
    ),
    Quantity(
        "background_drift",
        "relative drift of the background (std)",
        symbol=r"\delta",
        domain=_FRACTION,
        keywords=("jamming", "fluctuation"),
    ),
    Quantity(
        "xi",
        "returned fraction",
        symbol=r"\xi",
        domain=_FRACTION,
        keywords=("transmission", "transmittance", "return"),
    ),
    Quantity(
        "loss_db",
        "round-trip loss",
        symbol="L",
        unit="dB",
        domain=_NOT_NEGATIVE,
        keywords=("attenuation",),
    ),
    Quantity(
        "distance", "distance", symbol="D", unit="m", domain=_POSITIVE, keywords=("target range",)
    ),
    Quantity(
        "n_background_idler",
        "idler background photons per shot",
        symbol=r"\bar{n}_{BI}",
        domain=_NOT_NEGATIVE,
        default=0,
    ),
    Quantity(
        "idler_dark_rate",
        "idler dark count rate",
        symbol="R_{BI}",
        unit="s-1",
        domain=_NOT_NEGATIVE,
        keywords=("dcr",),
    ),
    Quantity(
        "eta_signal",
        "signal detector efficiency",
        symbol=r"\eta_S",
        domain=_FRACTION,
        default=1,
        keywords=_EFFICIENCY,
    ),
    Quantity(
        "eta_idler",
        "idler detector efficiency",
        symbol=r"\eta_I",
        domain=_FRACTION,
        default=1,
        keywords=(*_EFFICIENCY, "heralding"),
    ),
    Quantity(
        "dead_time_signal",
        "signal detector dead time",
        symbol=r"d_S",
        unit="s",
        domain=_NOT_NEGATIVE,
        keywords=("deadtime", "recovery", "hold-off"),
    ),
    Quantity(
        "dead_time_idler",
        "idler detector dead time",
        symbol=r"d_I",
        unit="s",
        domain=_NOT_NEGATIVE,
        keywords=("deadtime", "recovery", "hold-off"),
    ),
    Quantity(
        "afterpulse_signal",
        "signal afterpulse probability",
        symbol=r"P_{AS}",
        domain=_AFTERPULSE,
        keywords=("afterpulsing",),
    ),
    Quantity(
        "afterpulse_idler",
        "idler afterpulse probability",
        symbol=r"P_{AI}",
        domain=_AFTERPULSE,
        keywords=("afterpulsing",),
    ),
    Quantity(
        "phi_target", "target distinguishability", symbol=r"\phi_t", domain=_CHANCE, default=0.8
    ),
    Quantity(
        "p_detect_target",
        "required detection probability",
        symbol="P_D",
        domain=_CHANCE,
        keywords=("pd",),
    ),
    Quantity(
        "p_false_alarm_target",
        "allowed false alarm probability",
        symbol="P_{FA}",
        domain=_CHANCE,
        keywords=("pfa", "rate"),
    ),
    Quantity(
        "reflectivity",
        "target reflectivity",
        symbol=r"\rho",
        domain=_FRACTION,
        default=1,
        keywords=("albedo", "reflectance", "rho"),
    ),
    Quantity(
        "detector_area",
        "collecting area",
        symbol="A",
        unit="m2",
        domain=_POSITIVE,
        default=1,
        keywords=("telescope", "receiver"),
    ),
    Quantity(
        "aperture",
        "telescope diameter",
        symbol=r"D_A",
        unit="m",
        domain=_POSITIVE,
        keywords=("receiver", "lens"),
    ),
    Quantity(
        "extinction",
        "extinction coefficient",
        symbol=r"\alpha",
        unit="m-1",
        domain=_NOT_NEGATIVE,
        default=0,
        keywords=("attenuation", "absorption", "alpha"),
    ),
    Quantity("beam_waist", "beam waist radius", symbol="w_0", unit="m", domain=_POSITIVE),
    Quantity("divergence", "beam half-angle", symbol=r"\theta", unit="rad", domain=_POSITIVE),
    Quantity(
        "window",
        "length of a shot",
        symbol=r"\tau",
        unit="s",
        domain=_POSITIVE,
        keywords=("coincidence", "bin width", "tau"),
    ),
    Quantity(
        "rep_rate",
        "repetition rate",
        symbol=r"f_\mathrm{rep}",
        unit="Hz",
        domain=_POSITIVE,
        keywords=("prf", "pulse", "frequency"),
    ),
    Quantity(
        "gate",
        "time in a shot for which the detectors count",
        symbol=r"\tau_g",
        unit="s",
        domain=_POSITIVE,
        keywords=("width",),
    ),
    Quantity(
        "jitter",
        "idler-signal timing jitter (std)",
        symbol=r"\sigma_t",
        unit="s",
        domain=_NOT_NEGATIVE,
    ),
    Quantity(
        "time_budget",
        "time budget",
        symbol=r"t_\mathrm{max}",
        unit="s",
        domain=_POSITIVE,
        keywords=("integration", "dwell", "exposure"),
    ),
    Quantity(
        "shots",
        "shots in a sample",
        symbol="N",
        domain=_POSITIVE,
        keywords=("n_shots", "num", "pulses"),
    ),
    Quantity("llv_threshold", "LLV threshold", symbol=r"d_\mathrm{LLV}", default=0),
    Quantity("samples", "samples averaged", symbol="S", domain=Domain(1, whole=True), default=1),
)
_DERIVED = declared_in(derivations)


def _completed(parameter: Quantity) -> Quantity:
    derived = _DERIVED.get(parameter.name)
    return replace(
        parameter,
        rules=derived.rules if derived else (),
        differentiable=not parameter.domain.whole,
        sign=1 if parameter.domain.low >= 0 else 0,
    )


PARAMETERS = {parameter.name: _completed(parameter) for parameter in _DECLARED}


def ways_to_give(name: str) -> list[str]:
    """The parameters that each settle this one, itself first."""
    return [name, *(other for rule in PARAMETERS[name].rules for other in rule.if_given)]
