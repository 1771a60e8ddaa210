"""Kaczmarz's row-action method, in blocks, as the inner step."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Unknowns, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.preconditioner import preconditioner
from diffrefr.inversion.solvers.line_search import Relinearizing

_GOLDEN = 0.6180339887


class Kaczmarz(Relinearizing):
    """Takes the picks one block at a time, and after each moves the model toward fitting it.

    Noisy picks contradict each other, so plain projections circle the minimum for ever. Here each
    block's pull at the start of the step is replaced by the mean of them all (Johnson and Zhang,
    2013), and the sweeps end at the problem's own minimum.

    Attributes:
        blocks: Into how many the picks are dealt. Each also holds the regularizer's rows.
        sweeps: Through all the blocks, for each linearization.
        relaxation: The share of the way to a block's minimum that one move may go, below 2.
    """

    _: KW_ONLY
    blocks: int = eqx.field(static=True, default=16)
    sweeps: int = 20
    relaxation: float = 1.0

    def __check_init__(self) -> None:
        self.require_counts("blocks", "sweeps")
        self.require("relaxation", least=1e-12)

    def solve(self, here: Linearized) -> Unknowns:
        precondition, gradient = preconditioner(here), here.gradient()
        row = jnp.arange(-(-here.picks // self.blocks))
        # Dealt in turn, a block would keep meeting the same few receivers of each shot.
        shift = (row * _GOLDEN % 1 * self.blocks).astype(int)

        def move(count: int, state: tuple[Any, Any]) -> tuple[Any, Any]:
            step, stiffest = state
            picks = row * self.blocks + (count + shift) % self.blocks
            scale = (picks < here.picks) * self.blocks**0.5
            block = here.select(jnp.minimum(picks, here.picks - 1), scale)
            pull = -(gradient + block.normal(step))
            direction = precondition(pull)
            stiffness = jnp.sum(block.matvec(direction) ** 2) * reciprocal(
                jnp.sum(pull * direction)
            )
            stiffest = jnp.maximum(stiffness, 0.98 * stiffest)
            return step + self.relaxation * reciprocal(stiffest) * direction, stiffest

        start = jnp.zeros_like(gradient), jnp.zeros_like(here.objective)
        return lax.fori_loop(0, self.sweeps * self.blocks, move, start)[0]

    def inner_products(self, here: Linearized) -> tuple[Any, Any]:
        return 2 * self.sweeps, self.sweeps + 2
