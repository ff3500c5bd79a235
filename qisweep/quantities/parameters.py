"""The parameters. One with rules can also be derived from others, and be asked for as an output."""

from operator import mul

from .. import model
from .declaration import Domain, Quantity, Rule, by_name

_NOT_NEGATIVE = Domain(0)
_POSITIVE = Domain(0, open=True)
_FRACTION = Domain(0, 1)


# What else users call them.
_KEYWORDS = {
    "n_signal": ("nbar", "n_s", "mean photon number", "brightness"),
    "pair_rate": ("brightness", "generation"),
    "n_background": ("n_b", "n_bg", "noise", "mean photon number"),
    "background_rate": ("noise", "signal dark count", "dcr"),
    "wavelength": ("lambda",),
    "xi": ("transmission", "transmittance", "return"),
    "loss_db": ("attenuation",),
    "distance": ("target range",),
    "idler_dark_rate": ("dcr",),
    "eta_signal": ("qe", "pde", "quantum detection"),
    "eta_idler": ("qe", "pde", "quantum detection", "heralding"),
    "reflectivity": ("albedo", "reflectance", "rho"),
    "detector_area": ("aperture", "telescope", "receiver"),
    "extinction": ("attenuation", "absorption", "alpha"),
    "window": ("coincidence", "bin width", "tau"),
    "rep_rate": ("prf", "pulse", "frequency"),
    "time_budget": ("integration", "dwell", "exposure"),
    "shots": ("n_shots", "num", "pulses"),
}


def _from_rate(rate: str) -> Rule:
    return Rule(f"{rate} window", mul, given=rate)


def _parameter(
    name: str,
    meaning: str,
    symbol: str,
    unit: str,
    domain: Domain,
    *rules: Rule,
    default: float | None = None,
) -> Quantity:
    return Quantity(
        name,
        meaning,
        rules,
        symbol,
        unit,
        domain,
        default,
        differentiable=not domain.whole,
        sign=1 if domain.low >= 0 else 0,
        keywords=_KEYWORDS.get(name, ()),
    )


# fmt: off
PARAMETERS = by_name(
    _parameter("n_signal", "signal photons per shot", r"\bar{n}", "1", _NOT_NEGATIVE,
               _from_rate("pair_rate")),
    _parameter("pair_rate", "pair rate of the source", "R", "s-1", _NOT_NEGATIVE),
    _parameter("n_background", "background photons per shot", r"\bar{n}_B", "1", _NOT_NEGATIVE,
               _from_rate("background_rate"),
               Rule("wavelength temperature", lambda *x: model.planck_photons(*x), "temperature")),
    _parameter("background_rate", "detected background rate", "R_B", "s-1", _NOT_NEGATIVE),
    _parameter("wavelength", "wavelength", r"\lambda", "m", _POSITIVE),
    _parameter("temperature", "background temperature", "T", "K", _POSITIVE),
    _parameter("xi", "returned fraction", r"\xi", "1", _FRACTION,
               Rule("loss_db", lambda loss: 10 ** (-loss / 10), given="loss_db"),
               Rule("link_xi xi_ceiling", lambda *x: model.physical(*x), given="distance")),
    _parameter("loss_db", "round-trip loss", "L", "dB", _NOT_NEGATIVE),
    _parameter("distance", "distance", "D", "m", _POSITIVE),
    _parameter("n_background_idler", "idler background photons per shot", r"\bar{n}_{BI}", "1",
               _NOT_NEGATIVE, _from_rate("idler_dark_rate"), default=0),
    _parameter("idler_dark_rate", "idler dark count rate", "R_{BI}", "s-1", _NOT_NEGATIVE),
    _parameter("eta_signal", "signal detector efficiency", r"\eta_S", "1", _FRACTION, default=1),
    _parameter("eta_idler", "idler detector efficiency", r"\eta_I", "1", _FRACTION, default=1),
    _parameter("phi_target", "target distinguishability", r"\phi_t", "1", Domain(0, 1, open=True),
               default=0.8),
    _parameter("reflectivity", "target reflectivity", r"\rho", "1", _FRACTION, default=1),
    _parameter("detector_area", "collecting area", "A", "m2", _POSITIVE, default=1),
    _parameter("extinction", "extinction coefficient", r"\alpha", "m-1", _NOT_NEGATIVE, default=0),
    _parameter("beam_waist", "beam waist radius", "w_0", "m", _POSITIVE),
    _parameter("divergence", "beam half-angle", r"\theta", "rad", _POSITIVE),
    _parameter("window", "length of a shot", r"\tau", "s", _POSITIVE,
               Rule("rep_rate", lambda rate: 1 / rate, given="rep_rate")),
    _parameter("rep_rate", "repetition rate", r"f_\mathrm{rep}", "Hz", _POSITIVE),
    _parameter("jitter", "idler-signal timing jitter (std)", r"\sigma_t", "s", _NOT_NEGATIVE),
    _parameter("time_budget", "time budget", r"t_\mathrm{max}", "s", _POSITIVE),
    _parameter("shots", "shots in a sample", "N", "1", _POSITIVE),
    _parameter("llv_threshold", "LLV threshold", r"d_\mathrm{LLV}", "1", Domain(), default=0),
    _parameter("samples", "samples averaged", "S", "1", Domain(1, whole=True), default=1),
)
# fmt: on
