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
    promise: Any  # the decrease that the linearization predicts for the step being tried
    damping: Any
    products: tuple[Any, Any]  # forward and adjoint, of the last step


class LevenbergMarquardt(Solver):
    """The Levenberg-Marquardt solver: Gauss-Newton with a damped step instead of a line search.

    Use it for a problem with little or no regularization, where an undamped step can be far too
    long. The damping falls while steps lower the objective as much as the linearization predicts,
    and rises when they do not (Nielsen, 1999). Going back after a rejected step takes one
    iteration, so that only one Jacobian is stored.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Here ``max_iterations`` defaults to 150, ``patience`` to 10,
    and ``cooling`` to None (automatic).

    Parameters
    ----------
    damping : float, optional
        The initial damping, relative to the objective. The identity matrix times ``damping`` times
        the objective is added to the normal equations. Default: 0.01.
    inner_iterations : int, optional
        The largest number of conjugate-gradient iterations in one step. The default is the same as
        for :class:`GaussNewton`.
    inner_tolerance : float, optional
        The stopping tolerance of conjugate gradients, as for :class:`GaussNewton`. Default: 0.05.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.LevenbergMarquardt(damping=0.1))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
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
