"""The entry point: settle what the problem leaves to the picks, then minimize."""

from collections.abc import Callable
from functools import partial

from diffrefr.errors import InputError
from diffrefr.inversion import driver
from diffrefr.inversion.calibration import calibrate
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.solvers import GaussNewton, Solver

Progress = Callable[[str, int, float], None]


def invert(
    problem: Problem, solver: Solver | None = None, *, progress: Progress | None = None
) -> driver.Result:
    """Fit a model to the picks.

    A pick error or weight that the problem leaves open is chosen first, in the same way for every
    solver. The solver then runs from the starting model, so ``invert(result.problem, other)``
    compares two solvers on one objective.

    Args:
        problem: What to minimize.
        solver: Default: :class:`GaussNewton`.
        progress: Called with the stage, the iteration and the RMS residual in s.
    """
    solver = GaussNewton() if solver is None else solver
    if not isinstance(solver, Solver):
        raise InputError("solver must be one such as dr.GaussNewton() or dr.SIRT()")
    report = progress or (lambda stage, iteration, rms: None)
    problem = calibrate(problem, partial(report, "Choosing weights"))
    start = driver.origin(problem)
    fitting = partial(report, "Fitting")
    return driver.minimize(problem, solver, start, solver.max_iterations, fitting)[0]
