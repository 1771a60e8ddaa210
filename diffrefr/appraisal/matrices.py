"""The least-squares operator of a problem as SciPy matrices, for exact appraisal in float64."""

import numpy as np
from jax.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from diffrefr.appraisal.linear_maps import RecurringMap, matrix_of
from diffrefr.inversion.arrays import flatten
from diffrefr.inversion.linearized import Linearized
from diffrefr.models.jacobian import Jacobian, RecordedJacobian, SparseJacobian, SumJacobian, Values
from diffrefr.survey import Floats

_BLOCK = 2**22  # values


def has_stored_rows(jacobian: Jacobian) -> bool:
    if isinstance(jacobian, SumJacobian):
        return has_stored_rows(jacobian.first) and has_stored_rows(jacobian.second)
    return isinstance(jacobian, SparseJacobian)


def pick_rows(here: Linearized) -> sparse.csr_array:
    """The picks' rows of A."""
    matrix = sparse.csr_array(_jacobian(here.jacobian, here.chain, {}))
    slopes = np.asarray(flatten(here.chain)) * np.asarray(here.movable)
    return _scaled(np.asarray(here.row_weights)[: here.picks], matrix, slopes)


def penalty_rows(here: Linearized) -> sparse.csr_array:
    """The regularizer's rows of A."""
    matrix = unweighted_penalty_rows(here)
    return _scaled(np.asarray(here.row_weights)[here.picks :], matrix, np.asarray(here.movable))


def unweighted_penalty_rows(here: Linearized) -> sparse.csr_array:
    """The derivative of the regularizer's residuals by the unknowns."""
    return matrix_of(here.regularize, here.unknowns, None)


class DenseJacobians:
    """The derivative of the times by the unknowns, without weights, at many points of a problem."""

    def __init__(self) -> None:
        self._tables = dict[tuple[str, ...], RecurringMap]()

    def at(self, here: Linearized) -> Floats:
        matrix = _jacobian(here.jacobian, here.chain, self._tables)
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return np.asarray(dense) * np.asarray(flatten(here.chain))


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


def _jacobian(
    jacobian: Jacobian, like: Values, tables: dict[tuple[str, ...], RecurringMap]
) -> sparse.csr_array | Floats:
    if isinstance(jacobian, SumJacobian):
        return _jacobian(jacobian.first, like, tables) + _jacobian(jacobian.second, like, tables)
    if not isinstance(jacobian, SparseJacobian | RecordedJacobian):
        return matrix_of(jacobian.matvec, like, tuple(like))
    names = tuple(jacobian.like if isinstance(jacobian, SparseJacobian) else jacobian.typical)
    table = tables.setdefault(names, RecurringMap()).matrix_of(jacobian.to_table, like, names)
    if isinstance(jacobian, RecordedJacobian):
        return _through_nodes(jacobian, table)
    return _rows(jacobian.entries, jacobian.columns, jacobian.picks, table.shape[0]) @ table


def _through_nodes(jacobian: RecordedJacobian, table: sparse.csr_array) -> Floats:
    """All the picks of a shot go back through its nodes at once, as one triangular solve."""
    size, blocks = table.shape[0], int(jacobian.blocks)
    count = blocks * jacobian.columns.shape[2]
    entries, columns = (
        np.asarray(a)[:blocks].swapaxes(1, 2) for a in (jacobian.entries, jacobian.columns)
    )
    nodes = _rows(entries, columns, count, size + count)
    picks = _rows(jacobian.pick_entries, jacobian.pick_columns, jacobian.picks, size + count)
    nodes.eliminate_zeros()
    picks.eliminate_zeros()
    inherited = sparse.vstack([nodes[:, size:], picks[:, size:]], "csr")
    inherited.resize(count + jacobian.picks, count + jacobian.picks)
    shots = connected_components(inherited, directed=False)[1]
    order = np.argsort(shots[:count], kind="stable")
    nodes, table = nodes[order], table.astype(nodes.dtype)
    system = sparse.eye_array(count, dtype=nodes.dtype, format="csr") - nodes[:, size + order]
    own, reads = nodes[:, :size] @ table, picks[:, size + order]
    found = (picks[:, :size] @ table).toarray()
    of_nodes, of_picks = shots[order], shots[count:]
    for shot in np.intersect1d(of_nodes, of_picks):
        mine = slice(*np.searchsorted(of_nodes, [shot, shot + 1]))
        rows = np.flatnonzero(of_picks == shot)
        read = reads[rows][:, mine].toarray().T
        shares = spsolve_triangular(system[mine, mine].T, read, unit_diagonal=True)
        found[rows] += (own[mine].T @ shares).T
    return np.asarray(found, np.float64)


def _rows(entries: ArrayLike, columns: ArrayLike, count: int, size: int) -> sparse.csr_array:
    """The first rows of a matrix that has as many entries in each, along the last axis."""
    starts = np.shape(entries)[-1] * np.arange(count + 1)
    values = np.array(entries).ravel()[: starts[-1]]
    places = np.array(columns, np.int32).ravel()[: starts[-1]]
    return sparse.csr_array((values, places, starts), (count, size))


def _scaled(rows: np.ndarray, matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    left, right = (sparse.diags_array(a.astype(np.float64)) for a in (rows, columns))
    return sparse.csr_array(left @ matrix @ right)
