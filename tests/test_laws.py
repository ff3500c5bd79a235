"""Laws that hold for every input, so that they need no reference value.

Each is tried on lidars that are drawn from the declarations. A case that is beyond the
model's limits, or that is a named exception, is counted, and most must be left.
"""

import drawing
import lidars
import numpy as np
import pandas as pd
import pytest
from helpers import at_cases, status_code

from qisweep.quantities import PARAMETERS

PROTOCOLS = ("qi", "ci")
_AT_ONCE = 256  # points, in every call, so that one compiled program serves


def cases(quick=0, long=0):
    """The paper's formula is quick. The true counts take long to compile, so are exhaustive."""
    found = [("gaussian", seed) for seed in drawing.seeds(quick, long, exhaustive=2)]
    found += [("shots", seed) for seed in drawing.seeds(exhaustive=1)]
    found += [("shots_to_detect", seed) for seed in drawing.seeds(exhaustive=2)]
    return pytest.mark.parametrize(
        ("stem", "seed"), [pytest.param(stem, *x.values, marks=x.marks) for stem, x in found]
    )


def drawn(seed, count):
    rng = np.random.default_rng(seed)
    choices, effects = lidars.apparatus(rng)
    table = pd.DataFrame([lidars.parameters(rng, effects, "qi") for _ in range(count)])
    return rng, choices, table.drop(columns=["shots", "samples", "llv_threshold"])


def needed(stem, table, choices):
    """The shots for each protocol, with NaN beyond the model's limits."""
    flags = []
    if stem == "gaussian":
        stem, flags, choices = "shots", ["gaussian_valid"], choices | {"counts": stem}
    outputs = [f"{name}_*" for name in (stem, *flags)]
    rows = np.resize(np.arange(len(table)), (-(-len(table) // _AT_ONCE), _AT_ONCE))
    parts = [at_cases(table.iloc[each].to_dict("list"), outputs, **choices) for each in rows]
    found = pd.concat([part.reset_coords(drop=True).to_dataframe() for part in parts])[: len(table)]
    found.index = table.index
    holds = {p: found[[f"{flag}_{p}" for flag in flags]].all(axis=1) for p in PROTOCOLS}
    return pd.DataFrame({p: found[f"{stem}_{p}"].where(holds[p]) for p in PROTOCOLS})


def require_at_most(fewer, more, table, tolerance, least_share=0.3):
    """To within a tolerance and one whole shot, or one of the rival's pulses."""
    step = pd.DataFrame({"qi": 1, "ci": 1 / table.classical_duty_cycle}, table.index)[fewer.columns]
    is_broken = (fewer > more * (1 + tolerance) + 1.001 * step).any(axis=1)
    shown = table.join(fewer.add_prefix("fewer_")).join(more.add_prefix("more_"))[is_broken]
    assert shown.empty, f"{len(shown)} broken, such as\n{shown[:4].T.to_string()}"
    compared = (fewer + more).notna().to_numpy().mean()
    assert compared >= least_share, f"only {compared:.0%} of the cases could be compared"


def _worse(rng, table, name):
    """An effect that was absent is added, and any other value is made worse by half."""
    values, typical = table[name], PARAMETERS[name].typical
    if name in ("xi", "eta_signal", "eta_idler"):
        return values / 1.5
    added = drawing.along(name, rng.random(len(table)))
    return np.where(values == 0, added, np.minimum(1.5 * values, 2 * typical.high))


def _may_help(stem, name, table, choices):
    """The true exceptions, for QI and for CI."""
    drifts, never = table.background_drift > 0, table.xi < 0
    counts_only_heralds = choices["receiver"] == "coincidence"
    if name == "fading":  # a lucky return meets a low demand, and φ counts a strong one in full
        return (table.p_detect_target < 0.85 if "detect" in stem else table.phi_target < 0.7,) * 2
    if name == "search_depth":  # its other bins measure a background that drifts
        return drifts, drifts
    if name == "dead_time_signal":  # a detector that saturates feels less of a drift
        return drifts, drifts
    if "idler" in name:  # the receiver then ignores fewer shots, or more of those that drift
        has_heralds_to_spare = (table.dead_time_idler > 0) & (name == "eta_idler")
        return drifts | counts_only_heralds | has_heralds_to_spare, never
    return never, never


# Each of these has a best value.
_NOT_PARTS = {"classical_duty_cycle", "gate", "fading_time", "filter_width"}
_NOT_PARTS |= {"source_bandwidth", "spectral_channels"}


@pytest.mark.long
@cases(quick=1)
def test_a_worse_part_never_helps(stem, seed):
    rng, choices, base = drawn(seed, 18 if stem != "gaussian" else 72)
    names = [
        n for n in ("n_background", "xi", *lidars.EFFECTS) if n in base and n not in _NOT_PARTS
    ]
    worse = pd.concat({n: base.assign(**{n: _worse(rng, base, n)}) for n in names})
    found = needed(stem, pd.concat([pd.concat({"base": base}), worse]), choices)
    before = pd.concat(dict.fromkeys(names, found.loc["base"]))
    excepted = {
        n: pd.concat(_may_help(stem, n, base, choices), axis=1, keys=PROTOCOLS) for n in names
    }
    require_at_most(before.mask(pd.concat(excepted)), found.loc[worse.index], worse, 0.01)


@cases(long=1)
def test_a_trace_of_an_effect_is_its_absence(stem, seed):
    _, choices, base = drawn(seed, 10 if stem != "gaussian" else 40)
    if stem != "gaussian":  # the typical backgrounds stop short of a dark night
        base.loc[::2, "n_background"] *= 1e-4
    names = [name for name in base if name in lidars.EFFECTS and lidars.harmless(name) is not None]
    names = [name for name in names if not PARAMETERS[name].domain.whole]
    none = pd.concat({name: base.assign(**{name: lidars.harmless(name)}) for name in names})
    traces = {n: lidars.harmless(n) * (1 - 1e-7) or PARAMETERS[n].typical.low * 1e-5 for n in names}
    trace = pd.concat({name: base.assign(**{name: traces[name]}) for name in names})
    found = needed(stem, pd.concat({"none": none, "trace": trace}), choices)
    # A drift can defeat a steady beam for ever. Any unlit shots measure it, however slowly.
    steady = ("none", "classical_duty_cycle"), "ci"
    found.loc[steady] = found.loc[steady].replace(np.inf, np.nan).to_numpy()
    require_at_most(found.loc["none"], found.loc["trace"], trace, 0.015)
    require_at_most(found.loc["trace"], found.loc["none"], trace, 0.015)


@cases(long=1)
def test_effects_at_zero_are_as_if_they_were_not_given(stem, seed):
    _, choices, base = drawn(seed, 60)
    kept = ("gate", "source_bandwidth", "filter_width")
    ideal = {n: lidars.harmless(n) for n in base if n in lidars.EFFECTS and n not in kept}
    if "filter_width" in base and "source_bandwidth" not in base:  # one channel has a width too
        base = base.drop(columns="filter_width")
    zeros = base.assign(**{name: value for name, value in ideal.items() if value is not None})
    given, absent = (
        needed(stem, zeros, choices),
        needed(stem, base.drop(columns=list(ideal)), choices),
    )
    require_at_most(given, absent, zeros, 0.005)
    require_at_most(absent, given, zeros, 0.005)


@cases(quick=0)
def test_a_receiver_that_sees_more_does_no_worse(stem, seed):
    _, choices, drifting = drawn(seed, 80)
    steady = drifting.assign(background_drift=0.0, fading=0.0)  # which `full` would ignore
    alike = steady.assign(classical_duty_cycle=1.0, search_depth=0.0)
    table = pd.concat({"drifting": drifting, "steady": steady, "alike": alike})
    full, fewer, tracking = (
        needed(stem, table, choices | {"receiver": each, "classical": "thermal"})
        for each in ("full", "coincidence", "tracking")
    )
    require_at_most(tracking[["ci"]], full[["ci"]], table, 0.015)  # it tracks only where that pays
    for other in (fewer, tracking):
        require_at_most(full.loc["steady"], other.loc["steady"], steady, 0.015)
    # QI's signal beam alone is the steady rival's.
    rival = full.loc["alike", ["ci"]].set_axis(["qi"], axis=1)
    require_at_most(full.loc["alike", ["qi"]], rival, alike, 0.015, least_share=0.2)


@pytest.mark.parametrize("seed", drawing.seeds(exhaustive=1))
def test_the_default_is_within_3_per_cent_of_the_true_counts(seed):
    rng, choices, table = drawn(seed, 250)
    table["xi"] = 10 ** rng.uniform(-4, -1, len(table))
    gaussian, default, exact = (
        needed(stem, table, choices) for stem in ("gaussian", "shots", "shots_exact")
    )
    whole = table.assign(classical_duty_cycle=1)  # so that one pulse is not allowed for
    require_at_most(default, exact, whole, 0.03, 0.5)
    require_at_most(exact, default, whole, 0.03, 0.5)
    assert np.isclose(default, gaussian, rtol=1e-10).mean() > 0.2


@pytest.mark.parametrize("seed", drawing.seeds(quick=0, long=1))
def test_nothing_beats_the_quantum_limit(seed):
    _, choices, table = drawn(seed, 250)
    table = table.drop(columns=[n for n in table if PARAMETERS[n].only_with]).assign(fading=0.0)
    given = table[["n_signal", "n_background", "xi", "eta_signal", "phi_target"]].to_dict("list")
    limit = at_cases(given, "shots_quantum_limit").shots_quantum_limit.values
    found = needed("shots_exact", table, choices | {"statistics": "thermal"})
    require_at_most(pd.DataFrame({"qi": limit, "ci": limit}), found, table, 0)


@pytest.mark.parametrize("seed", drawing.seeds(quick=1, exhaustive=2))
def test_the_pairs_bandwidth_leaves_a_laser_as_it_is(seed):
    rng, choices, table = drawn(seed, 100)
    choices |= {"statistics": "poisson", "classical": "coherent"}
    table = table.drop(
        columns=["fading", "fading_time", "background_drift", "drift_time"], errors="ignore"
    )
    table["filter_width"], table["spectral_channels"] = 10 ** rng.uniform(-11, -8, 100), 3
    narrow, wide = (table.assign(source_bandwidth=width) for width in (1e-12, 1e-7))
    found = needed("gaussian", pd.concat({"narrow": narrow, "wide": wide}), choices)[["ci"]]
    require_at_most(found.loc["narrow"], found.loc["wide"], narrow, 1e-12)
    require_at_most(found.loc["wide"], found.loc["narrow"], narrow, 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("counts", ["gaussian", "exact"])
def test_more_samples_change_nothing_that_a_time_has_fixed(counts):
    rng, choices, table = drawn(0, 100)
    for name in ("drift_time", "fading_time", "background_drift", "fading"):
        table[name] = drawing.along(name, rng.random(100))
    table["shots"] = np.round(10 ** rng.uniform(3, 7, 100))
    whole = table.assign(shots=20 * table.shots, samples=1, llv_threshold=1.0)
    cut = table.assign(samples=20, llv_threshold=0.05)
    outputs = ["phi_*", "p_detect_*", "p_false_alarm_*"]
    outputs = [name.replace("*", protocol) for name in outputs for protocol in PROTOCOLS]
    found = at_cases(
        pd.concat([whole, cut]).to_dict("list"), outputs, **choices | {"counts": counts}
    )
    for name in outputs:
        assert found[name].notnull().mean() > 0.6
        np.testing.assert_allclose(found[name][:100], found[name][100:], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("seed", drawing.seeds(exhaustive=3))
def test_the_laws_hold_for_the_observer(seed):
    rng = np.random.default_rng(seed)
    names = ("n_signal", "window", "observer_share", "observer_background_rate", "time_budget")
    names += ("p_detect_target", "p_false_alarm_target", "wavelength", "source_bandwidth")
    table = pd.DataFrame({name: drawing.along(name, rng.random(128)) for name in names})
    table["classical_duty_cycle"] = 10 ** rng.uniform(-9, 0, 128)
    both = pd.concat([table, table.assign(observer_share=2 * table.observer_share)])
    model = {"statistics": "poisson", "classical": ("coherent", "thermal")[seed % 2]}
    model["observer"] = ["calibrated", "uncalibrated"]
    found = at_cases(both.to_dict("list"), ["time_to_notice_*", "p_notice_ci"], **model)
    found = found.transpose("observer", "case")
    for time in (found.time_to_notice_qi.values, found.time_to_notice_ci.values):
        assert (time[0] <= time[1]).all()  # one who knows its background is no slower
        assert (time[:, 128:] <= 1.01 * time[:, :128]).all()  # nor is one who sees more
    assert (found.p_notice_ci[0] >= found.p_notice_ci[1]).all()
    is_bright = (both.n_signal * both.observer_share / both.classical_duty_cycle > 1e4).values
    assert is_bright.sum() > 10 and (found.p_notice_ci[:, is_bright] > 0.99).all()


@pytest.mark.parametrize("seed", drawing.seeds(long=1, exhaustive=1))
def test_a_range_is_where_the_time_fits_and_needs_at_least_one_pulse(seed):
    rng, choices, table = drawn(seed, 60)
    names = ["n_signal", "n_background", "window", "p_detect_target", "p_false_alarm_target"]
    table = table[[*names, "dead_time_signal", "eta_signal"]]
    table["time_budget"] = drawing.along("time_budget", rng.random(60))
    pulses = 10 ** rng.uniform(-1, 4, 60)
    table["classical_duty_cycle"] = np.clip(pulses * table.window / table.time_budget, 1e-12, 1)
    reach = at_cases(table.to_dict("list"), "range_to_detect_ci", **choices).range_to_detect_ci
    assert (pulses < 1).sum() > 3 and reach[pulses < 1].isnull().all()
    table, reach = table[reach.notnull().values], reach.dropna("case").values
    nearer, farther = (
        at_cases(
            table.assign(distance=k * reach).to_dict("list"), "time_to_detect_ci", **choices
        ).time_to_detect_ci.values
        / table.time_budget.values
        for k in (0.98, 1.02)
    )
    assert len(table) > 25 and not (nearer > 1).any() and not (farther < 1).any()


@pytest.mark.parametrize("target", ["lambertian", "matt", "specular"])
def test_no_path_returns_more_light_than_was_sent(target):
    rng = np.random.default_rng(0)
    names = ("reflectivity", "aperture", "extinction", "beam_waist", "divergence")
    links = {name: drawing.along(name, rng.random(250)) for name in names}
    links |= {"distance": 10 ** rng.uniform(-2.5, 2, 250), "n_signal": np.full(250, 0.1)}
    found = at_cases(links, ["xi", "shots_qi"], n_background=0.01, target=target)
    is_refused = found.status == status_code("xi_above_one")
    assert (found.xi <= 1).where(~is_refused, found.shots_qi.isnull()).all()
    assert is_refused.any() == (target != "specular") and is_refused.mean() < 0.5
