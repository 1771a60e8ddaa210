"""Conjugate gradients for least squares (Jhajhria, 2009, eqs. 4.12 to 4.22) as the inner step."""

from dataclasses import KW_ONLY
from typing import Any

import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Unknowns, reciprocal
from diffrefr.inversion.linearized import LeastSquares
from diffrefr.inversion.solvers.line_search import Relinearizing


class CGLS(Relinearizing):
    """A solver that takes each Gauss-Newton step by conjugate gradients for least squares.

    Use it to reproduce inversions that use CGLS, such as Jhajhria (2009, eqs. 4.12 to 4.22). The
    columns of the matrix are scaled to unit norm. Apart from rounding, its steps are the same as
    those of :class:`LSQR`, and it uses the same line search.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Their defaults are the same, except that ``cooling`` is None
    (automatic).

    Parameters
    ----------
    inner_iterations : int, optional
        The number of CGLS iterations on each linearization. Default: 2,000,000 divided by the
        number of picks, kept between 50 and 400. Models that use the eikonal solver set their own
        default.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.CGLS(inner_iterations=20))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    _: KW_ONLY
    inner_iterations: int | None = None

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")

    def solve(self, here: LeastSquares) -> Unknowns:
        scale = reciprocal(here.diagonal())

        def iterate(_: int, state: tuple[Any, ...]) -> tuple[Any, ...]:
            step, remainder, direction, last_size = state
            pull = here.rmatvec(remainder)
            size = jnp.sum(scale * pull**2)
            direction = scale * pull + size * reciprocal(last_size) * direction
            effect = here.matvec(direction)
            # The usual numerator, `size`, makes the steps diverge once rounding errors dominate.
            length = jnp.sum(pull * direction) * reciprocal(jnp.sum(effect**2))
            return step + length * direction, remainder - length * effect, direction, size

        still = jnp.zeros_like(scale)
        start = still, -here.residual, still, jnp.zeros((), scale.dtype)
        count = self._count(here)
        return lax.fori_loop(0, count, iterate, start)[0]

    def inner_products(self, here: LeastSquares) -> tuple[Any, Any]:
        return self._count(here), self._count(here) + 1

    def _count(self, here: LeastSquares) -> Any:
        return here.inner_limit(self.inner_iterations, 50, 400)
