"""Gauss-Newton, with preconditioned conjugate gradients on the normal equations."""

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from diffrefr.inversion.linearized import Linearized, Unknowns
from diffrefr.inversion.preconditioner import preconditioner, reciprocal
from diffrefr.inversion.solvers.relinearizing import Relinearizing


class _State(NamedTuple):
    iteration: Any
    step: Unknowns
    remainder: Unknowns
    direction: Unknowns
    size: Array  # of the last remainder, in the preconditioner's norm
    gain: Array  # twice what the last iteration took off the linearized objective
    total_gain: Array


class GaussNewton(Relinearizing):
    """Gauss-Newton with a backtracking line search. The default, and usually the fastest.

    Attributes:
        inner_iterations: The most conjugate-gradient iterations in one step. Default: as many
            as make two million passes over a pick, from 20 to 100.
        inner_tolerance: They stop once the last, times their number, is less than this share of
            what all have gained (Nash and Sofer, 1990).
    """

    _: KW_ONLY
    inner_iterations: int | None = None
    inner_tolerance: float = 0.05

    def solve(self, here: Linearized) -> Unknowns:
        precondition = preconditioner(here)
        limit = self.inner_iterations or min(max(2_000_000 // here.picks, 20), 100)

        def improving(s: _State) -> Array:
            worthwhile = s.iteration * s.gain > self.inner_tolerance * s.total_gain
            return (s.iteration == 0) | ((s.iteration < limit) & worthwhile)

        def iterate(s: _State) -> _State:
            scaled = precondition(s.remainder)
            size = jnp.sum(scaled * s.remainder)
            direction = scaled + size * reciprocal(s.size) * s.direction
            curved = here.rmatvec(here.matvec(direction))
            length = size * reciprocal(jnp.sum(direction * curved))
            step, remainder = s.step + length * direction, s.remainder - length * curved
            gain = length * size
            return _State(
                s.iteration + 1, step, remainder, direction, size, gain, s.total_gain + gain
            )

        still, zero = jnp.zeros_like(here.unknowns), jnp.zeros_like(here.objective)
        start = _State(0, still, -here.gradient(), still, zero, zero, zero)
        return lax.while_loop(improving, iterate, start).step
