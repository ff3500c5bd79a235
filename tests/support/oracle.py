"""The paper's formulas as printed, in 120-digit arithmetic. This shares no code with qisweep."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 120

DEFAULTS = {
    "eta_signal": 1,
    "eta_idler": 1,
    "n_background_idler": 0,
    "phi_target": 0.8,
    "pair_fraction": 1,
    "receiver": "full",
    "classical": "thermal",
    "statistics": "thermal",
}
DOMAIN = {
    "n_signal": (1e-8, 100),
    "n_background": (1e-9, 1e4),
    "xi": (1e-14, 1),
    "eta_signal": (1e-3, 1),
    "eta_idler": (1e-3, 1),
    "n_background_idler": (1e-10, 0.1),
}


def scattered(count, seed, statistics="thermal"):
    """Points over the whole domain. Each parameter is at one of its ends a third of the time."""
    rng = np.random.default_rng(seed)
    points = {}
    for name, (low, high) in DOMAIN.items():
        high = 10 if (name, statistics) == ("n_background", "poisson") else high
        inside = np.exp(rng.uniform(np.log(low), np.log(high), count))
        ends = rng.choice([0 if name == "n_background_idler" else low, high], count)
        points[name] = np.where(rng.random(count) < 1 / 3, ends, inside)
    if statistics == "poisson":  # with no loss and no false herald, the LLV has no moments
        lossless = (points["xi"] * points["eta_signal"] == 1) & (points["n_background_idler"] == 0)
        points["n_background_idler"][lossless] = 1e-10
    points["phi_target"] = rng.choice([0.05, 0.3, 0.5, 0.51, 0.8, 0.95, 0.999, 0.999999], count)
    return points


def rows(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _exact(point):
    return {k: v if isinstance(v, str) else mp.mpf(v) for k, v in (DEFAULTS | point).items()}


def clicks(**point):
    p = _exact(point)
    n, zeta = p["n_signal"], p["eta_signal"] * p["xi"]

    def poisson(s):
        return mp.exp(-n * s)

    def thermal(s):
        return 1 / (1 + n * s)

    if p["statistics"] == "thermal":
        q0, q0_idler, g = 1 / (1 + p["n_background"]), 1 / (1 + p["n_background_idler"]), thermal
        a, b = zeta * q0, p["eta_idler"] * q0_idler
    else:
        q0, q0_idler, g = mp.exp(-p["n_background"]), mp.exp(-p["n_background_idler"]), poisson
        a, b = zeta, p["eta_idler"]
    signal_dark, idler_dark = q0 * g(a), q0_idler * g(b)
    both_dark = q0 * q0_idler * g(a + b - p["pair_fraction"] * a * b)
    return {
        "p_idler": 1 - idler_dark,
        "p_absent": 1 - q0,
        "p_present_ci": 1 - q0 * (poisson if p["classical"] == "coherent" else g)(a),
        "p_coincidence": 1 - (signal_dark - both_dark) / (1 - idler_dark),
        "p_noncoincidence": 1 - both_dark / idler_dark,
    }


def channels(protocol, **point):
    """(share of shots, click probability with the object, and without) for each channel."""
    c = clicks(**point)
    if protocol == "ci":
        return [(1, c["p_present_ci"], c["p_absent"])]
    both = [
        (c["p_idler"], c["p_coincidence"], c["p_absent"]),
        (1 - c["p_idler"], c["p_noncoincidence"], c["p_absent"]),
    ]
    return both[:1] if point.get("receiver") == "coincidence" else both


def moments_of(parts):
    """Mean with and without the object, then variance with and without."""
    totals = [0, 0, 0, 0]
    for weight, p1, p0 in parts:
        slope, constant = mp.log(p1 * (1 - p0) / (p0 * (1 - p1))), mp.log((1 - p1) / (1 - p0))
        for i, p in enumerate((p1, p0)):
            totals[i] += weight * (slope * p + constant)
            totals[i + 2] += weight * slope**2 * p * (1 - p)
    return totals


def separations(parts):
    mean1, mean0, variance1, variance0 = moments_of(parts)
    return mean1 / mp.sqrt(2 * variance1), -mean0 / mp.sqrt(2 * variance0)


def phi(protocol, shots, **point):
    return sum(mp.erf(g * mp.sqrt(shots)) for g in separations(channels(protocol, **point))) / 2


def shots(protocol, digits=25, **point):
    """N_t, by bisection in log N and then the secant method."""
    gs, target = separations(channels(protocol, **point)), _exact(point)["phi_target"]

    def gap(log_s):
        return sum(mp.erf(min(g * mp.exp(log_s), 20)) for g in gs) / 2 - target

    low, high = mp.log(target / max(gs) / 2), mp.log(6 / min(gs))
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if gap(middle) < 0 else (low, middle)
    while abs(high - low) > mp.mpf(10) ** -digits:
        low, high = high, high - gap(high) * (high - low) / (gap(high) - gap(low))
    return mp.exp(2 * high)
