"""Diagonal back-projection (Jhajhria, 2009, 4.2, there named after Kaczmarz) as the inner step."""

from dataclasses import KW_ONLY
from typing import Any

import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Unknowns, choose, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.line_search import Relinearizing


class BackProjection(Relinearizing):
    """Back-projects the residuals, and divides by the diagonal of AᵀA.

    Applied in full, that diverges wherever rays share nodes. Each sweep is relaxed by the factor
    that would have been best for the one before (Barzilai and Borwein, 1988), which does not
    zigzag as the best for itself does, and the best sweep is kept.

    Attributes:
        inner_iterations: Sweeps. Default: 1000 for a small survey, falling to 60 for a large one.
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
