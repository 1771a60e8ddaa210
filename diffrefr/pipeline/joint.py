"""Inverting repeated surveys together, and P with S picks."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from diffrefr.errors import InputError, needs_values
from diffrefr.inversion import couplings
from diffrefr.inversion.invert import Progress, invert
from diffrefr.inversion.joint import joint
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Penalty
from diffrefr.io.reading import File
from diffrefr.io.settings import Settings
from diffrefr.models.base import Model
from diffrefr.models.families import SIMPLE, SMOOTH
from diffrefr.models.joint import end_to_end
from diffrefr.pipeline import fitting
from diffrefr.pipeline import run as steps
from diffrefr.pipeline.configuration import configure
from diffrefr.pipeline.job import Job, read
from diffrefr.pipeline.model_setup import family_for, starting_model_for, with_time_terms
from diffrefr.pipeline.problem_setup import build_problem, named_solver, with_usual_solver
from diffrefr.results.joint import JointResult
from diffrefr.survey import Floats, Survey

_OFFSET_BINS = 30
_LEAST_OVERLAP = 0.5  # of the smaller of two surveys, along its longer side


@needs_values
def time_lapse(
    surveys: Sequence[File | Survey],
    model: str | None = None,
    *,
    config: File | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> JointResult:
    """Invert surveys of the same ground together, and find what changed from one to the next.

    Their shots and geophones may differ. All get models on the same nodes, from the same start.

    Args:
        surveys: Two or more pick files or surveys, in order of time.
        model: The kind. Default: that of ``config``, or else a grid.
        config, progress, settings: As for :func:`interpret`.

    Example:
        >>> dr.time_lapse(["april.sgt", "october.sgt"]).write("change")
    """
    if isinstance(surveys, str) or not isinstance(surveys, Sequence) or len(surveys) < 2:
        raise InputError("a time-lapse inversion needs a list of at least two surveys")
    chosen = configure(config, None, SMOOTH, model=model, **settings)
    return of_repeats({str(n): _read(s, chosen) for n, s in enumerate(surveys, 1)}, progress)


@needs_values
def vp_vs(
    p: File | Survey,
    s: File | Survey,
    model: str | None = None,
    *,
    config: File | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> JointResult:
    """Invert P and S picks of the same ground together, for Vp/Vs and Poisson's ratio.

    Layers, interfaces and blocks have the same boundaries for both waves. The two grids of a grid
    model are tied by their cross-gradient. Shots and geophones may differ.

    Args:
        p, s: Pick files or surveys.
        model: The kind. Default: that of ``config``, or else layers.
        config, progress, settings: As for :func:`interpret`. Those that give velocities, a start
            or a pick error apply to the P picks alone.
    """
    chosen = configure(config, None, SIMPLE, model=model, **settings)
    return of_p_and_s(_read(p, chosen), _read(s, chosen), progress)


def of_repeats(jobs: Mapping[str, Job], progress: Progress | None = None) -> JointResult:
    jobs = _checked(jobs)
    earth = _on_common_nodes(next(iter(jobs.values())), jobs)
    problems = {name: _problem(job, earth, progress) for name, job in jobs.items()}
    return _solved("change", jobs, problems, couplings.of_repeats(list(jobs), earth), (), progress)


def of_p_and_s(p: Job, s: Job, progress: Progress | None = None) -> JointResult:
    of_p_alone = "start", "velocities", "fix_velocities", "min_velocities", "pick_error_ms"
    s = s.with_settings(**{name: Settings().value(name) for name in of_p_alone})
    if s.survey.water is not None:
        raise InputError("water carries no S wave, so Vp/Vs needs both surveys on dry ground")
    jobs = _checked({"p": p, "s": s})
    earths, family = {"p": _on_common_nodes(jobs["p"], jobs)}, family_for(p.settings)
    like = family.chosen(earths["p"], from_model=False)
    same = {name: like[name] for name in ("refractors",) if name in like}
    earths["s"] = _on_common_nodes(jobs["s"].with_settings(**same), jobs)
    shared = [n for n in earths["p"].values() if n not in ("velocity", "variation", "gradient")]
    if shared:
        speeds = [earths[wave].values()["velocity"] for wave in ("p", "s")]
        if speeds[0].shape != speeds[1].shape:
            raise InputError("the S picks suggest other units than the start; give no start")
        earths["s"] = earths["p"].with_values({"velocity": speeds[1]})
    problems = {name: _problem(job, earths[name], progress) for name, job in jobs.items()}
    coupling = None if shared else couplings.of_structure("p", "s", family.main)
    return _solved("vp_vs", jobs, problems, coupling, shared, progress)


def _read(picks: File | Survey, settings: Settings) -> Job:
    if not isinstance(picks, Survey | str | os.PathLike):
        raise InputError(f"a pick file or a survey is needed here, not a {type(picks).__name__}")
    return read(picks if isinstance(picks, Survey) else Path(picks).absolute(), settings)


def _checked(jobs: Mapping[str, Job]) -> dict[str, Job]:
    first = next(iter(jobs.values()))
    family_for(first.settings)
    for name, job in jobs.items():
        places = [survey.ground.xy for survey in (first.survey, job.survey)]
        low, high = (np.array([end(xy, axis=0) for xy in places]) for end in (np.min, np.max))
        common, smaller = high.min(axis=0) - low.max(axis=0), (high - low).min(axis=0)
        if np.any(smaller - common > (1 - _LEAST_OVERLAP) * smaller.max()):
            what = job.picks.name if job.picks else f"survey {name}"
            raise InputError(f"{what} covers other ground than the first; check its coordinates")
    return {name: steps.check(job) for name, job in jobs.items()}


def _on_common_nodes(job: Job, jobs: Mapping[str, Job]) -> Model:
    """A start that suits the picks of one job, on nodes that follow from the stations of all.

    For that, the picks of the other surveys get the time that this one has at their offset.
    """
    surveys = [
        other.survey
        if other.survey is job.survey
        else replace(other.survey, times=_typical_times(job.survey, other.survey.distances))
        for other in jobs.values()
    ]
    whole = end_to_end(surveys)
    ends = (whole.sources, whole.source_index), (whole.receivers, whole.receiver_index)
    sources, receivers = (np.column_stack([s.xy, s.elevation])[index] for s, index in ends)
    shot, phone = (s.depth[index] for s, index in ends)
    merged = Survey.from_arrays(
        sources, receivers, whole.times, source_depths=shot, receiver_depths=phone
    )
    merged = replace(merged, water=job.survey.water, topography=job.survey.topography)
    return starting_model_for(with_usual_solver(replace(job, survey=merged))).earth


def _typical_times(survey: Survey, offsets: Floats) -> Floats:
    bins = np.array_split(np.argsort(survey.distances), min(_OFFSET_BINS, len(survey)))
    x, t = ([0, *(np.median(a[own]) for own in bins)] for a in (survey.distances, survey.times))
    beyond = np.polyfit(x[len(x) // 2 :], t[len(x) // 2 :], 1)[0] * np.maximum(offsets - x[-1], 0)
    return np.interp(offsets, x, t) + beyond


def _problem(job: Job, earth: Model, progress: Progress | None) -> Problem:
    start = with_time_terms(job.settings, earth, job.survey)
    return fitting.prepare(job, build_problem(job, start), progress)


def _solved(
    kind: str,
    jobs: Mapping[str, Job],
    problems: Mapping[str, Problem],
    coupling: Penalty | None,
    shared: Sequence[str],
    progress: Progress | None,
) -> JointResult:
    first, problem = (
        next(iter(jobs.values())),
        joint(problems, coupling, shared=shared, progress=progress),
    )
    result = invert(problem, named_solver(first.settings), progress=progress)
    inputs = {name: job.picks for name, job in jobs.items() if job.picks}
    return JointResult(fitting.finished(first, problem, result).result, kind, inputs, _png_of)


def _png_of(found: JointResult) -> bytes:
    from diffrefr.report.figures.joint_plots import png_of  # slow to load

    return png_of(found)
