"""The least-squares operator of a problem as SciPy matrices, for exact appraisal in float64."""

import numpy as np
from jax.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from diffrefr.appraisal.linear_maps import RecurringMap, matrix_of
from diffrefr.inversion.arrays import flatten, joined
from diffrefr.inversion.linearized import Linearized
from diffrefr.models.extrapolation import ExtrapolatedJacobian, extrapolated
from diffrefr.models.jacobian import (
    AdjointJacobian,
    Jacobian,
    RecordedJacobian,
    SparseJacobian,
    SumJacobian,
    Values,
)
from diffrefr.survey import Floats

_BLOCK = 2**22  # values


def has_stored_rows(jacobian: Jacobian) -> bool:
    if isinstance(jacobian, SumJacobian):
        return has_stored_rows(jacobian.first) and has_stored_rows(jacobian.second)
    return isinstance(jacobian, SparseJacobian)


def pick_rows(here: Linearized) -> sparse.csr_array:
    """The picks' rows of A."""
    matrix = sparse.csr_array(_jacobian(here.jacobian, here.chain, {}, here.picks))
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
    """Builds dense Jacobians for one survey, reusing their sparsity patterns between models."""

    def __init__(self) -> None:
        self._tables = dict[tuple[str, ...], RecurringMap]()

    def columns(self, jacobian: Jacobian, slopes: Values, picks: int) -> Floats:
        """Return the transposed Jacobian of the first ``picks`` picks, scaled by ``slopes``."""
        matrix = _jacobian(jacobian, slopes, self._tables, picks)
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return np.asarray(dense).T * joined(slopes)[:, None]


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
    jacobian: Jacobian, like: Values, tables: dict[tuple[str, ...], RecurringMap], picks: int
) -> sparse.csr_array | Floats:
    if isinstance(jacobian, SumJacobian):
        first, second = (
            _jacobian(j, like, tables, picks) for j in (jacobian.first, jacobian.second)
        )
        return first + second
    if isinstance(jacobian, ExtrapolatedJacobian):
        fine, coarse = (_jacobian(j, like, {}, picks) for j in (jacobian.fine, jacobian.coarse))
        return extrapolated(fine, coarse)
    if not isinstance(jacobian, SparseJacobian | RecordedJacobian | AdjointJacobian):
        return matrix_of(jacobian.matvec, like, tuple(like))[:picks]
    names = tuple(jacobian.like if isinstance(jacobian, SparseJacobian) else jacobian.typical)
    table = tables.setdefault(names, RecurringMap()).matrix_of(jacobian.to_table, like, names)
    if isinstance(jacobian, RecordedJacobian):
        return _through_nodes(jacobian, table)[:picks]
    if isinstance(jacobian, AdjointJacobian):
        return _by_influence(jacobian, table, picks)
    return _rows(jacobian.entries, jacobian.columns, picks, table.shape[0]) @ table


def _by_influence(jacobian: AdjointJacobian, table: sparse.csr_array, picks: int) -> Floats:
    """One product of a sparse matrix and a dense one gives all pairs of a shot and a receiver."""
    shot, receiver = (np.asarray(a)[:picks] for a in (jacobian.shot, jacobian.receiver))
    influence = np.asarray(jacobian.influence)[: shot.max() + 1, :, : receiver.max() + 1]
    (shots, nodes, _), (size, values) = influence.shape, table.shape
    table = table.astype(influence.dtype)
    delays = _rows(jacobian.entries, jacobian.columns, shots * nodes, size)
    delays.eliminate_zeros()
    delays = delays @ table
    # Each shot gets values of its own.
    places = delays.indices + np.repeat(values * np.arange(shots), np.diff(delays.indptr[::nodes]))
    apart = sparse.csc_array((delays.data, places, delays.indptr), (shots * values, shots * nodes))
    pairs = (apart @ influence.reshape(shots * nodes, -1)).reshape(shots, values, -1)
    found = pairs[shot, :, receiver]
    own = (_rows(jacobian.pick_entries, jacobian.pick_columns, picks, size) @ table).tocoo()
    found[own.coords] += own.data
    return found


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
    """Build the first ``count`` rows of a sparse matrix whose rows have equally many entries."""
    starts = np.shape(entries)[-1] * np.arange(count + 1)
    values = np.asarray(entries).ravel()[: starts[-1]].copy()
    places = np.asarray(columns).ravel()[: starts[-1]].astype(np.int32)
    return sparse.csr_array((values, places, starts), (count, size))


def _scaled(rows: np.ndarray, matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    left, right = (sparse.diags_array(a.astype(np.float64)) for a in (rows, columns))
    return sparse.csr_array(left @ matrix @ right)
