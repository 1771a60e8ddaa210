"""Preconditioned conjugate gradients on the normal equations.

In floating point, the residuals of the normal equations (here called remainders) soon lose their
orthogonality. That slows convergence, and makes a truncated step very sensitive to rounding. Each
remainder is therefore reorthogonalized against the earlier ones.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from diffrefr.inversion.arrays import Unknowns, dot, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.preconditioner import preconditioner

_ITERATIONS = (20, 100)  # the range of the default limit, and of the remainders that are kept
_KEPT_VALUES = 2**19


class _State(NamedTuple):
    iteration: Any
    step: Unknowns
    remainder: Unknowns
    direction: Unknowns
    size: Array  # of the last remainder, in the preconditioner's norm
    gain: Array  # twice the decrease of the linearized objective in the last iteration
    total_gain: Array
    earlier: Float[Array, "kept unknowns"]  # remainders
    duals: Float[Array, "kept unknowns"]  # the same, preconditioned and divided by their sizes


def conjugate_gradients(
    here: Linearized, gradient: Unknowns, limit: Any, tolerance: float, damping: Any = 0.0
) -> tuple[Unknowns, tuple[Any, Any]]:
    """The step that minimizes ‖A·step + residual‖² + damping · ‖step‖², roughly.

    ``gradient`` is Aᵀ·residual. Also returns how many forward and adjoint products it took.
    """
    precondition, here = preconditioner(here, damping), here.for_many_products()
    limit = here.inner_limit(limit, *_ITERATIONS)

    def improving(s: _State) -> Array:
        worthwhile = s.iteration * s.gain > tolerance * s.total_gain
        return (s.iteration == 0) | ((s.iteration < limit) & worthwhile)

    def iterate(s: _State) -> _State:
        remainder = s.remainder - dot(dot(s.duals, s.remainder), s.earlier)
        scaled = precondition(remainder)
        size = jnp.sum(scaled * remainder)
        direction = scaled + size * reciprocal(s.size) * s.direction
        curved = here.normal(direction) + damping * direction
        length = size * reciprocal(jnp.sum(direction * curved))
        return _State(
            iteration=s.iteration + 1,
            step=s.step + length * direction,
            remainder=remainder - length * curved,
            direction=direction,
            size=size,
            gain=length * size,
            total_gain=s.total_gain + length * size,
            earlier=s.earlier.at[s.iteration].set(remainder, mode="drop"),
            duals=s.duals.at[s.iteration].set(scaled * reciprocal(size), mode="drop"),
        )

    still, zero = jnp.zeros_like(here.unknowns), jnp.zeros_like(here.objective)
    kept = min(max(_KEPT_VALUES // len(still), _ITERATIONS[0]), _ITERATIONS[1])
    empty = jnp.zeros((kept, len(still)), still.dtype)
    start = _State(0, still, -gradient, still, zero, zero, zero, empty, empty)
    last = lax.while_loop(improving, iterate, start)
    return last.step, (last.iteration, last.iteration + 1)
