"""A problem's linearization as SciPy's sparse matrices and linear operators."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from diffrefr.appraisal import matrices
from diffrefr.appraisal.linear_maps import matrix_of
from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion import evaluation
from diffrefr.inversion.arrays import Rows, Unknowns
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.problem import Problem
from diffrefr.models.base import amended
from diffrefr.models.compilation import quick_jit, with_precision
from diffrefr.survey import Floats


@needs_values
def linear_system(problem: Problem, unknowns: Any = None) -> "LinearSystem":
    """The problem linearized at a vector of unknowns. Default: where solvers begin.

    Example:
        >>> system = dr.linear_system(problem)
        >>> step = scipy.sparse.linalg.lsqr(system.matrix, -system.residual)[0]
    """
    require(problem, Problem, "a dr.Problem")
    problem.check_calibrated()
    unknowns = np.asarray(problem.unknowns() if unknowns is None else unknowns, float)
    if unknowns.shape != (problem.size,) or not np.isfinite(unknowns).all():
        raise InputError(f"{problem.size} finite unknowns are needed")
    return LinearSystem(evaluation.linearize(problem, jax.device_put(unknowns)))


class LinearSystem:
    """From :func:`linear_system`. Every matrix has a column for each unknown, and is made when it
    is first asked for. An operator makes none.

    Near those unknowns, the objective changes with a step as ½‖matrix · step + residual‖² does.
    """

    def __init__(self, here: Linearized) -> None:
        self._here, self._picks = here, here.picks

    @property
    def residual(self) -> Floats:
        """Predicted less observed times in errors, and then the regularizer's residuals, each with
        its weight and the reweighting of a robust loss."""
        return np.asarray(self._here.residual, np.float64)

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        """The derivative of each pick's time, s, with no weight."""
        return matrices.pick_rows(self._unweighted())

    @cached_property
    def regularization(self) -> sparse.csr_array:
        """The regularizer's rows of :attr:`matrix`."""
        return matrices.penalty_rows(self._here)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """What every solver works with: the weighted Jacobian over the regularizer's rows. The
        column of an unknown that is held, or pressed against a bound, is zero."""
        return sparse.vstack([matrices.pick_rows(self._here), self.regularization], format="csr")

    @cached_property
    def residuals_jacobian(self) -> sparse.csr_array:
        """The derivative of ``problem.residuals``. Under least squares and inside the bounds, that
        is :attr:`matrix`."""
        by_times, by_unknowns = _slopes_of_residuals(self._here)
        of_picks = sparse.diags_array(np.asarray(by_times, np.float64)) @ self.jacobian
        of_terms = matrix_of(by_unknowns, self._here.unknowns, None)
        return sparse.vstack([of_picks, of_terms], format="csr")

    @property
    def operator(self) -> LinearOperator:
        return _operator(self._here, slice(None))

    @property
    def jacobian_operator(self) -> LinearOperator:
        return _operator(self._unweighted(), slice(self._picks))

    @property
    def regularization_operator(self) -> LinearOperator:
        return _operator(self._here, slice(self._picks, None))

    def _unweighted(self) -> Linearized:
        ones = jax.device_put(np.ones(len(self._here.row_weights)))
        return amended(self._here, row_weights=ones, free=None)


def _operator(here: Linearized, rows: slice) -> LinearOperator:
    every = np.arange(len(here.residual))

    def forward(step: Floats) -> Floats:
        return np.array(_matvec(here, np.asarray(step, float).ravel()), np.float64)[rows]

    def adjoint(some: Floats) -> Floats:
        whole = np.bincount(every[rows], np.ravel(some), len(every))
        return np.array(_rmatvec(here, whole), np.float64)

    shape = len(every[rows]), len(here.unknowns)
    return LinearOperator(shape, with_precision(forward), with_precision(adjoint), dtype=float)


_matvec: Any = quick_jit(1)(Linearized.matvec)
_rmatvec: Any = quick_jit(1)(Linearized.rmatvec)


@quick_jit(0)
def _slopes_of_residuals(here: Linearized) -> tuple[Rows, Callable[[Unknowns], Rows]]:
    """Of the picks' by their own times, and of the regularizer's by the unknowns."""
    problem: Any = here.problem
    of_times = partial(problem.residuals_for, here.unknowns)
    by_times = jax.jvp(of_times, (here.times,), (jnp.ones_like(here.times),))[1][: here.picks]
    return by_times, jax.linearize(
        lambda unknowns: problem.residuals_for(unknowns, here.times)[here.picks :], here.unknowns
    )[1]
