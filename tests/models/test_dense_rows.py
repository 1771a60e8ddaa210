"""A small sparse Jacobian as a matrix."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from diffrefr.models.jacobian import SparseJacobian


@given(st.integers(0, 2**31))
def test_few_sparse_rows_become_a_matrix_with_the_same_products(seed):
    rng, matrix = np.random.default_rng(seed), np.zeros((11, 9))
    columns, entries = rng.integers(0, 9, (2, 6, 4)), rng.normal(size=(2, 6, 4))
    for row in range(11):  # the twelfth fills up a chunk
        np.add.at(matrix[row], columns.reshape(12, 4)[row], entries.reshape(12, 4)[row])
    change, residual = rng.normal(size=9), rng.normal(size=11)
    forward, reverse = products(columns, entries, change, residual)
    np.testing.assert_allclose(forward, 2 * matrix @ change, atol=1e-4)
    np.testing.assert_allclose(reverse, 2 * residual @ matrix, atol=1e-4)


@jax.jit
def products(columns, entries, change, residual):
    sparse = SparseJacobian(columns, entries, lambda v: 2 * v["a"], {"a": change}, len(residual))
    dense = sparse.for_many_products()
    assert dense.matrix.shape == (11, 9)
    return dense.matvec({"a": change}), dense.rmatvec(residual)["a"]
