"""Click probabilities against a beamsplitter simulated in QuTiP."""

import numpy as np
import pytest
import qutip
from helpers import close

import qisweep

LEVELS = 22


def dark_operator(transmission, background):
    """The no-click element, from mixing with thermal light whose mean at the detector is given."""
    a, b = (
        qutip.tensor(qutip.destroy(LEVELS), qutip.qeye(LEVELS)),
        qutip.tensor(qutip.qeye(LEVELS), qutip.destroy(LEVELS)),
    )
    splitter = (np.arccos(np.sqrt(transmission)) * (a.dag() * b - a * b.dag())).expm()
    vacuum = qutip.tensor(qutip.fock_dm(LEVELS, 0), qutip.qeye(LEVELS))
    bath = qutip.tensor(
        qutip.qeye(LEVELS), qutip.thermal_dm(LEVELS, background / (1 - transmission))
    )
    return (bath * splitter.dag() * vacuum * splitter).ptrace(0)


@pytest.mark.parametrize(("n", "xi", "background"), [(0.0219, 0.00884, 0.0506), (0.3, 0.6, 0.15)])
def test_click_probabilities(x64, n, xi, background):
    signal, idler, one = (
        dark_operator(0.7 * xi, background),
        dark_operator(0.5, 0.01),
        qutip.qeye(LEVELS),
    )
    modes = qutip.tensor(qutip.destroy(LEVELS), one), qutip.tensor(one, qutip.destroy(LEVELS))
    pairs = qutip.squeezing(*modes, 2 * np.arcsinh(np.sqrt(n))) * qutip.basis([LEVELS] * 2, [0, 0])

    def chance(first, second):
        return np.real(qutip.expect(qutip.tensor(first, second), pairs))

    def click(state):
        return 1 - np.real(qutip.expect(signal, state))

    regime = {
        "n_signal": n,
        "n_background": background,
        "xi": xi,
        "eta_signal": 0.7,
        "eta_idler": 0.5,
        "n_background_idler": 0.01,
    }
    expected = [
        chance(one, one - idler),
        click(qutip.fock_dm(LEVELS, 0)),
        click(qutip.thermal_dm(LEVELS, n)),
        chance(one - signal, one - idler) / chance(one, one - idler),
        chance(one - signal, idler) / chance(one, idler),
    ]
    close(qisweep.click_probabilities(qisweep.Regime(**regime)), expected, 1e-9)
    laser = qisweep.click_probabilities(qisweep.Regime(**regime, classical="coherent"))
    close(laser.p_present_ci, click(qutip.coherent_dm(LEVELS, np.sqrt(n))), 1e-9)
