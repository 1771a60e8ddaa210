"""The matrices of Gaussian distributions: a regularizer's precision, and factors and inverses."""

from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from diffrefr.appraisal.selection import lapack
from diffrefr.survey import Floats

_LEAST_BLOCK = 32  # unknowns, beneath which Python takes longer than the arithmetic


class Precision:
    """A symmetric positive definite matrix, by its Cholesky factor."""

    def __init__(self, matrix: Floats, overwrite: bool = False) -> None:
        self._upper = lapack.cholesky(matrix if overwrite else np.array(matrix, float, order="C"))
        self.log_determinant = 2 * float(np.log(np.diag(self._upper)).sum())

    def solve(self, vector: Floats) -> Floats:
        return linalg.cho_solve((self._upper.T, True), vector, check_finite=False)

    def upper_covariance(self) -> Floats:
        """The inverse, on and above its diagonal."""
        return lapack.inverse_from_cholesky(self._upper.copy())

    def covariance_factor(self) -> Floats:
        """F, with F·Fᵀ the inverse."""
        return lapack.triangular_inverse(np.triu(self._upper))


class PenaltyRows:
    """The rows R of a regularizer, for any weights w on them. Its precision is Rᵀ·w²·R.

    A row has few entries, so all of its work is done on the products of pairs of those.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        count, self._size = rows.shape
        lengths = np.diff(rows.indptr)
        row = np.repeat(np.arange(count), lengths**2)
        within = np.arange(len(row)) - np.repeat(np.cumsum(lengths**2) - lengths**2, lengths**2)
        first, second = rows.indptr[row] + np.divmod(within, lengths[row])
        pairs = self._size * rows.indices[first].astype(np.int64) + rows.indices[second]
        pairs, column = np.unique(pairs, return_inverse=True)
        self._places = np.divmod(pairs, self._size)
        products = rows.data[first] * rows.data[second]
        self._products = sparse.csr_array((products, (row, column)), (count, len(pairs)))
        self._blocks = _blocks(self._size, *self._places)

    def added_to(self, matrix: Floats, weights: Floats) -> Floats:
        """Add the precision to a matrix, in place."""
        matrix[self._places] += weights**2 @ self._products
        return matrix

    def log_determinant(self, weights: Floats) -> float:
        return self._eliminated(weights)[1]

    def leverages(self, weights: Floats, upper_covariance: Floats | None = None) -> Floats:
        """The variance of each weighted row: under a covariance, or else under the prior's own."""
        if upper_covariance is None:
            upper_covariance = self._band_of_covariance(weights)
        entries = upper_covariance[np.minimum(*self._places), np.maximum(*self._places)]
        return weights**2 * (self._products @ entries)

    def _eliminated(self, weights: Floats) -> tuple[Floats, float]:
        """The precision after block elimination, with the inverse of each pivot on the diagonal and
        that times the block beside it. Also its log determinant."""
        matrix, total = self.added_to(np.zeros((self._size, self._size)), weights), 0.0
        for own, later in pairwise([*self._blocks, slice(0)]):
            pivot = Precision(matrix[own, own])
            factor, total = pivot.covariance_factor(), total + pivot.log_determinant
            matrix[own, own] = factor @ factor.T
            matrix[own, later] = matrix[own, own] @ matrix[own, later]
            matrix[later, later] -= matrix[later, own] @ matrix[own, later]
        return matrix, total

    def _band_of_covariance(self, weights: Floats) -> Floats:
        """The inverse, in the blocks on and above the diagonal (Takahashi and others, 1973)."""
        matrix = self._eliminated(weights)[0]
        for later, own in pairwise(reversed(self._blocks)):
            shared = matrix[own, later] @ matrix[later, later]
            matrix[own, own] += shared @ matrix[own, later].T
            matrix[own, later] = -shared
        return matrix


def _blocks(size: int, rows: np.ndarray, columns: np.ndarray) -> list[slice]:
    """Runs of unknowns, each of which shares entries with the runs beside it and no others."""
    reach, ends = np.zeros(size + 1, int), [0]
    np.maximum.at(reach, rows + 1, columns + 1)
    reach = np.maximum.accumulate(reach)
    while ends[-1] < size:
        ends.append(min(max(reach[ends[-1]], ends[-1] + _LEAST_BLOCK), size))
    return [slice(*pair) for pair in pairwise(ends)]
