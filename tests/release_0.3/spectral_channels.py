"""QI with the source's spectrum split over several pairs of detectors."""

import dataclasses

import qisweep


@qisweep.output(unit="s")
def time_with_filters(regime, window, phi_target, filters):
    """QI time to threshold with filters"""
    # Each channel has its share of the pairs and of the background, and its own idler dark counts.
    channel = dataclasses.replace(
        regime,
        n_signal=regime.n_signal / filters,
        n_background=regime.n_background / filters,
    )
    # The channels are independent, so one shot of all of them is as good as that many of one.
    return qisweep.shots_required(channel, "qi", phi_target) / filters * window


def gain_from_filters(time_qi, time_with_filters):
    """How many times sooner the filters detect the object"""
    return time_qi / time_with_filters
