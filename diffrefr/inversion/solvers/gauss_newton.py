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
    """Gauss-Newton with a backtracking line search. The default, and usually the fastest.

    Attributes:
        inner_iterations: The most conjugate-gradient iterations in one step. Default: as many
            as make two million passes over a pick, from 20 to 100.
        inner_tolerance: They stop once the last, times their number, is less than this share of
            what all have gained (Nash and Sofer, 1990).
        damping: What it costs at first, in chi-squared, to move an unknown by 1. It changes the
            way to the minimum, and not the minimum. Where a ray is about to jump to another path,
            a few unknowns swing to and fro and would shorten the whole step. So each has its own
            damping, which triples when its step reverses, and otherwise halves. Default: 30 for a
            grid or interfaces, and else 0.
    """

    _: KW_ONLY
    inner_iterations: int | None = None
    inner_tolerance: float = 0.05
    damping: float | None = None

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")
        self.require("damping")

    def memory(self, unknowns: Unknowns) -> Any:
        """The factor on each unknown's damping. One that is set to 0 stays so."""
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
