"""The linear Gaussian problem around a result: its covariance and its resolution.

With D the picks' rows of A and P the regularizer's, the covariance is C = (DᵀD + PᵀP)⁻¹, and the
resolution matrix is R = C·DᵀD = I - C·PᵀP. Both classes give a factor F, with F·Fᵀ = C.
"""

from functools import cached_property

import jax
import numpy as np
from scipy import linalg, sparse

from diffrefr.appraisal import matrices
from diffrefr.errors import InputError
from diffrefr.inversion import evaluation
from diffrefr.inversion.arrays import Rows, Unknowns
from diffrefr.inversion.conjugate_gradients import conjugate_gradients
from diffrefr.inversion.fit import fit_of
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.losses import L2
from diffrefr.inversion.result import Result
from diffrefr.inversion.thinning import thinned
from diffrefr.models.compilation import quick_jit
from diffrefr.survey import Floats

_MAX_EXACT = 10_000  # unknowns
_MAX_DENSE = 50_000_000  # picks times unknowns, for a model that stores no rows
_JITTER = 1e-11  # of the diagonal: an undetermined unknown gets a huge variance, not an error
_MAX_ITERATIONS = 1000
_UNSOLVED = 0.3  # of one unknown's worth of the objective, at which a solve may stop


def linearized_at(result: Result, thin: bool = False) -> Linearized:
    """Linearize at a result, with Gaussian errors on the picks that it kept.

    A robust loss's own weights are not used: they are not its curvature, and for L1 they are far
    larger. With ``thin``, a sample replaces picks that are too many to store.
    """
    if np.ndim(result.objective) or not np.isfinite(result.objective):
        raise InputError("only a single result with a finite objective can be appraised")
    problem = result.problem
    weights = jax.device_put(np.asarray(problem.data_weights) * fit_of(result).kept)
    problem = problem.with_fields(loss=L2(), data_weights=weights)
    return evaluation.linearize(thinned(problem) if thin else problem, result.unknowns)


def fits_exactly(here: Linearized, limit: int = _MAX_EXACT) -> bool:
    size = len(here.unknowns)
    cheap = matrices.has_stored_rows(here.jacobian) or here.picks * size <= _MAX_DENSE
    return cheap and size <= limit


class Posterior:
    """The posterior, estimated by one solve for each set of random residuals (Hutchinson, 1989)."""

    exact = False

    def __init__(self, here: Linearized, probes: int, iterations: int = _MAX_ITERATIONS) -> None:
        self.here, self.probes, self._iterations = here, probes, iterations

    def response(self, picks: Floats) -> Floats:
        """The change of the unknowns that fits a change of the picks, given in errors."""
        return self._solved(np.pad(picks, (0, len(self.here.residual) - len(picks))))[0]

    @property
    def factor(self) -> Floats:
        return self._samples[0].T / np.sqrt(self.probes)

    @property
    def resolution(self) -> Floats:
        """Estimate the diagonal of R from both C·DᵀD and I - C·PᵀP. The two estimates are averaged,
        with more weight on the less noisy one."""
        steps, by_picks, by_penalty = self._samples
        direct, indirect = np.mean(steps * by_picks, 0), 1 - np.mean(steps * by_penalty, 0)
        noise = np.mean(by_picks**2, 0), np.mean(by_penalty**2, 0)
        return (direct * noise[1] + indirect * noise[0]) / np.maximum(sum(noise), 1e-300)

    def resolution_matrix(self) -> Floats:
        raise InputError(
            "the whole resolution matrix needs an exact appraisal, of at most "
            f"{_MAX_EXACT:,} unknowns; use its diagonal, or a spike for one of its columns"
        )

    @cached_property
    def _samples(self) -> Floats:
        rng, rows = np.random.default_rng(0), len(self.here.residual)
        return np.stack(
            [self._solved(rng.choice([-1.0, 1.0], rows)) for _ in range(self.probes)], 1
        )

    def _solved(self, rows: Floats) -> Floats:
        return np.array(_solve(self.here, jax.device_put(rows), self._iterations), np.float64)


@quick_jit(None, threads=True)
def _solve(here: Linearized, rows: Rows, iterations: int) -> tuple[Unknowns, Unknowns, Unknowns]:
    """Return the step that fits these residuals, and the picks' and regularizer's parts of the
    right-hand side."""
    tolerance = _UNSOLVED / max(len(here.unknowns), 1000)
    step = conjugate_gradients(here, here.rmatvec(-rows), iterations, tolerance)[0]
    return (
        step,
        here.rmatvec(rows.at[here.picks :].set(0)),
        here.rmatvec(rows.at[: here.picks].set(0)),
    )


class ExactPosterior(Posterior):
    """The exact posterior, by a Cholesky factorization."""

    exact = True

    def __init__(self, here: Linearized) -> None:
        super().__init__(here, 0)
        self._movable = np.asarray(here.movable)
        self._picks, penalty = matrices.pick_rows(here), matrices.penalty_rows(here)
        diagonal = self._picks.power(2).sum(0) + penalty.power(2).sum(0)
        jitter = sparse.diags_array(np.sqrt(_JITTER * np.where(diagonal > 0, diagonal, 1.0)))
        self._penalty = sparse.vstack([penalty, jitter], format="csr")
        normal = matrices.gram(self._picks)
        normal += matrices.gram(self._penalty)
        upper = linalg.cholesky(normal, overwrite_a=True)
        self._factor = linalg.lapack.dtrtri(upper, overwrite_c=True)[0]
        self._factor[~self._movable] = 0.0

    def response(self, picks: Floats) -> Floats:
        return self._factor @ (self._factor.T @ (self._picks.T @ picks))

    @property
    def factor(self) -> Floats:
        return self._factor

    @cached_property
    def resolution(self) -> Floats:
        penalty, taken = self._penalty, np.zeros(len(self._factor))
        for block in np.array_split(self._factor, -(-len(taken) // 256), axis=1):
            taken += np.sum(block * (penalty.T @ (penalty @ block)), axis=1)
        return self._movable * (1 - taken)

    def resolution_matrix(self) -> Floats:
        return self._factor @ (self._factor.T @ matrices.gram(self._picks))
