"""``diffrefr compare``: solvers and regularizers by name, on the main job's problem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from diffrefr.appraisal.compare import Comparison, compare
from diffrefr.appraisal.truth import check_truth
from diffrefr.errors import InputError
from diffrefr.inversion.invert import Progress
from diffrefr.io.output import csv_bytes
from diffrefr.io.settings import REGULARIZER_SETTINGS, Settings
from diffrefr.models.base import Model
from diffrefr.pipeline.problem_setup import check_choices, prepared_problem, solver_for, takes
from diffrefr.survey import Survey


def run(
    survey: Survey,
    settings: Settings,
    solvers: Sequence[str],
    regularizers: Sequence[str],
    truth: Model | None,
    progress: Progress | None = None,
) -> Comparison:
    for names in (solvers, regularizers):
        if len(set(names)) < len(names):
            raise InputError(f"a name stands twice in {','.join(names)}")
    by_solver = {name: solver_for(_with_solver(settings, name)) for name in solvers}
    variants = {name: settings.overridden(regularizer=name) for name in regularizers}
    for setting in REGULARIZER_SETTINGS:  # each goes to those that take it
        if any(takes(variant, setting) for variant in variants.values()):
            blank: dict[str, Any] = {setting: None}
            variants = {
                n: v if takes(v, setting) else replace(v, **blank) for n, v in variants.items()
            }
    for variant in variants.values():
        check_choices(_with_solver(variant, solvers[0]))
    if truth is not None:
        check_truth(truth, survey)
    problems = {name: prepared_problem(survey, s, progress) for name, s in variants.items()}
    return compare(problems, by_solver, truth=truth, progress=progress)


def result_files(comparison: Comparison) -> dict[str, bytes]:
    curves = [
        pd.DataFrame(
            {
                "solver": solver,
                "regularizer": regularizer,
                "iteration": range(result.iterations + 1),
                "objective": result.history.objective,
                "rms_all_ms": 1e3 * result.history.rms,
                "seconds": result.history.seconds,
            }
        )
        for (solver, regularizer), result in comparison.results.items()
    ]
    return {"history.csv": csv_bytes(pd.concat(curves)), "compare.csv": csv_bytes(comparison.table)}


def _with_solver(settings: Settings, name: str) -> Settings:
    changes: dict[str, Any] = {"batch_size": None} if name != "adam" else {}
    return replace(settings.overridden(solver=name), **changes)
