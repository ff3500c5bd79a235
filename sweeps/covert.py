"""Lets one optimisation serve both sources, by picking QI's or CI's output for each case."""

import jax.numpy as jnp

import qisweep


@qisweep.output(unit="m")
def covert_range(range_to_detect_qi, range_to_detect_ci, is_laser):
    """Greatest range"""
    return jnp.where(is_laser, range_to_detect_ci, range_to_detect_qi)


def p_noticed(p_notice_qi, p_notice_ci, is_laser):
    """Chance that the observer notices"""
    return jnp.where(is_laser, p_notice_ci, p_notice_qi)
