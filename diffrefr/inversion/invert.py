"""Running an inversion: estimate the pick error and the weights, then minimize the objective."""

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
    """Fit a model to the picks by minimizing a problem's objective.

    If the problem has no pick error, or has regularization weights of None, they are first
    estimated as in :func:`calibrate`. A run that does not converge raises no error, so check the
    result's ``converged`` or ``status``.

    Parameters
    ----------
    problem : Problem
        The picks, the starting model and the objective.
    solver : Solver, optional
        Default: :class:`GaussNewton`. For a grid, or for uniform layers with over 50,000 picks, the
        default continues from the model that was reached while estimating the weights. A solver
        that you pass always runs from the start, so that solvers can be compared.
    progress : callable, optional
        Called after each iteration with the name of the stage, the iteration number and the RMS
        residual in s. It is not called under ``jax.jit``.
    devices : sequence of jax.Device, optional
        Devices among which to divide the picks, such as ``jax.devices()``. Default: one device,
        except that a large survey is divided among JAX's CPU devices if there are several.

    Returns
    -------
    Result
        The best ``model`` with its predicted ``times``, the ``status`` and ``history`` of the run,
        and the ``problem`` with the estimated values filled in.

    See Also
    --------
    interpret : Check the picks, choose a model, invert, and compute depths and statics.
    invert_batch : Solve many problems.
    appraise : Compute the resolution and uncertainty of a result.

    Notes
    -----
    The function works under ``jax.jit``, ``jax.vmap`` and ``jax.grad``. The derivative of a result
    is the derivative of the exact minimum, by the implicit function theorem, with any estimated
    pick error and weights held fixed. For an accurate one, use a small ``tolerance`` and float64.
    There is no second derivative.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> result = dr.invert(dr.Problem(survey, start))
    >>> print(result.status)
    converged
    >>> print(result.history.rms[-1] < result.history.rms[0])
    True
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
    """Estimate a problem's pick error and regularization weights from its picks.

    :func:`invert` does this by itself. Call it directly to inspect the estimates, to give many
    inversions the same objective, or before you use :meth:`Problem.objective` or
    :meth:`Problem.scaled`.

    The weights maximize the marginal likelihood, or evidence, of the picks (MacKay, 1992). The pick
    error is a robust standard deviation of the residuals, corrected for the number of parameters
    that the picks determine. Both are updated between Gauss-Newton steps, so calibrating costs
    about as much as an inversion.

    Parameters
    ----------
    problem : Problem
        A problem whose pick error, or some of whose weights, are None. Values that it already has
        are kept.
    progress : callable, optional
        Called after each iteration with the name of the stage, the iteration number and the RMS
        residual in s.

    Returns
    -------
    Problem
        A copy in which ``pick_error`` and all the ``weights`` have values.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> problem = dr.Problem(survey, start)
    >>> print(problem.pick_error, problem.weights["Smoothness(thickness)"])
    None None
    >>> problem = dr.calibrate(problem)
    >>> print(problem.pick_error < 0.002, problem.weights["Smoothness(thickness)"] > 0)
    True [ True]
    """
    require(problem, Problem, "a dr.Problem")
    if problem.is_calibrated:
        return problem
    working = without_derivatives(problem) if is_staged(problem) else problem
    working = working if is_staged(working) else ready_to_fit(working)
    pick_error, weights, reached = _hyperparameters(working, progress)
    reached = None if reached is None else plain(reached)[real_unknowns(problem, working)]
    return _chosen(problem, pick_error, weights, reached)


def resumed(problem: Problem) -> Problem:
    """Return the problem set to begin where its calibration ended, if that point is known."""
    return problem if problem.reached is None else problem.replace(initial=problem.reached)


def checked_solver(solver: Solver | None) -> Solver:
    if solver is not None and not isinstance(solver, Solver):
        raise InputError("solver must be one such as dr.GaussNewton() or dr.SIRT()")
    return solver or GaussNewton()


def solve(
    problem: Problem, solver: Solver, progress: Progress | None = None, onward: bool = False
) -> Solution:
    """Calibrate and minimize. With ``onward``, resume where calibration ended, if that is safe."""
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
