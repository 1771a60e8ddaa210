"""Limited-memory BFGS (Liu and Nocedal, 1989)."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from diffrefr.inversion.arrays import Unknowns, choose, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.preconditioner import preconditioner
from diffrefr.inversion.solvers.line_search import Direction, LineSearch, Search


class LBFGS(LineSearch):
    """L-BFGS on the exact gradient. Its first inverse Hessian is Gauss-Newton's preconditioner.

    Attributes:
        pairs: How many steps it remembers.
    """

    _: KW_ONLY
    pairs: int = eqx.field(static=True, default=20)
    max_iterations: int = eqx.field(static=True, default=1000)
    tolerance: float = 5e-4
    patience: int = 50

    def __check_init__(self) -> None:
        self.require_counts("pairs")

    def memory(self, unknowns: Unknowns) -> Any:
        """Steps and the changes of gradient that they made, the newest first."""
        return np.zeros((self.pairs, 2, len(unknowns)), unknowns.dtype)

    def direction(self, here: Linearized, gradient: Unknowns, last: Search) -> Direction:
        movable, precondition = here.movable, preconditioner(here)
        pair = jnp.stack([here.unknowns - last.anchor, gradient - last.gradient])
        curved = jnp.sum(pair[0] * pair[1]) > 0
        memory = choose(curved, jnp.concatenate([pair[None], last.memory[:-1]]), last.memory)
        steps, turns = movable * memory[:, 0], movable * memory[:, 1]
        inverses = reciprocal(jnp.sum(steps * turns, axis=1))

        def take_out(vector: Unknowns, pair: tuple[Array, ...]) -> tuple[Unknowns, Array]:
            step, turn, inverse = pair
            share = inverse * jnp.sum(step * vector)
            return vector - share * turn, share

        def put_back(vector: Unknowns, pair: tuple[Array, ...]) -> tuple[Unknowns, None]:
            step, turn, inverse, share = pair
            return vector + (share - inverse * jnp.sum(turn * vector)) * step, None

        rest, shares = lax.scan(take_out, -gradient, (steps, turns, inverses))
        update = precondition(rest)
        # The usual scale, from the newest pair, collapses whenever that step crossed a crease.
        scale = jnp.sum(rest * update) * reciprocal(jnp.sum(here.matvec(update) ** 2))
        pairs = steps, turns, inverses, shares
        return Direction(lax.scan(put_back, scale * update, pairs, reverse=True)[0], memory, (1, 1))
