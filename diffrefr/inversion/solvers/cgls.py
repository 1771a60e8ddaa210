"""Conjugate gradients for least squares (Jhajhria, 2009, eqs. 4.12 to 4.22) as the inner step."""

from dataclasses import KW_ONLY
from typing import Any

import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Unknowns, reciprocal
from diffrefr.inversion.linearized import LeastSquares
from diffrefr.inversion.solvers.line_search import Relinearizing


class CGLS(Relinearizing):
    """Solves each linearization by ``inner_iterations`` steps of CGLS, on columns of unit norm.

    But for rounding, its steps and its default are those of :class:`LSQR`.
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
            # Not `size` above the line: once rounding rules, that lets the steps run away.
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
