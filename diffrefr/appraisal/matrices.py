"""The least-squares operator of a problem as SciPy matrices, for exact appraisal in float64."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import sparse

from diffrefr.inversion.arrays import flatten, unflatten
from diffrefr.inversion.linearized import Linearized
from diffrefr.models.jacobian import Jacobian, SparseJacobian, SumJacobian, Values

_BLOCK = 2**22  # values


def has_stored_rows(jacobian: Jacobian) -> bool:
    if isinstance(jacobian, SumJacobian):
        return has_stored_rows(jacobian.first) and has_stored_rows(jacobian.second)
    return isinstance(jacobian, SparseJacobian)


def pick_rows(here: Linearized) -> sparse.csr_array:
    """The picks' rows of A."""
    matrix = _jacobian(here.jacobian, here.chain)
    slopes = np.asarray(flatten(here.chain)) * np.asarray(here.movable)
    return _scaled(np.asarray(here.row_weights)[: here.picks], matrix, slopes)


def penalty_rows(here: Linearized) -> sparse.csr_array:
    """The regularizer's rows of A."""
    matrix = _matrix(lambda step: flatten(here.regularize(step)), here.unknowns)
    return _scaled(np.asarray(here.row_weights)[here.picks :], matrix, np.asarray(here.movable))


def gram(matrix: sparse.csr_array) -> np.ndarray:
    """MᵀM, in Fortran order so that LAPACK can work on it in place."""
    rows, columns = matrix.shape
    if matrix.nnz < 0.05 * rows * columns:
        return (matrix.T @ matrix).toarray(order="F")
    product, count = np.zeros((columns, columns), order="F"), max(_BLOCK // columns, 1024)
    for begin in range(0, rows, count):
        block = matrix[begin : begin + count].toarray()
        product += block.T @ block
    return product


def _jacobian(jacobian: Jacobian, like: Values) -> sparse.csr_array:
    def of_vector(function: Callable[[Values], Any], names: Any) -> sparse.csr_array:
        def call(vector: Any) -> Any:
            values = unflatten(vector, like)
            return function({name: values[name] for name in names})

        return _matrix(call, flatten(like))

    if isinstance(jacobian, SumJacobian):
        return _jacobian(jacobian.first, like) + _jacobian(jacobian.second, like)
    if not isinstance(jacobian, SparseJacobian):
        return of_vector(jacobian.matvec, like)
    table, width = of_vector(jacobian.to_table, jacobian.like), jacobian.entries.shape[-1]
    starts = width * np.arange(jacobian.picks + 1)
    entries = np.asarray(jacobian.entries, np.float64).ravel()[: starts[-1]]
    columns = np.asarray(jacobian.columns, np.int32).ravel()[: starts[-1]]
    return sparse.csr_array((entries, columns, starts), (jacobian.picks, table.shape[0])) @ table


def _matrix(function: Callable[[Any], Any], like: Any) -> sparse.csr_array:
    """A linear function, from what it makes of each unit vector."""
    rows, columns = jax.eval_shape(function, like).size, len(like)
    count = min(max(_BLOCK // max(rows, columns), 1), columns)
    apply = jax.jit(jax.vmap(function))
    blocks = [
        sparse.csr_array(np.asarray(apply(np.eye(count, columns, begin, like.dtype)), np.float64))
        for begin in range(0, columns, count)
    ]
    return sparse.csr_array(sparse.vstack(blocks, format="csr")[:columns].T)


def _scaled(rows: np.ndarray, matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    left, right = (sparse.diags_array(a.astype(np.float64)) for a in (rows, columns))
    return sparse.csr_array(left @ matrix @ right)
