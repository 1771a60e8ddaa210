"""The outer loop that most solvers share: find a direction, then search along it."""

import abc
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from diffrefr.inversion.arrays import Unknowns
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.base import UNCOUNTED, Solver

SLACK = 0.005  # of the objective: the rise that a step may bring and still be accepted
MAX_CHANGE = 1.0  # of any unknown in one step: a factor of e in a positive parameter


class Search(NamedTuple):
    anchor: Unknowns  # the last accepted point
    objective: Float[Array, ""]  # there
    gradient: Unknowns  # there
    update: Unknowns  # the direction from there
    length: Float[Array, ""]  # the share of the update that is being tried
    memory: Any
    products: Float[Array, " 2"]  # forward and adjoint, of the last step


class Direction(NamedTuple):
    update: Unknowns  # downhill
    memory: Any  # for the next
    products: tuple[Any, Any]  # forward and adjoint, beside the gradient


class LineSearch(Solver):
    """A solver that defines only :meth:`direction`.

    The search is spread over iterations: each one tries a single point, and either accepts it
    and finds a new direction or backs off. The rays are thus traced once an iteration, and in
    one place, which halves the time to compile.

    The objective has a crease wherever a pick changes refractor, and a search that only goes
    downhill stalls there. So a small rise is accepted, and halves the next step.
    """

    _: KW_ONLY
    cooling: float | None = None

    @abc.abstractmethod
    def direction(self, here: Linearized, gradient: Unknowns, last: Search) -> Direction:
        """From an accepted point."""

    def memory(self, unknowns: Unknowns) -> Any:
        """What is remembered before the first step."""
        return None

    def init(self, unknowns: Unknowns) -> Search:
        infinity, one = (np.asarray(value, unknowns.dtype) for value in (np.inf, 1.0))
        memory, none = self.memory(unknowns), np.zeros(2, unknowns.dtype)
        return Search(unknowns, infinity, unknowns, unknowns, one, memory, none)  # type: ignore[arg-type]

    def products(self, state: Search) -> Any:
        return state.products

    def step(self, here: Linearized, state: Search) -> tuple[Unknowns, Search]:
        rise = here.objective - state.objective
        expected = jnp.minimum(jnp.sum(state.gradient * (here.unknowns - state.anchor)), 0.0)

        def accept() -> Search:
            # After a short step, a full one is unlikely to hold.
            length = jnp.minimum(jnp.where(rise < 0, 2.0, 0.5) * state.length, 1.0)
            gradient = here.gradient()
            update, memory, (forward, adjoint) = self.direction(here, gradient, state)
            products = jnp.array([forward, adjoint + 1], state.products.dtype)
            return Search(here.unknowns, here.objective, gradient, update, length, memory, products)

        def back_off() -> Search:
            parabola = jnp.nan_to_num(expected / (2 * (expected - rise)))
            length = state.length * jnp.clip(parabola, 0.1, 0.5)
            return state._replace(length=length, products=jnp.zeros_like(state.products))

        state = lax.cond(
            jnp.isfinite(here.objective) & (rise <= SLACK * state.objective), accept, back_off
        )
        change = state.length * jnp.clip(state.update, -MAX_CHANGE, MAX_CHANGE)
        # Staying put ends the run.
        promise = -jnp.sum(state.gradient * state.update) / 2
        worthwhile = ~(promise <= self.tolerance / self.patience * state.objective)
        return jnp.where(worthwhile, state.anchor + change, here.unknowns), state


class Relinearizing(LineSearch):
    """A solver that defines only :meth:`solve`, the inner step for one linearization."""

    @abc.abstractmethod
    def solve(self, here: Linearized) -> Unknowns:
        """A step that lowers ‖A·step + residual‖."""

    def direction(self, here: Linearized, gradient: Unknowns, last: Search) -> Direction:
        return Direction(self.solve(here.for_many_products()), None, self.inner_products(here))

    def inner_products(self, here: Linearized) -> tuple[Any, Any]:
        """Not public. How many forward and adjoint products :meth:`solve` takes."""
        return UNCOUNTED
