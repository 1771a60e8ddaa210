"""The simultaneous iterative reconstruction technique (Jhajhria, 2009, 4.3) as the inner step."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Rows, Unknowns, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.line_search import Relinearizing


class SIRT(Relinearizing):
    """Back-projects residuals divided by their row sums, and divides by the column sums.

    Dividing by row sums favours short rays, so SIRT heads for the minimum of a differently
    weighted objective than the other solvers do. It stops where that no longer lowers the
    problem's own objective.

    Attributes:
        relaxation: The share of each correction that is applied. A sweep that would overshoot
            is shortened, so that no regularizer can make it diverge.
    """

    caveat: ClassVar[str] = (
        "divides each residual by its row sum, which favours short rays, so it minimizes a "
        "differently weighted objective"
    )

    _: KW_ONLY
    relaxation: float = 1.9
    inner_iterations: int = 100

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")
        self.require("relaxation", least=1e-12)

    def solve(self, here: Linearized) -> Unknowns:
        weights = here.row_weights[: here.picks] ** 2
        row_sums = here.pick_row_sums()
        # Relative to the mean row, so that picks and regularizer keep their balance.
        typical = jnp.sum(weights * row_sums) / jnp.sum(weights)
        row_scale = (
            jnp.ones_like(here.residual).at[: here.picks].set(typical * reciprocal(row_sums))
        )
        # For differences between neighbours, the sums come to twice the diagonal.
        column_sums = typical * here.pick_column_sums(weights, 1) + 2 * here.penalty_diagonal()
        column_scale = reciprocal(column_sums)

        def sweep(_: int, state: tuple[Unknowns, Rows]) -> tuple[Unknowns, Rows]:
            step, residual = state
            pull = -here.rmatvec(row_scale * residual)
            correction = column_scale * pull
            effect = here.matvec(correction)
            best = jnp.sum(pull * correction) * reciprocal(jnp.sum(row_scale * effect**2))
            length = jnp.minimum(self.relaxation, best)
            return step + length * correction, residual + length * effect

        start = jnp.zeros_like(here.unknowns), here.residual
        return lax.fori_loop(0, self.inner_iterations, sweep, start)[0]

    def inner_products(self, here: Linearized) -> tuple[Any, Any]:
        return self.inner_iterations + 1, self.inner_iterations + 1
