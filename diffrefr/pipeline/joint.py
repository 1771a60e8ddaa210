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
    """Invert repeated surveys of the same ground together, to find what changed.

    If surveys are inverted separately, the difference between their models mostly shows the errors
    of each. Here all models share their nodes and their starting model, and the change from each
    survey to the next is regularized. The change comes out smoothed, so its peak is underestimated.
    This is the job of the command ``diffrefr timelapse``.

    Parameters
    ----------
    surveys : sequence of str, path-like or Survey
        Two or more pick files or surveys, in order of time. They must use the same coordinate
        system, but their shots and geophones may differ.
    model : str, optional
        ``"grid"``, ``"layered"``, ``"interfaces"`` or ``"blocky"``. Default: the one that
        ``config`` names, or else ``"grid"``.
    config : str or path-like, optional
        A TOML file of settings. The other arguments override it.
    progress : callable, optional
        Called as ``progress(stage, iteration, rms)``, with the RMS residual in s.
    **settings : optional
        Any setting of ``config.toml`` by name, as for `interpret`.

    Returns
    -------
    JointResult
        Its ``table`` has each survey's velocity and the change in percent from the first survey.
        Its ``members`` are named ``"1"``, ``"2"`` and so on.

    Raises
    ------
    InputError
        If there are fewer than two surveys, or they do not cover the same ground.

    Examples
    --------
    A repeat survey in which every time is 5% longer, as if all the ground had become slower:

    >>> import diffrefr as dr
    >>> from dataclasses import replace
    >>> before = dr.examples.line(0).survey
    >>> after = replace(before, times=1.05 * before.times)
    >>> found = dr.time_lapse([before, after], model="layered", refractors=1)
    >>> print(-7 < found.table.change_2_percent.median() < -3)
    True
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
    """Invert P-wave and S-wave picks together, for Vp/Vs and Poisson's ratio.

    In a layered, interface or blocky model, the two waves share the same boundaries and have their
    own velocities. In a grid model, a cross-gradient term makes the two velocity fields change in
    the same direction. The grid suits gradual weathering, and a water table, which S waves do not
    see. This is the job of the command ``diffrefr vpvs``.

    Parameters
    ----------
    p, s : str, path-like or Survey
        The P-wave and the S-wave picks. They must use the same coordinate system, but their shots
        and geophones may differ.
    model : str, optional
        ``"layered"``, ``"interfaces"``, ``"blocky"`` or ``"grid"``. Default: the one that
        ``config`` names, or else ``"layered"``.
    config : str or path-like, optional
        A TOML file of settings. The other arguments override it.
    progress : callable, optional
        Called as ``progress(stage, iteration, rms)``, with the RMS residual in s.
    **settings : optional
        Any setting of ``config.toml`` by name, as for `interpret`. Settings that give velocities, a
        starting model or a pick error apply to the P picks only.

    Returns
    -------
    JointResult
        Its ``table`` has ``vp``, ``vs``, ``vp_vs`` and ``poisson_ratio``. Its ``members`` are named
        ``"p"`` and ``"s"``.

    Raises
    ------
    InputError
        If the surveys do not cover the same ground, or the S survey is under water.

    Examples
    --------
    S waves that take twice as long as the P waves:

    >>> import diffrefr as dr
    >>> from dataclasses import replace
    >>> p = dr.examples.line(0).survey
    >>> s = replace(p, times=2 * p.times)
    >>> found = dr.vp_vs(p, s, refractors=1)
    >>> print(round(found.table.vp_vs.median(), 1))
    2.0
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
            raise InputError(
                "the S picks suggest a different number of units from the starting model; "
                "leave out the setting start"
            )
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
            raise InputError(
                f"{what} covers other ground than the first survey; check its coordinates"
            )
    return {name: steps.check(job) for name, job in jobs.items()}


def _on_common_nodes(job: Job, jobs: Mapping[str, Job]) -> Model:
    """Build a starting model for one job's picks, on nodes that cover every job's stations.

    To do so, the picks of the other surveys are given this survey's typical time at their offset.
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
