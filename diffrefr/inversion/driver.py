"""The one loop: stopping, the history, the check for non-finite values and the best iterate."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import equinox as eqx
import jax
import numpy as np

from diffrefr.inversion.linearized import Linearized, Unknowns
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.solvers.base import Solver
from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit
from diffrefr.survey import Floats


class Status(StrEnum):
    """How an inversion ended."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    NON_FINITE = "non_finite"

    @property
    def message(self) -> str:
        """What it means, and what to try next."""
        return {
            Status.CONVERGED: "The objective stopped falling.",
            Status.MAX_ITERATIONS: "The objective was still falling at the last iteration. "
            "Allow more iterations, or use Gauss-Newton.",
            Status.NON_FINITE: "The objective became infinite or NaN. Check the starting model "
            "and any function of your own, or take smaller steps.",
        }[self]


@dataclass(frozen=True, eq=False)
class History:
    """The start, then every point that the solver tried, kept or not."""

    objective: Floats
    rms: Floats  # of the residuals of all picks that have weight, s


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of an inversion.

    Attributes:
        model: The model with the lowest objective.
        times: Its travel times, s.
        status: How the run ended; ``status.message`` says what to try next.
        history: The objective and the RMS residual of each iteration.
        problem: The problem, with its pick error and weights as they were chosen.
        unknowns: The model as the solver saw it.
    """

    model: Model
    times: Floats
    status: Status
    history: History
    problem: Problem
    unknowns: Unknowns

    @property
    def iterations(self) -> int:
        return len(self.history.objective) - 1

    @property
    def objective(self) -> float:
        return float(np.fmin.reduce(self.history.objective))


# Compiled apart, so that every solver shares the costly half.
@quick_jit(1)
def linearize(problem: Problem, unknowns: Unknowns) -> Linearized:
    return problem.linearize(unknowns)


@eqx.filter_jit
def step(solver: Solver, here: Linearized, state: Any) -> tuple[Unknowns, Any]:
    return solver.step(here, state)


def origin(problem: Problem) -> Unknowns:
    """The unknowns of the starting model."""
    return jax.device_put(np.zeros(problem.size))


def minimize(
    problem: Problem,
    solver: Solver,
    unknowns: Unknowns,
    max_iterations: int,
    report: Callable[[int, float], None],
) -> tuple[Result, Linearized | None]:
    """Iterate from ``unknowns``, and report the number and the RMS residual of each iteration.

    Returns the result, and the linearization of its model if that was the last point tried.
    """
    observed, used = np.asarray(problem.survey.times), np.asarray(problem.data_weights) > 0
    state = solver.init(unknowns)
    objectives: list[float] = []
    rms: list[float] = []
    while True:
        here = linearize(problem, unknowns)
        objective, times = float(here.objective), np.asarray(here.times, np.float64)
        if not objectives or objective < np.fmin.reduce(objectives):
            best = here.model, times, here.unknowns
        objectives.append(objective)
        rms.append(float(np.sqrt(np.mean((times - observed)[used] ** 2))))
        report(len(rms) - 1, rms[-1])
        status = _status(objectives, solver, max_iterations)
        if status is None:
            unknowns, state = step(solver, here, state)
            if np.array_equal(unknowns, here.unknowns):
                status = Status.CONVERGED
        if status is not None:
            history = History(np.array(objectives), np.array(rms))
            result = Result(best[0], best[1], status, history, problem, best[2])
            return result, here if best[2] is here.unknowns else None
        del here  # or two Jacobians would be alive at once


def _status(objectives: list[float], solver: Solver, max_iterations: int) -> Status | None:
    if not np.isfinite(objectives[0]):
        return Status.NON_FINITE
    best = np.fmin.accumulate(objectives)
    if len(best) > solver.patience:
        before = best[-1 - solver.patience]
        if before - best[-1] <= solver.tolerance * before:
            return Status.CONVERGED if np.isfinite(objectives[-1]) else Status.NON_FINITE
    if len(best) > max_iterations:
        return Status.MAX_ITERATIONS if np.isfinite(objectives[-1]) else Status.NON_FINITE
    return None
