"""Gauss-Newton, with preconditioned conjugate gradients on the normal equations."""

from dataclasses import KW_ONLY, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from diffrefr.inversion.arrays import Unknowns
from diffrefr.inversion.conjugate_gradients import conjugate_gradients
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.base import UNCOUNTED
from diffrefr.inversion.solvers.line_search import Direction, Relinearizing, Search

# Factors on an unknown's damping after its step has reversed, and after it has not.
_REVERSED, _STEADY = 3.0, 0.5
_FACTOR_RANGE = (0.03, 3e4)


class GaussNewton(Relinearizing):
    """The Gauss-Newton solver, with a line search. It is the default, and usually the fastest.

    Each iteration linearizes the travel times, solves the normal equations approximately by
    preconditioned conjugate gradients, and backtracks along that step if the objective rises. Use
    it unless you are comparing methods. :doc:`/guides/choosing` compares the solvers.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Their defaults are the same, except that ``cooling`` is None
    (automatic).

    Parameters
    ----------
    inner_iterations : int, optional
        The largest number of conjugate-gradient iterations in one step. Default: 2,000,000 divided
        by the number of picks, kept between 20 and 100. Models that use the eikonal solver set
        their own default.
    inner_tolerance : float, optional
        Conjugate gradients stop once the decrease from the last iteration, times the number of
        iterations, is less than this fraction of the total decrease (Nash and Sofer, 1990).
        Default: 0.05.
    damping : float, optional
        The initial step damping: the cost of moving an unknown by 1, in squared pick errors. It
        changes the path to the minimum, but not the minimum. Where a ray is about to switch paths,
        a few unknowns oscillate, and would shorten the whole step. So each unknown has its own
        damping, which triples when its step reverses and otherwise halves. Default: 30 for a grid
        or interface model, and 0 for others.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.GaussNewton(tolerance=1e-4))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    _: KW_ONLY
    inner_iterations: int | None = None
    inner_tolerance: float = 0.05
    damping: float | None = None

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")
        self.require("damping")

    def memory(self, unknowns: Unknowns) -> Any:
        """Return the initial factor on each unknown's damping. A factor of 0 stays 0."""
        return np.ones(unknowns.shape, unknowns.dtype)

    def solve(self, here: Linearized) -> Unknowns:
        return self._solved(here, here.gradient())[0]

    def _solved(self, here: Linearized, gradient: Unknowns) -> tuple[Unknowns, tuple[Any, Any]]:
        limits = self.inner_iterations, self.inner_tolerance
        return conjugate_gradients(here, gradient, *limits, here.damping)

    def direction(self, here: Linearized, gradient: Unknowns, last: Search) -> Direction:
        damping = here.model.earth.step_damping if self.damping is None else self.damping
        here, usual = replace(here, damping=damping * last.memory), GaussNewton.solve
        update, products = (
            self._solved(here, gradient)
            if type(self).solve is usual
            else (self.solve(here), UNCOUNTED)
        )
        turned = jnp.isfinite(last.objective) & (update * last.update < 0)
        factors = jnp.clip(last.memory * jnp.where(turned, _REVERSED, _STEADY), *_FACTOR_RANGE)
        return Direction(update, jnp.where(last.memory > 0, factors, 0.0), products)
