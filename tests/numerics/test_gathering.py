"""A function that runs on only the wanted points."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qisweep.numerics.gathering import only_where


@pytest.mark.parametrize("size", [None, 7, 100])
@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_only_the_wanted_points_change_and_only_they_are_paid_for(size, share):
    rng, batches = np.random.default_rng(0), []
    table, is_wanted = rng.random((3, 100), np.float32), rng.random(100) < share

    def summed(columns, is_real):
        jax.debug.callback(lambda mask: batches.append(int(mask.sum())), is_real)
        return columns.sum(axis=0)

    found = jax.jit(only_where, static_argnums=(1, 4))(
        is_wanted, summed, (table,), -jnp.ones(100, np.float32), size
    )
    np.testing.assert_allclose(found, np.where(is_wanted, table.sum(axis=0), -1), rtol=1e-6)
    jax.effects_barrier()
    assert sum(batches) == is_wanted.sum() and len(batches) == -(-is_wanted.sum() // (size or 100))
