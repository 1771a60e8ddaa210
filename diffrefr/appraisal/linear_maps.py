"""A linear JAX function as a SciPy sparse matrix."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from scipy import sparse

from diffrefr.inversion.arrays import flatten, joined, unflatten
from diffrefr.models.compilation import quick_jit
from diffrefr.survey import Floats

_BLOCK = 2**22  # values
_MAX_VECTORS = 32  # at a time
_TOLERANCE = 1e-4  # of the sum of the sizes in a row


def matrix_of(function: Callable[..., Any], like: Any, names: Any) -> sparse.csr_array:
    """A linear function of a vector, or of its named parts, from its effect on unit vectors."""
    columns = sum(leaf.size for leaf in jax.tree.leaves(like))
    blocks = _products(function, like, names, sparse.eye_array(columns, format="csr"))
    return sparse.csr_array(sparse.vstack([_sparse(block) for block in blocks]).T)


class RecurringMap:
    """Builds the matrices of a series of linear functions with nearly the same sparsity pattern.

    Columns that share no row are found together, by one product. One more product checks the
    result. If an entry has appeared outside the pattern, the whole matrix is built again.
    """

    def __init__(self) -> None:
        self._pattern: sparse.csr_array | None = None
        self._groups: np.ndarray | None = None

    def matrix_of(self, function: Callable[..., Any], like: Any, names: Any) -> sparse.csr_array:
        """``like`` holds the typical size of each value."""
        if (found := self._by_groups(function, like, names)) is not None:
            return found
        matrix = matrix_of(function, like, names)
        entries = matrix.astype(bool)
        self._pattern = entries if self._pattern is None else self._pattern + entries
        self._groups = None
        return matrix

    def _by_groups(
        self, function: Callable[..., Any], like: Any, names: Any
    ) -> sparse.csr_array | None:
        if self._pattern is None:
            return None
        if self._groups is None:
            self._groups = _independent_groups(self._pattern)
        pattern, groups = self._pattern, self._groups
        probe = joined(like) * np.random.default_rng(0).uniform(1, 2, len(groups))
        vectors = np.vstack([groups == np.arange(groups.max() + 1)[:, None], probe])
        products = np.vstack(list(_products(function, like, names, vectors)))
        rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        entries = products[groups[pattern.indices], rows].astype(np.float64)
        matrix = sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)
        error, size = np.abs(matrix @ probe - products[-1]), abs(matrix) @ np.abs(probe)
        return matrix if np.all(error <= _TOLERANCE * size) else None


def _independent_groups(pattern: sparse.csr_array) -> np.ndarray:
    """A group for each column, such that no two of a group have an entry in the same row."""
    clashes = sparse.csr_array(pattern.T @ pattern)
    groups = np.full(pattern.shape[1], -1)
    for column in range(len(groups)):
        taken = groups[clashes.indices[clashes.indptr[column] : clashes.indptr[column + 1]]]
        groups[column] = np.argmin(np.bincount(taken + 1, minlength=len(taken) + 2)[1:])
    return groups


def _products(
    function: Callable[..., Any], like: Any, names: Any, vectors: Any
) -> Iterator[Floats]:
    """Yield the function applied to each row of ``vectors``, in blocks of rows."""
    total, columns = vectors.shape
    # Assume that the function's temporaries are about as large as the largest array it holds.
    working = max((a.size for a in jax.tree.leaves(function) if eqx.is_array(a)), default=0)
    count = min(max(_BLOCK // max(columns, working), 1), _MAX_VECTORS)
    for begin in range(0, total, count):
        some = vectors[begin : begin + count]
        some = some.toarray() if sparse.issparse(some) else some
        found = _applied(function, like, names, np.pad(some, ((0, count - len(some)), (0, 0))))
        yield np.asarray(found)[: len(some)]


def _sparse(block: Floats) -> sparse.csr_array:
    """Convert a dense block to CSR, several times faster than SciPy's own conversion."""
    places = np.flatnonzero(block != 0)
    starts = np.searchsorted(places, block.shape[1] * np.arange(len(block) + 1))
    entries = block.ravel()[places].astype(np.float64)
    return sparse.csr_array((entries, places % block.shape[1], starts), block.shape)


@quick_jit(1)
def _applied(function: Callable[..., Any], like: Any, names: Any, vectors: Any) -> Any:
    def apply(vector: Any) -> Any:
        parts = unflatten(vector, like)
        return flatten(function(parts if names is None else {name: parts[name] for name in names}))

    return jax.vmap(apply)(vectors)
