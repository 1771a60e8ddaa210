"""The main job: from picks and settings to a model and statics."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from diffrefr.appraisal.sampling import sampled_model
from diffrefr.errors import InputError
from diffrefr.inversion.fit import Fit, fit_of
from diffrefr.inversion.invert import Progress, invert
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result, Status
from diffrefr.inversion.weights import offset_weights
from diffrefr.io.settings import Settings
from diffrefr.models.sampling import SampledModel
from diffrefr.pipeline.problem_setup import prepared_problem, resolved, solver_for
from diffrefr.qc.check import FEWEST_PICKS, Check, check_picks
from diffrefr.results.diagnostics import result_warnings, shared_delay, top_velocity_source
from diffrefr.rounding import round_figures
from diffrefr.statics.datum import station_statics
from diffrefr.survey import Survey


@dataclass(frozen=True, eq=False)
class Interpretation:
    """Everything that the main job found. ``settings`` are as resolved, and repeat the run."""

    survey: Survey
    settings: Settings
    result: Result
    fit: Fit
    sampled: SampledModel
    statics: pd.DataFrame
    top_velocity_from: str
    warnings: list[str]

    @cached_property
    def check(self) -> Check | None:
        return check_picks(self.survey) if len(self.survey) >= FEWEST_PICKS else None

    @property
    def node_spacing(self) -> float:
        return self.settings.node_spacing_m or float(round_figures(self.sampled.node_spacing, 3))


def run(
    survey: Survey,
    settings: Settings,
    progress: Progress | None = None,
    problem: Problem | None = None,
) -> Interpretation:
    """If the time terms come to share a delay, the run is repeated with that taken out first.

    Their damping would otherwise work against it, and blur what single stations have.
    ``problem`` is that of the settings, if it has been prepared already.
    """

    solver = solver_for(settings)
    problem = prepared_problem(survey, settings, progress) if problem is None else problem
    outcome = summarize(survey, settings, invert(problem, solver, progress=progress))
    if settings.shared_delay_ms is None and (delay := shared_delay(outcome.fit, outcome.statics)):
        return run(survey, replace(settings, shared_delay_ms=round(delay, 1)), progress)
    return outcome


def summarize(
    survey: Survey, settings: Settings, result: Result, left_out_rejected: bool = False
) -> Interpretation:
    if result.status in (Status.NON_FINITE, Status.FAILED):
        raise InputError(f"the inversion failed. {result.status.message}")
    fit, sampled = fit_of(result), sampled_model(result)
    if (
        left_out_rejected or settings.reject_sigma is not None
    ):  # those that it left out count as rejected
        fit = replace(
            fit, used=offset_weights(survey, settings.min_offset_m, settings.max_offset_m) > 0
        )
    if not fit.kept.any():
        raise InputError("every pick lies over five pick errors off; raise pick_error_ms")

    settings = resolved(settings, result.problem)
    if settings.time_terms and settings.shared_delay_ms is None:
        settings = replace(settings, shared_delay_ms=0.0)
    if settings.datum_m is None:
        settings = replace(settings, datum_m=float(np.round(survey.ground.z.mean())))
    if settings.replacement_velocity is None:
        base = settings.base_velocity or sampled.mean_velocity[settings.base_refractor or -1]
        settings = replace(settings, replacement_velocity=float(np.round(base, -1)))
    statics = station_statics(result.model, survey, **datum_of(settings))
    start = np.asarray(result.problem.start.values()["velocity"])
    held = start[np.broadcast_to(settings.fix_velocities, start.shape)]
    fixed = np.isin(sampled.velocity[0].astype(held.dtype), held).all()
    top = "fixed" if fixed else top_velocity_source(survey, fit, sampled)
    warnings = result_warnings(result.status, fit, sampled, statics, top)
    return Interpretation(survey, settings, result, fit, sampled, statics, top, warnings)


def datum_of(settings: Settings) -> dict[str, Any]:
    """The arguments of ``station_statics``."""
    return {
        "datum": settings.datum_m,
        "replacement_velocity": settings.replacement_velocity,
        "base_elevation": settings.base_elevation_m,
        "refractor": settings.base_refractor,
        "base_velocity": settings.base_velocity,
    }
