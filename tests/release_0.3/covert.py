"""An observer with a click detector, who does not have the idlers."""

import qisweep


def shots_to_notice(n_signal, eta_signal, phi_target, observer_share, observer_background):
    """Shots before the observer notices the beam"""
    # Without its idlers the beam is thermal light, so the observer is a CI receiver.
    observer = qisweep.Regime(n_signal, observer_background, observer_share, eta_signal)
    return qisweep.shots_required(observer, "ci", phi_target)


def covert_margin(shots_to_notice, shots_qi):
    """Shots to be noticed, over shots to detect"""
    return shots_to_notice / shots_qi
