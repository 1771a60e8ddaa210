"""The matrices of Gaussian distributions: a regularizer's precision, and factors and inverses."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from diffrefr.survey import Floats


class Precision:
    """A symmetric positive definite matrix, by its Cholesky factor."""

    def __init__(self, matrix: Floats) -> None:
        self._upper = linalg.cholesky(matrix.T)  # which LAPACK can read without a copy
        self.log_determinant = 2 * float(np.log(np.diag(self._upper)).sum())

    def solve(self, vector: Floats) -> Floats:
        return linalg.cho_solve((self._upper, False), vector, check_finite=False)

    def upper_covariance(self) -> Floats:
        """The inverse, on and above its diagonal."""
        return linalg.lapack.dpotri(self._upper)[0]

    def covariance_factor(self) -> Floats:
        """F, with F·Fᵀ the inverse."""
        return linalg.lapack.dtrtri(self._upper)[0]


class PenaltyRows:
    """The rows R of a regularizer, for any weights w on them. Its precision is Rᵀ·w²·R.

    A row has few entries, so all of its work is done on the products of pairs of those.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        self.matrix, (count, self._size) = rows, rows.shape
        lengths = np.diff(rows.indptr)
        row = np.repeat(np.arange(count), lengths**2)
        within = np.arange(len(row)) - np.repeat(np.cumsum(lengths**2) - lengths**2, lengths**2)
        first, second = rows.indptr[row] + np.divmod(within, lengths[row])
        pairs = self._size * rows.indices[first].astype(np.int64) + rows.indices[second]
        pairs, column = np.unique(pairs, return_inverse=True)
        self._places = np.divmod(pairs, self._size)
        products = rows.data[first] * rows.data[second]
        self._products = sparse.csr_array((products, (row, column)), (count, len(pairs)))
        # Each layer of each parameter has a prior of its own, so the precision is made of blocks.
        linked = sparse.coo_array((np.ones(len(pairs)), self._places), (self._size,) * 2)
        groups = connected_components(linked, directed=False)[1]
        self._alone = np.bincount(groups)[groups] == 1
        self._blocks = [np.flatnonzero(groups == g) for g in np.unique(groups[~self._alone])]

    def precision(self, weights: Floats) -> Floats:
        matrix = np.zeros((self._size, self._size))
        matrix[self._places] = weights**2 @ self._products
        return matrix

    def log_determinant(self, weights: Floats) -> float:
        matrix = self.precision(weights)
        blocks = (Precision(matrix[np.ix_(own, own)]).log_determinant for own in self._blocks)
        return float(sum(blocks) + np.log(matrix.diagonal()[self._alone]).sum())

    def leverages(self, weights: Floats, upper_covariance: Floats | None = None) -> Floats:
        """The variance of each weighted row: under a covariance, or else under the prior's own."""
        if upper_covariance is None:
            matrix = self.precision(weights)
            upper_covariance = np.diag(1 / matrix.diagonal())
            for own in self._blocks:
                block = np.ix_(own, own)
                upper_covariance[block] = Precision(matrix[block]).upper_covariance()
        entries = upper_covariance[np.minimum(*self._places), np.maximum(*self._places)]
        return weights**2 * (self._products @ entries)
