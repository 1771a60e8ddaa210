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
    r"""Linearize a problem, as SciPy sparse matrices and linear operators.

    Use it to try a linear solver from another library, or to inspect the Jacobian. Near the given
    point, the objective changes with a step :math:`s` as :math:`\frac{1}{2} \|A s + r\|^2` does,
    where :math:`A` is ``matrix`` and :math:`r` is ``residual``.

    Under a robust loss, :math:`A` and :math:`r` include the reweighting of one iteration. They give
    the gradient of the objective, but not its value. Give :meth:`Problem.residuals` to a nonlinear
    solver instead.

    Parameters
    ----------
    problem : Problem
        A problem whose pick error and weights have values. See :func:`calibrate`.
    unknowns : array_like, shape (size,), optional
        The point at which to linearize. Default: the point at which solvers begin.

    Returns
    -------
    linear system
        An object with the attributes below. Each matrix is a ``scipy.sparse.csr_array`` with a
        column for each unknown, and is built when you first ask for it.

        ``jacobian``
            The derivative of each pick's time with respect to the unknowns, in s, without weights.
        ``regularization``
            The rows of the regularizer, with their weights.
        ``matrix``
            The weighted Jacobian stacked on those rows. The column of an unknown that is fixed, or
            held at a bound, is zero.
        ``residual``
            The weighted predicted minus observed times in pick errors, followed by the weighted
            residuals of the regularizer.
        ``residuals_jacobian``
            The derivative of :meth:`Problem.residuals`. It equals ``matrix`` under least squares
            and away from the bounds.
        ``jacobian_operator``, ``regularization_operator``, ``operator``
            The first three as ``scipy.sparse.linalg.LinearOperator``, which builds no matrix.

    Examples
    --------
    One Gauss-Newton step, by SciPy's LSQR, takes the layer from 8 m to about its true 10 m.

    >>> import diffrefr as dr
    >>> from scipy.sparse.linalg import lsqr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, loss=dr.L2(), regularizer=level, pick_error=0.001)
    >>> system = dr.linear_system(problem)
    >>> system.jacobian.shape, system.matrix.shape
    ((20, 4), (21, 4))
    >>> step = lsqr(system.matrix, -system.residual)[0]
    >>> print(f"{problem.model(step).thickness.mean():.0f} m")
    10 m
    """
    require(problem, Problem, "a dr.Problem")
    problem.check_calibrated()
    unknowns = np.asarray(problem.unknowns() if unknowns is None else unknowns, float)
    if unknowns.shape != (problem.size,) or not np.isfinite(unknowns).all():
        raise InputError(f"{problem.size} finite unknowns are needed")
    return LinearSystem(evaluation.linearize(problem, jax.device_put(unknowns)))


class LinearSystem:
    """The result of :func:`linear_system`. Matrices are built on first use; operators build none.

    Near the point of linearization, the objective changes as ½‖matrix · step + residual‖² does.
    """

    def __init__(self, here: Linearized) -> None:
        self._here, self._picks = here, here.picks

    @property
    def residual(self) -> Floats:
        """Predicted minus observed times in pick errors, then the regularizer's residuals. All
        include their weights and the reweighting of a robust loss."""
        return np.asarray(self._here.residual, np.float64)

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        """The unweighted derivative of each pick's time by the unknowns, in s."""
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
    """Differentiate the picks' residuals by their times, and the regularizer's by the unknowns."""
    problem: Any = here.problem
    of_times = partial(problem.residuals_for, here.unknowns)
    by_times = jax.jvp(of_times, (here.times,), (jnp.ones_like(here.times),))[1][: here.picks]
    return by_times, jax.linearize(
        lambda unknowns: problem.residuals_for(unknowns, here.times)[here.picks :], here.unknowns
    )[1]
