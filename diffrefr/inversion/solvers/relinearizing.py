"""The outer loop that Gauss-Newton, LSQR and SIRT share: solve, then search along the step."""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from diffrefr.inversion.linearized import Linearized, Unknowns
from diffrefr.inversion.solvers.base import Solver

_ARMIJO = 1e-4
_MAX_CHANGE = 1.0  # of any unknown in one step: a factor of e in a positive parameter


class LineSearch(NamedTuple):
    anchor: Unknowns  # the last accepted point
    objective: Float[Array, ""]  # there
    gradient: Unknowns  # there
    update: Unknowns  # the solution of the linear problem there
    length: Float[Array, ""]  # the share of the update that is being tried


class Relinearizing(Solver):
    """A solver that defines only :meth:`solve`.

    The line search is spread over iterations: each one tries a single point, and either accepts
    it and solves again or backs off. The rays are thus traced once an iteration, and in one
    place, which halves the time to compile.
    """

    @abc.abstractmethod
    def solve(self, here: Linearized) -> Unknowns:
        """A step that lowers ‖A·step + residual‖."""

    def init(self, unknowns: Unknowns) -> LineSearch:
        infinity, zero = (np.asarray(value, unknowns.dtype) for value in (np.inf, 0.0))
        return LineSearch(unknowns, *jax.device_put((infinity, unknowns, unknowns, zero)))

    def step(self, here: Linearized, state: LineSearch) -> tuple[Unknowns, LineSearch]:
        rise = here.objective - state.objective
        expected = jnp.minimum(jnp.sum(state.gradient * (here.unknowns - state.anchor)), 0.0)

        def accept() -> LineSearch:
            # After a short step, a full one is unlikely to hold.
            length = jnp.where(state.length > 0, jnp.minimum(2 * state.length, 1.0), 1.0)
            return LineSearch(
                here.unknowns, here.objective, here.gradient(), self.solve(here), length
            )

        def back_off() -> LineSearch:
            parabola = jnp.nan_to_num(expected / (2 * (expected - rise)))
            return state._replace(length=state.length * jnp.clip(parabola, 0.1, 0.5))

        state = lax.cond(rise <= _ARMIJO * expected, accept, back_off)
        change = state.length * jnp.clip(state.update, -_MAX_CHANGE, _MAX_CHANGE)
        # Staying put ends the run. A solve that was cut short promises too little, hence the 2.
        promise = -jnp.sum(state.gradient * state.update) / 2
        worthwhile = ~(promise <= self.tolerance / (2 * self.patience) * state.objective)
        return jnp.where(worthwhile, state.anchor + change, here.unknowns), state
