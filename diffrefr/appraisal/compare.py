"""Solvers by regularizers on one set of picks."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from diffrefr.appraisal.truth import check_truth, model_errors
from diffrefr.errors import InputError, needs_values
from diffrefr.inversion import driver, evaluation
from diffrefr.inversion.fit import fit_of, rms
from diffrefr.inversion.invert import Progress, calibrate, checked_solver, invert
from diffrefr.inversion.padding import padded
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.inversion.solvers import SOLVERS, Solver
from diffrefr.models.base import Model


@dataclass(frozen=True, eq=False)
class Comparison:
    """From :func:`compare`.

    Attributes:
        table: That of ``compare.csv``.
        results: By the names of the solver and the regularizer.
    """

    table: pd.DataFrame
    results: dict[tuple[str, str], Result]
    truth: Model | None


@needs_values
def compare(
    problems: Problem | Mapping[str, Problem],
    solvers: Sequence[Solver] | Mapping[str, Solver],
    *,
    truth: Model | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run every solver on every problem, from its start, with compiling timed apart.

    Open weights are chosen once for each problem, and an open pick error once for all.

    Args:
        problems: One, or several of the same picks by the name of their regularizer.
        solvers: A list, or a dict by name.
        truth: Adds the error of each model against this one.
    """
    problems = {"default": problems} if isinstance(problems, Problem) else problems
    solvers = solvers if isinstance(solvers, Mapping) else _by_name(solvers)
    if not isinstance(problems, Mapping) or not problems or not solvers:
        raise InputError("give a problem or a dict of them, and at least one solver")
    for solver in solvers.values():
        checked_solver(solver)
    if truth is not None:
        check_truth(truth, next(iter(problems.values())).survey)

    rows, results, pick_error = [], {}, None
    for regularizer, problem in problems.items():
        compiling = _compile_seconds(problem, solvers)
        if problem.pick_error is None:
            problem = problem.replace(pick_error=pick_error)
        problem = calibrate(problem, progress=progress)
        pick_error = problem.pick_error
        for name, solver in solvers.items():
            label = f"{name}, {regularizer}"
            report: Any = progress and (lambda _, *state, label=label: progress(label, *state))
            results[name, regularizer] = result = invert(problem, solver, progress=report)
            fit = fit_of(result)
            row = {
                "solver": name,
                "regularizer": regularizer,
                "status": str(result.status),
                "iterations": result.iterations,
                "objective": result.objective,
                "rms_ms": 1e3 * rms(fit.residual[fit.kept]) if fit.kept.any() else np.nan,
                "seconds": result.history.seconds[-1],
                "compile_seconds": compiling[name],
                "rejected": int(fit.rejected.sum()),
            }
            row |= {} if truth is None else model_errors(result.model, truth, problem.survey)
            row["note"] = solver.caveat
            row["forward_products"] = result.history.forward_products[-1]
            row["adjoint_products"] = result.history.adjoint_products[-1]
            rows.append(row)
    return Comparison(pd.DataFrame(rows), results, truth)


def _by_name(solvers: Sequence[Solver]) -> dict[str, Solver]:
    if not isinstance(solvers, Sequence):
        raise InputError("give the solvers as a list, such as [dr.GaussNewton(), dr.SIRT()]")
    names, named = {kind: name for name, kind in SOLVERS.items()}, {}
    seen: Counter[str] = Counter()
    for solver in solvers:
        name = names.get(type(solver), type(solver).__name__)
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} {seen[name]}"] = solver
    return named


def _compile_seconds(problem: Problem, solvers: Mapping[str, Solver]) -> dict[str, float]:
    """Compile by runs with no budget. The linearization is shared, and counts for every solver."""
    ones = {name: 1.0 for name, weight in problem.weights.items() if weight is None}
    problem = problem.replace(pick_error=1.0, weights=ones)
    seconds, shared = {}, dict[int, float]()
    for name, solver in solvers.items():
        working = padded(problem, solver)
        began, unknowns = time.perf_counter(), evaluation.origin(working)
        here = evaluation.linearize(working, unknowns)
        linearized = time.perf_counter()
        driver.advance(solver, here, driver.begin(working, solver, unknowns, budget=0))
        shared.setdefault(here.picks, linearized - began)
        seconds[name] = shared[here.picks] + time.perf_counter() - linearized
    return seconds
