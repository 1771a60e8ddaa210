"""The least-squares operator of a problem as SciPy matrices, for exact appraisal in float64."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from diffrefr.inversion.arrays import flatten, unflatten
from diffrefr.inversion.linearized import Linearized
from diffrefr.models.compilation import quick_jit
from diffrefr.models.jacobian import Jacobian, SparseJacobian, SumJacobian, Values

_COLUMNS = 64  # of a dense Jacobian at a time, which then stay in the cache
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
    matrix = unweighted_penalty_rows(here)
    return _scaled(np.asarray(here.row_weights)[here.picks :], matrix, np.asarray(here.movable))


def unweighted_penalty_rows(here: Linearized) -> sparse.csr_array:
    """The derivative of the regularizer's residuals by the unknowns."""
    return _matrix(here.regularize, here.unknowns, None)


def dense_jacobian(here: Linearized) -> np.ndarray:
    """The derivative of the times by the unknowns, without weights."""
    size = len(here.unknowns)
    blocks = [_columns(here.jacobian, here.chain, np.int32(n)) for n in range(0, size, _COLUMNS)]
    return np.concatenate(blocks, dtype=np.float64)[:size].T


@eqx.filter_jit
def _columns(jacobian: Jacobian, chain: Values, first: Any) -> Any:
    slopes = flatten(chain)
    steps = slopes * (first + jnp.arange(_COLUMNS)[:, None] == jnp.arange(len(slopes)))
    return jacobian.matmat(jax.vmap(lambda step: unflatten(step, chain))(steps))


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
    if isinstance(jacobian, SumJacobian):
        return _jacobian(jacobian.first, like) + _jacobian(jacobian.second, like)
    if not isinstance(jacobian, SparseJacobian):
        return _matrix(jacobian.matvec, like, tuple(like))
    table, width = (
        _matrix(jacobian.to_table, like, tuple(jacobian.like)),
        jacobian.entries.shape[-1],
    )
    starts = width * np.arange(jacobian.picks + 1)
    entries = np.asarray(jacobian.entries, np.float64).ravel()[: starts[-1]]
    columns = np.asarray(jacobian.columns, np.int32).ravel()[: starts[-1]]
    return sparse.csr_array((entries, columns, starts), (jacobian.picks, table.shape[0])) @ table


def _matrix(function: Callable[..., Any], like: Any, names: Any) -> sparse.csr_array:
    """A linear function of a vector, or of its named parts, from its effect on unit vectors."""
    columns = sum(leaf.size for leaf in jax.tree.leaves(like))
    rows = eqx.filter_eval_shape(_applied, function, like, names, np.zeros((1, columns))).size
    # Its working arrays are taken to be about as large as an eighth of its largest own one.
    working = max(
        (leaf.size for leaf in jax.tree.leaves(function) if eqx.is_array(leaf)), default=0
    )
    count = min(max(_BLOCK // max(rows, columns, working // 8), 1), columns)
    blocks = (
        _applied(function, like, names, np.eye(count, columns, begin))
        for begin in range(0, columns, count)
    )
    stacked = sparse.vstack([sparse.csr_array(np.asarray(block, np.float64)) for block in blocks])
    return sparse.csr_array(sparse.csr_array(stacked)[:columns].T)


@quick_jit(1)
def _applied(function: Callable[..., Any], like: Any, names: Any, vectors: Any) -> Any:
    def apply(vector: Any) -> Any:
        parts = unflatten(vector, like)
        return flatten(function(parts if names is None else {name: parts[name] for name in names}))

    return jax.vmap(apply)(vectors)


def _scaled(rows: np.ndarray, matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    left, right = (sparse.diags_array(a.astype(np.float64)) for a in (rows, columns))
    return sparse.csr_array(left @ matrix @ right)
