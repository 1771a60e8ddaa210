"""The entry point: settle what the problem leaves to the picks, then minimize."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import numpy as np

from diffrefr.errors import InputError, require
from diffrefr.inversion import driver, evaluation, implicit, sharding
from diffrefr.inversion.arrays import on_device
from diffrefr.inversion.calibration import Calibration, estimate_hyperparameters
from diffrefr.inversion.padding import ready_to_fit, real_unknowns, trimmed
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result, Solution
from diffrefr.inversion.solvers import GaussNewton, Solver
from diffrefr.models.compilation import is_staged, plain
from diffrefr.models.derivatives import without_derivatives

Progress = Callable[[str, int, float], None]


def invert(
    problem: Problem,
    solver: Solver | None = None,
    *,
    progress: Progress | None = None,
    devices: Sequence[Any] | None = None,
) -> Result:
    """Fit a model to the picks. Works under ``jax.jit``, ``vmap`` and ``grad``.

    A pick error or weight that the problem leaves open is chosen on the way down. On a grid, or for
    uniform layers on a large survey, the default solver goes on from there. A solver that is named
    runs from the start, so ``invert(problem, one)`` and ``invert(problem, other)`` compare.

    The derivative of a result is that of the minimum, so converge tightly, in float64. It holds
    the values that were chosen fixed.

    Args:
        problem: What to minimize.
        solver: Default: :class:`GaussNewton`.
        progress: Called with the stage, the iteration and the RMS residual in s. Not under ``jit``.
        devices: Share the picks out among these, such as ``jax.devices()``.
    """
    require(problem, Problem, "a dr.Problem")
    onward, solver = solver is None, checked_solver(solver)
    mesh = None if devices is None else sharding.mesh_of(devices)
    if not is_staged(problem, solver):
        return result_of(problem, _found(problem, solver, progress, mesh, onward))
    solution = _found(
        without_derivatives(problem), without_derivatives(solver), progress, mesh, onward
    )
    chosen = _chosen(problem, solution.pick_error, solution.weights)
    return result_of(problem, implicit.differentiable(chosen.without_metadata(), solution))


def calibrate(problem: Problem, *, progress: Progress | None = None) -> Problem:
    """The problem with its pick error and every open weight chosen, as :func:`invert` would."""
    require(problem, Problem, "a dr.Problem")
    if problem.is_calibrated:
        return problem
    working = without_derivatives(problem) if is_staged(problem) else problem
    working = working if is_staged(working) else ready_to_fit(working)
    pick_error, weights, reached = _hyperparameters(working, progress)
    reached = None if reached is None else plain(reached)[real_unknowns(problem, working)]
    return _chosen(problem, pick_error, weights, reached)


def resumed(problem: Problem) -> Problem:
    """Beginning where the choice of its weights ended, if that is known."""
    return problem if problem.reached is None else problem.replace(initial=problem.reached)


def checked_solver(solver: Solver | None) -> Solver:
    if solver is not None and not isinstance(solver, Solver):
        raise InputError("solver must be one such as dr.GaussNewton() or dr.SIRT()")
    return solver or GaussNewton()


def solve(
    problem: Problem, solver: Solver, progress: Progress | None = None, onward: bool = False
) -> Solution:
    """``onward`` begins the fit where the choice of the weights ended, if that is safe."""
    pick_error, weights, reached = _hyperparameters(problem, progress)
    reached = reached if onward else None
    chosen = _chosen(problem, pick_error, weights)
    if reached is not None:
        run = driver.begin(chosen, solver, reached)
    else:
        first = driver.first_stage(problem, solver)
        run = driver.begin(chosen, solver, evaluation.origin(problem), first)
    report = progress and partial(progress, "Fitting")
    run, history, _ = driver.minimize(chosen, solver, run, report)
    best, iterations = run.best, (run.count if is_staged(run) else np.asarray(run.count)) - 1
    return Solution(
        unknowns=best.unknowns,
        values=best.values,
        times=best.times,
        objective=best.final_objective,
        code=run.code,
        iterations=iterations,
        history=history,
        pick_error=chosen.pick_error,
        weights=weights,
        reached=reached,
        ledger=run.ledger,
    )


def result_of(problem: Problem, solution: Solution) -> Result:
    unknowns, values = on_device((solution.unknowns, solution.values))
    chosen = _chosen(problem, solution.pick_error, solution.weights, solution.reached)
    return Result(chosen, solution._replace(unknowns=unknowns, values=values))


def _hyperparameters(problem: Problem, progress: Progress | None) -> Calibration:
    return estimate_hyperparameters(
        problem, partial(progress, "Choosing weights") if progress else None
    )


def _chosen(
    problem: Problem, pick_error: Any, weights: dict[str, Any], reached: Any = None
) -> Problem:
    if problem.is_calibrated:
        return problem
    chosen = problem.replace(
        pick_error=pick_error if problem.pick_error is None else None, weights=weights
    )
    return chosen.with_fields(has_estimates=np.asarray(True), reached=on_device(reached))


def _found(
    problem: Problem, solver: Solver, progress: Progress | None, mesh: Any, onward: bool
) -> Solution:
    problem = resumed(problem) if onward else problem
    if is_staged(problem, solver):
        return _staged_solve(
            problem.without_metadata().with_fields(initial=problem.initial, mesh=mesh),
            solver,
            None,
            onward,
        )
    return trimmed(solve(ready_to_fit(problem, solver, mesh), solver, progress, onward), problem)


_staged_solve = eqx.filter_jit(solve)
