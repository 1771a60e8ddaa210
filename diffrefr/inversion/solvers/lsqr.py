"""LSQR (Paige and Saunders, 1982) as the inner step."""

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from diffrefr.inversion.arrays import Rows, Unknowns, reciprocal
from diffrefr.inversion.linearized import LeastSquares
from diffrefr.inversion.solvers.line_search import Relinearizing


class _State(NamedTuple):  # named as in the paper
    x: Unknowns
    u: Rows
    v: Unknowns
    w: Unknowns
    alpha: Array
    phi_bar: Array
    rho_bar: Array


class LSQR(Relinearizing):
    """A solver that takes each Gauss-Newton step by LSQR (Paige and Saunders, 1982).

    LSQR is a standard linear solver in travel-time tomography, so use it to compare with other
    programs or with published results. It runs a fixed number of iterations on each linearization,
    followed by the line search of :class:`Relinearizing`.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Their defaults are the same, except that ``cooling`` is None
    (automatic).

    Parameters
    ----------
    inner_iterations : int, optional
        The number of LSQR iterations on each linearization. Default: 2,000,000 divided by the
        number of picks, kept between 50 and 400. Models that use the eikonal solver set their own
        default.
    scale_columns : bool, optional
        Scale the columns of the matrix to unit norm, so that far fewer iterations are needed.
        Default: True.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.LSQR(inner_iterations=20))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    _: KW_ONLY
    inner_iterations: int | None = None
    scale_columns: bool = eqx.field(static=True, default=True)

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")

    def solve(self, here: LeastSquares) -> Unknowns:
        scale = jnp.sqrt(reciprocal(here.diagonal())) if self.scale_columns else 1.0

        def iterate(_: int, s: _State) -> _State:
            u, beta = _normalize(here.matvec(scale * s.v) - s.alpha * s.u)
            v, alpha = _normalize(scale * here.rmatvec(u) - beta * s.v)
            per_rho = reciprocal(jnp.hypot(s.rho_bar, beta))
            cos, sin = s.rho_bar * per_rho, beta * per_rho
            x = s.x + cos * s.phi_bar * per_rho * s.w
            w = v - sin * alpha * per_rho * s.w
            return _State(x, u, v, w, alpha, sin * s.phi_bar, -cos * alpha)

        u, beta = _normalize(-here.residual)
        v, alpha = _normalize(scale * here.rmatvec(u))
        start = _State(jnp.zeros_like(v), u, v, v, alpha, beta, alpha)
        count = self._count(here)
        return scale * lax.fori_loop(0, count, iterate, start).x

    def inner_products(self, here: LeastSquares) -> tuple[Any, Any]:
        return self._count(here), self._count(here) + 1 + self.scale_columns

    def _count(self, here: LeastSquares) -> Any:
        return here.inner_limit(self.inner_iterations, 50, 400)


def _normalize(vector: Array) -> tuple[Array, Array]:
    norm = jnp.linalg.norm(vector)
    return vector * reciprocal(norm), norm
