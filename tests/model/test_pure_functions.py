"""The pure functions: properties, dtypes, and derivatives under JAX's transformations."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from helpers import PAPER, close
from hypothesis import given
from hypothesis import strategies as st

import qisweep


def decades(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda power: min(10**power, high))


regimes = st.builds(
    qisweep.Regime,
    **{name: decades(*ends) for name, ends in oracle.DOMAIN.items()},
    receiver=st.sampled_from(["full", "coincidence"]),
)
protocols = st.sampled_from(["qi", "ci"])
shots_required = jax.jit(qisweep.shots_required, static_argnums=1)
distinguishability = jax.jit(qisweep.distinguishability, static_argnums=1)


@given(regimes, st.sampled_from(["thermal", "poisson"]))
def test_the_channels_mix_to_the_ci_probability(regime, statistics):
    with jax.enable_x64(True):
        p = jax.jit(qisweep.click_probabilities)(replace(regime, statistics=statistics))
        close(
            p.p_idler * p.p_coincidence + (1 - p.p_idler) * p.p_noncoincidence,
            p.p_present_ci,
            1e-12,
        )


@given(regimes, protocols, st.floats(0.05, 0.999999))
def test_phi_at_the_threshold_is_the_target(regime, protocol, phi):
    with jax.enable_x64(True):
        close(
            distinguishability(regime, protocol, shots_required(regime, protocol, phi)), phi, 1e-12
        )


@given(regimes, protocols, st.floats(0.01, 0.99))
def test_more_loss_never_helps(regime, protocol, kept):
    with jax.enable_x64(True):
        lossier = replace(regime, xi=regime.xi * kept)
        assert shots_required(lossier, protocol) > shots_required(regime, protocol)


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_results_follow_the_inputs_dtype_and_shape(x64, dtype):
    regime = qisweep.Regime(jnp.array([[0.01], [0.1]], dtype), 1, jnp.array([0.1, 0.2, 0.3], dtype))
    results = [
        *qisweep.click_probabilities(regime),
        *qisweep.llv_moments(regime, "qi", shots=10**6),
        qisweep.distinguishability(regime, "ci", shots=1e6),
        qisweep.shots_required(regime, "qi", phi_target=0.9),
    ]
    assert {(x.dtype, x.shape) for x in results} == {(jnp.dtype(dtype), (2, 3))}


def test_they_work_in_jax_default_precision():
    regime = qisweep.Regime(**PAPER, xi=0.00884)
    close(qisweep.shots_required(regime, "qi"), oracle.shots("qi", **PAPER, xi=0.00884), 1e-5)
    close(
        qisweep.llv_moments(regime, "ci", 10**12).mean_absent,
        10**12 * oracle.moments_of(oracle.channels("ci", **PAPER, xi=0.00884))[1],
        1e-5,
    )


def test_vmap_equals_broadcasting(x64):
    xi = jnp.geomspace(1e-9, 1, 7)
    mapped = jax.vmap(lambda xi: qisweep.shots_required(qisweep.Regime(**PAPER, xi=xi), "qi"))(xi)
    close(mapped, shots_required(qisweep.Regime(**PAPER, xi=xi), "qi"), 1e-13)


def test_a_wrong_choice_is_refused():
    with pytest.raises(ValueError, match="receiver must be 'full' or 'coincidence'"):
        qisweep.Regime(0.1, 0.1, 0.1, receiver="both")
    with pytest.raises(ValueError, match="protocol must be 'qi' or 'ci'"):
        qisweep.shots_required(qisweep.Regime(0.1, 0.1, 0.1), "quantum")


NAMES = [*oracle.DOMAIN, "phi_target"]
POINTS = [
    [0.0219, 0.0506, 0.00884, 0.5, 0.5, 4.49e-4, 0.8],
    [0.0219, 0.0506, 1e-12, 0.5, 0.5, 0.0, 0.8],
    [1e-6, 1e-8, 0.9, 1.0, 1.0, 0.0, 0.5],
    [30.0, 5.0, 1.0, 0.9, 0.2, 0.1, 0.999999],
]


@pytest.mark.parametrize(
    ("protocol", "statistics"),
    [("ci", "thermal")]
    + [pytest.param("qi", each, marks=pytest.mark.exhaustive) for each in ("thermal", "poisson")],
)
def test_derivatives_against_high_precision_differences(x64, protocol, statistics):
    def ours(x):
        return qisweep.shots_required(qisweep.Regime(*x[:6], statistics=statistics), protocol, x[6])

    derivatives = jax.jit(lambda x: (jax.jacfwd(ours)(x), jax.grad(ours)(x), jax.hessian(ours)(x)))
    for point in POINTS:
        scales = np.array([x or point[0] for x in point])
        h = oracle.mp.mpf(10) ** -22

        def shots(*moves, point=point, scales=scales, h=h):
            x = [oracle.mp.mpf(value) for value in point]
            for i, sign in moves:
                x[i] += sign * h * scales[i]
            return oracle.shots(
                protocol, digits=60, statistics=statistics, **dict(zip(NAMES, x, strict=True))
            )

        n, up = shots(), [shots((i, 1)) for i in range(7)]
        first = np.array([(value - n) / (h * n) for value in up], float)
        second = np.zeros((7, 7))
        for i, j in itertools.combinations_with_replacement(range(7), 2):
            second[i, j] = second[j, i] = (shots((i, 1), (j, 1)) - up[i] - up[j] + n) / (h * h * n)
        forward, reverse, hessian = (
            np.asarray(d) / float(n) for d in derivatives(jnp.array(point))
        )
        np.testing.assert_allclose(forward * scales, first, rtol=1e-8, atol=1e-11)
        np.testing.assert_allclose(reverse * scales, first, rtol=1e-8, atol=1e-11)
        np.testing.assert_allclose(hessian * np.outer(scales, scales), second, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("statistics", ["thermal", "poisson"])
@pytest.mark.exhaustive
def test_derivatives_are_finite_on_the_whole_domain(x64, statistics):
    def total(x):
        regime = qisweep.Regime(*x[:6], statistics=statistics)
        return sum(jnp.log(qisweep.shots_required(regime, p, x[6])) for p in ("qi", "ci"))

    points = np.transpose(list(oracle.scattered(2000, 4, statistics).values()))
    assert np.isfinite(jax.jit(jax.vmap(jax.jacrev(jax.grad(total))))(points)).all()


def test_sensitivity_outputs():
    given = PAPER | {"distance": 3e4}
    names = [f"dlog_shots_qi_dlog_{name}" for name in ("xi", "distance", "n_signal", "phi_target")]
    result = qisweep.evaluate(**given, outputs=names)
    close([result[name] for name in names[:2]], [-2, 4], 1e-8)
    point, h = PAPER | {"xi": 1 / (4 * np.pi * 9e8), "phi_target": 0.8}, oracle.mp.mpf(10) ** -15
    for name in ("n_signal", "phi_target"):
        ratio = oracle.shots("qi", **point | {name: point[name] * (1 + h)}) / oracle.shots(
            "qi", **point
        )
        close(result[f"dlog_shots_qi_dlog_{name}"], (ratio - 1) / h, 1e-10)
