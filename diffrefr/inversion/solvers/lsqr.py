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
    """Solves each linearization by ``inner_iterations`` steps of LSQR.

    Attributes:
        inner_iterations: Default: 400 for a small survey, falling to 50 for a large one.
        scale_columns: To unit norm, which it needs far fewer steps to solve for.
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
