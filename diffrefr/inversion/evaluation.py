"""Evaluating a problem at one point, by programs compiled once for all problems of one shape."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from diffrefr.inversion import sharding
from diffrefr.inversion.arrays import Unknowns, as_arrays, on_device
from diffrefr.inversion.linearized import FINAL, Linearized, Stage
from diffrefr.inversion.parameterization import Parameterization
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.sharding import replicated
from diffrefr.models.base import amended
from diffrefr.models.compilation import quick_jit
from diffrefr.models.jacobian import PerPick
from diffrefr.survey import Survey

Rays = tuple[PerPick, Any]  # the times of a model, and their Jacobian
LARGE = 50_000  # picks, above which iterations are expensive and local minima rare


def origin(problem: Problem) -> Unknowns:
    """Where the search begins: at the start or at ``problem.initial``, within the bounds."""
    unknowns = on_device(np.zeros(problem.size)) if problem.initial is None else problem.initial
    return _feasible(problem.space, unknowns) if problem.space.bounded else unknowns  # type: ignore[return-value]


_feasible = quick_jit(0)(lambda space, unknowns: space.feasible(unknowns, 0, 0 * unknowns))


def _trace(space: Parameterization, unknowns: Unknowns, survey: Survey, mesh: Any) -> Rays:
    return sharding.linearize(space.trial(unknowns).model, survey, mesh)


# Compiled by itself, so that all solvers, losses and regularizers share the costly part.
_quickly, _thoroughly = quick_jit(1)(_trace), quick_jit(2)(_trace)
_trace_in_threads = quick_jit(1, threads=True)(_trace)


def suits_threads(problem: Any) -> bool:
    """Whether to use XLA's threads: for many picks, traced one by one, with no device mesh."""
    many = len(problem.survey) > LARGE
    return many and problem.mesh is None and problem.start.earth.traces_each_pick


def _around(problem: Problem, unknowns: Unknowns, rays: Rays, stage: Stage) -> Linearized:
    """Linearize, but leave the problem and the Jacobian out, since jit would copy them."""
    return amended(problem.around(unknowns, *rays, stage), problem=None, jacobian=None)


_around_few, _around_many = quick_jit(0)(_around), quick_jit(1)(_around)


def at_point(
    problem: Problem, unknowns: Unknowns, stage: Stage, rays: Rays | None = None
) -> Linearized:
    """Linearize a problem that has no metadata. Pass ``rays`` to avoid tracing them again."""
    unknowns, stage = replicated((unknowns, stage), problem.mesh)
    trace = _thoroughly if problem.start.worth_optimizing else _quickly
    trace = _trace_in_threads if suits_threads(problem) else trace
    rays = rays or trace(problem.space, unknowns, problem.survey, problem.mesh)
    large = len(problem.survey) > LARGE or (rays[1] is not None and problem.space.bounded)
    around = _around_many if large else _around_few
    return amended(around(problem, unknowns, rays, stage), problem=problem, jacobian=rays[1])


def linearize(problem: Problem, unknowns: Unknowns, stage: Stage = FINAL) -> Linearized:
    """``problem.linearize``, compiled once for all problems of one shape."""
    return at_point(problem.without_metadata(), unknowns, as_arrays(stage))


def weighed(problem: Problem, unknowns: Any, times: Any) -> Linearized:
    """Evaluate the weighted residuals from known times, with no Jacobian and no ray tracing."""
    return at_point(problem.without_metadata(), unknowns, FINAL, (times, None))


def objective_at(problem: Problem, unknowns: Unknowns, times: PerPick) -> Any:
    """Return the objective at a point whose times are known."""
    return _objective(problem.without_metadata(), *replicated((unknowns, times), problem.mesh))


_objective = quick_jit(0)(lambda problem, *point: jnp.sum(problem.residuals_for(*point) ** 2) / 2)


def limits_of(problem: Problem) -> tuple[Any, Any]:
    """The bounds on the unknowns, in NumPy."""
    if not problem.space.bounded:
        return -np.inf, np.inf
    low, high = (np.asarray(limit, np.float64) for limit in _limits(problem.space))
    return low, high


_limits = quick_jit(0)(lambda space: space.limits())
values_at = quick_jit(0)(lambda space, unknowns: space.trial(unknowns).model.values())
