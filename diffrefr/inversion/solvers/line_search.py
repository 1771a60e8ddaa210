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
    """Base class of solvers that search along a direction. Subclasses define :meth:`direction`.

    The search is spread over iterations. Each tries a single point, and either accepts it and finds
    a new direction, or shortens the step. Rays are thus traced once per iteration, at one place in
    the program, which halves the compile time.

    The objective has a kink wherever a pick changes refractor, and a strictly descending search
    stalls there. So a small rise is accepted, and the next step is halved.
    """

    _: KW_ONLY
    cooling: float | None = None

    @abc.abstractmethod
    def direction(self, here: Linearized, gradient: Unknowns, last: Search) -> Direction:
        """Return the search direction from an accepted point."""

    def memory(self, unknowns: Unknowns) -> Any:
        """Return the initial value of what the solver remembers between directions."""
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
            # After a short step, a full one is unlikely to be accepted.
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
        # Returning the same point ends the run, once the predicted decrease is negligible.
        promise = -jnp.sum(state.gradient * state.update) / 2
        worthwhile = ~(promise <= self.tolerance / self.patience * state.objective)
        return jnp.where(worthwhile, state.anchor + change, here.unknowns), state


class Relinearizing(LineSearch):
    """Base class of solvers that solve a linear least-squares problem at each iteration.

    Subclass it and define :meth:`solve` to try a linear solver of your own. The base class traces
    the rays again at each new model, and runs a backtracking line search along the step that you
    return. No unknown moves by more than 1 in a step, which is a factor of e in a thickness or a
    velocity. The search accepts a rise of 0.5% in the objective, so that it does not stall at a
    crossover, where the objective has a kink.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Their defaults are the same, except that ``cooling`` is None
    (automatic).

    Examples
    --------
    This solver forms the normal equations, and solves them directly.

    >>> import diffrefr as dr
    >>> import jax
    >>> import jax.numpy as jnp
    >>> class Direct(dr.Relinearizing):
    ...     def solve(self, here):
    ...         identity = jnp.eye(len(here.unknowns))
    ...         normal = jax.vmap(here.normal)(identity)
    ...         return jnp.linalg.solve(normal + 1e-3 * identity, -here.gradient())
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, Direct())
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    @abc.abstractmethod
    def solve(self, here: Linearized) -> Unknowns:
        r"""Solve the linearized problem, exactly or approximately.

        Parameters
        ----------
        here : linearization
            The problem, linearized at the current model. :class:`Solver` lists its attributes.

        Returns
        -------
        jax.Array, shape (size,)
            A step :math:`s` in the unknowns that lowers :math:`\|A s + r\|`.
        """

    def direction(self, here: Linearized, gradient: Unknowns, last: Search) -> Direction:
        return Direction(self.solve(here.for_many_products()), None, self.inner_products(here))

    def inner_products(self, here: Linearized) -> tuple[Any, Any]:
        """Not public. How many forward and adjoint products :meth:`solve` takes."""
        return UNCOUNTED
