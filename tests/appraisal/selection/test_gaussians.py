"""The sparse algebra of a regularizer's precision, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from diffrefr.appraisal.selection.gaussians import PenaltyRows, Precision


@given(st.integers(0, 1000), st.lists(st.integers(1, 60), min_size=1, max_size=4), st.booleans())
def test_penalty_rows_in_blocks_of_any_size_match_the_dense_formulas(seed, sizes, mixed):
    rng = np.random.default_rng(seed)
    blocks = [
        np.vstack([np.eye(n), rng.normal(size=(4, n)) * (rng.random((4, n)) < 0.5)]) for n in sizes
    ]
    rows = linalg.block_diag(*blocks)
    rows = np.vstack([rows, np.diff(np.eye(sum(sizes)), 2, axis=0)])  # a band across the blocks
    rows = rows[:, rng.permutation(sum(sizes))] if mixed else rows
    weights, penalty = rng.uniform(0.5, 2, len(rows)), PenaltyRows(sparse.csr_array(rows))
    weighted, picks = weights[:, None] * rows, rng.normal(size=(5, sum(sizes)))
    prior = weighted.T @ weighted
    hessian = prior + picks.T @ picks
    posterior, covariance = Precision(hessian), np.linalg.inv(hessian)

    np.testing.assert_allclose(penalty.added_to(0 * prior, weights), prior, atol=1e-12)
    assert penalty.log_determinant(weights) == pytest.approx(np.linalg.slogdet(prior)[1])
    for upper, whole in ((None, np.linalg.inv(prior)), (posterior.upper_covariance(), covariance)):
        expected = np.diag(weighted @ whole @ weighted.T)
        np.testing.assert_allclose(penalty.leverages(weights, upper), expected, atol=1e-10)
    factor = posterior.covariance_factor()
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-10)
    np.testing.assert_allclose(hessian @ posterior.solve(picks[0]), picks[0], atol=1e-10)


def test_a_matrix_that_is_not_positive_definite_or_that_lapack_would_misread_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="pivot 2"):
        Precision(np.array([[1.0, 2.0], [2.0, 1.0]]))
    for matrix in (np.eye(3, dtype=np.float32), np.eye(4)[:3], np.eye(6)[::2, ::2]):
        with pytest.raises(TypeError, match="square"):
            Precision(matrix, overwrite=True)
