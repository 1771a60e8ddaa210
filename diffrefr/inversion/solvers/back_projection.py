"""Diagonal back-projection (Jhajhria, 2009, 4.2, there named after Kaczmarz) as the inner step."""

from dataclasses import KW_ONLY
from typing import Any

import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Unknowns, choose, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.line_search import Relinearizing


class BackProjection(Relinearizing):
    """A solver that back-projects the residuals, and divides by the diagonal of the Hessian.

    Use it to compare with simple back-projection tomography. Jhajhria (2009, section 4.2) names
    this method after Kaczmarz; for the row-action method, see :class:`Kaczmarz`.

    The full correction diverges wherever rays share nodes. Each sweep is therefore relaxed by the
    factor that would have been optimal for the previous sweep (Barzilai and Borwein, 1988), which
    avoids the zigzag of steepest descent. The best sweep is kept, and the line search of
    :class:`Relinearizing` follows.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Their defaults are the same, except that ``cooling`` is None
    (automatic).

    Parameters
    ----------
    inner_iterations : int, optional
        The number of sweeps on each linearization. Default: 2,000,000 divided by the number of
        picks, kept between 60 and 1,000. Models that use the eikonal solver set their own default.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.BackProjection(inner_iterations=100))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    _: KW_ONLY
    inner_iterations: int | None = None

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")

    def solve(self, here: Linearized) -> Unknowns:
        scale = reciprocal(here.diagonal())

        def sweep(count: int, state: tuple[Any, ...]) -> tuple[Any, ...]:
            step, residual, relaxation, best = state
            pull = -here.rmatvec(residual)
            effect = here.matvec(scale * pull)
            ideal = jnp.sum(scale * pull**2) * reciprocal(jnp.sum(effect**2))
            ended = step + ideal * scale * pull, jnp.sum((residual + ideal * effect) ** 2)
            best = choose((count == 0) | (ended[1] < best[1]), ended, best)
            relaxation = jnp.where(count == 0, ideal, relaxation)
            return step + relaxation * scale * pull, residual + relaxation * effect, ideal, best

        still, zero = jnp.zeros_like(here.unknowns), jnp.zeros_like(here.objective)
        start = still, here.residual, zero, (still, zero)
        count = self._count(here)
        return lax.fori_loop(0, count, sweep, start)[3][0]

    def inner_products(self, here: Linearized) -> tuple[Any, Any]:
        return self._count(here), self._count(here) + 1

    def _count(self, here: Linearized) -> Any:
        return here.inner_limit(self.inner_iterations, 60, 1000)
