"""Comparing solvers and regularizers on one set of picks."""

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
    """The result of :func:`compare`.

    Attributes:
        table: The table of ``compare.csv``.
        results: Each result, by the names of its solver and its regularizer.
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
    """Run every solver on every problem, and tabulate their fit and cost.

    All solvers minimize the same objective from the same starting model. Missing weights are
    estimated once for each problem, and a missing pick error once for all. Compilation is timed
    separately.

    Parameters
    ----------
    problems : Problem or dict of str to Problem
        One problem, or several problems on the same picks, by the names of their regularizers. A
        single problem is named ``"default"``.
    solvers : sequence of Solver or dict of str to Solver
        The solvers. In a list, each is named as on the command line, such as ``"gauss-newton"``, or
        else after its class.
    truth : Model, optional
        A known model against which to measure each result. It must contain every receiver.
    progress : callable, optional
        As for :func:`invert`. While a solver runs, the stage is named after it and its problem.

    Returns
    -------
    comparison
        An object to pass to :func:`plot.curves`, with these attributes:

        ``table``
            A pandas DataFrame with a row for each run, as in ``compare.csv``. Its columns are
            ``solver``, ``regularizer``, ``status``, ``iterations``, ``objective``, ``rms_ms`` of
            the kept picks, ``seconds``, ``compile_seconds``, the number of ``rejected`` picks, a
            ``note`` on a solver that minimizes a different objective, ``forward_products`` and
            ``adjoint_products``. ``truth`` adds ``depth_error_m``, ``time_error_ms`` and
            ``velocity_error_percent``, which :doc:`/reference/files` defines.
        ``results``
            A dict of each :class:`Result` by ``(solver, regularizer)``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> comparison = dr.compare(problem, [dr.GaussNewton(), dr.LSQR(inner_iterations=20)])
    >>> print(comparison.table[["solver", "regularizer", "rms_ms"]].round(1))
             solver regularizer  rms_ms
    0  gauss-newton     default     0.0
    1          lsqr     default     0.0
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
    """Time each solver's compilation, by a run of zero iterations. The linearization compiles once,
    and its time is added to every solver's."""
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
