"""Levenberg-Marquardt, with Nielsen's (1999) rule for the damping."""

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Unknowns, reciprocal
from diffrefr.inversion.conjugate_gradients import conjugate_gradients
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.base import Solver
from diffrefr.inversion.solvers.line_search import MAX_CHANGE, SLACK


class _State(NamedTuple):
    anchor: Unknowns  # the last accepted point
    objective: Any  # there; infinite while going back to it
    promise: Any  # the fall that the linearization expects of the step being tried
    damping: Any
    products: tuple[Any, Any]  # forward and adjoint, of the last step


class LevenbergMarquardt(Solver):
    """Gauss-Newton with a damped step instead of a line search.

    The damping falls while steps do as well as the linearization promised, and rises when one
    fails. Going back after a failure takes an iteration, so that only one Jacobian is stored.

    Attributes:
        damping: At first, as a share of the objective: what it costs to move one unknown by 1.
        inner_iterations, inner_tolerance: As for :class:`GaussNewton`.
    """

    _: KW_ONLY
    damping: float = 0.01
    inner_iterations: int | None = None
    inner_tolerance: float = 0.05
    max_iterations: int = eqx.field(static=True, default=150)
    patience: int = 10
    cooling: float | None = None

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")
        self.require("damping", least=1e-12)

    def init(self, unknowns: Unknowns) -> _State:
        return _State(unknowns, float("inf"), 0.0, self.damping, (0, 0))

    def products(self, state: _State) -> Any:
        return state.products

    def step(self, here: Linearized, state: _State) -> tuple[Unknowns, _State]:
        fall = state.objective - here.objective

        def accept() -> tuple[Unknowns, _State]:
            quality = jnp.maximum(fall * reciprocal(state.promise), 0.0)
            factor = jnp.where(jnp.isinf(fall), 1.0, jnp.maximum(1 - (2 * quality - 1) ** 3, 1 / 3))
            damping = state.damping * factor
            limits = self.inner_iterations, self.inner_tolerance
            step, (forward, adjoint) = conjugate_gradients(
                here, here.gradient(), *limits, damping * here.objective
            )
            step = jnp.clip(step, -MAX_CHANGE, MAX_CHANGE)
            effect = here.matvec(step)
            promise = -jnp.sum(effect * (here.residual + effect / 2))
            products = forward + 1, adjoint + 1
            found = _State(here.unknowns, here.objective, promise, damping, products)
            return here.unknowns + step, found

        def go_back() -> tuple[Unknowns, _State]:
            damped = state._replace(objective=jnp.inf, damping=10 * state.damping, products=(0, 0))
            return state.anchor, damped

        return lax.cond(fall > -SLACK * state.objective, accept, go_back)
