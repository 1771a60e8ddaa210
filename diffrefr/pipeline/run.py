"""The main job, step by step: read, check, start, invert, derive, appraise, write, report.

Every command that inverts is made of these steps. ``read`` is in ``job.py``, which needs no JAX.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from diffrefr.appraisal.sampling import sampled_model
from diffrefr.errors import InputError, attempt, needs_values
from diffrefr.inversion.evaluation import values_at
from diffrefr.inversion.invert import Progress, calibrate
from diffrefr.inversion.names import EXACT, USUAL_SOLVER
from diffrefr.inversion.problem import Problem
from diffrefr.io.output import json_bytes
from diffrefr.io.reading import File, Reading
from diffrefr.models.base import Model
from diffrefr.models.compilation import with_precision
from diffrefr.models.families import AUTO
from diffrefr.pipeline import exact, fitting
from diffrefr.pipeline.choice import choose
from diffrefr.pipeline.configuration import configure
from diffrefr.pipeline.derived import depths_for, fit_for, resolved, statics_for, with_datum
from diffrefr.pipeline.error_bars import with_error_bars
from diffrefr.pipeline.fitting import Inversion
from diffrefr.pipeline.job import Job, read
from diffrefr.pipeline.model_setup import for_exact_steps, starting_model_for
from diffrefr.pipeline.offset_limits import used_picks
from diffrefr.pipeline.problem_setup import build_problem, check_choices
from diffrefr.pipeline.repeat import marked, reopened
from diffrefr.programs.program import while_compiling
from diffrefr.qc.check import FEWEST_PICKS, check_picks
from diffrefr.results import main_files
from diffrefr.results.folder import (
    BRIEF_FILES,
    DEPTHS,
    REPORT,
    RESULT_FILES,
    SUMMARY,
    Content,
    ResultFolder,
)
from diffrefr.results.interpretation import Interpretation
from diffrefr.survey import Survey


@needs_values
def interpret(
    picks: File | Survey,
    model: str | None = None,
    *,
    config: File | None = None,
    preset: str | None = None,
    error_bars: bool | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Interpretation:
    """Turn first-break picks into a velocity model, depths to rock and statics.

    This is the whole job in one call. It reads and checks the picks, builds a starting model,
    inverts, and computes the depth to rock and the static at every station. Any setting that you
    leave out is chosen from the picks, including the number of layers, the pick error and the
    strength of the regularization. Nothing is written until you call `Interpretation.write`.

    By default it fits several kinds of model, keeps the one that the picks support best, and adds
    error bars, as the command ``diffrefr interpret`` does. If you name a ``model``, it fits that
    kind alone, as ``diffrefr invert`` does, which is faster.

    Parameters
    ----------
    picks : str, path-like or Survey
        A pick file in any format that `read_picks` reads, or a survey.
    model : str, optional
        The kind of model. Default: the one that ``config`` names, or else ``"auto"``.

        - ``"auto"``: fit the kinds that suit the size of the survey, and choose among them.
        - ``"layered"``: a few layers with sharp boundaries. It is the fastest kind in 3D.
        - ``"interfaces"``: sharp boundaries between units whose velocities vary smoothly.
        - ``"grid"``: smooth velocities on a grid, as in travel-time tomography.
        - ``"blocky"``: polygons of constant velocity, on a line.
    config : str or path-like, optional
        A TOML file of settings, such as the ``config.toml`` of an earlier result. The other
        arguments override it.
    preset : str, optional
        A named group of settings: ``"textbook"`` for plain least squares, or
        ``"log-damped-least-squares"`` for the scheme of Shin et al. (1999).
    error_bars : bool, optional
        Whether to add standard deviations to the depths and the statics. Default: True if the model
        is ``"auto"``, and False for a named model.
    progress : callable, optional
        Called as ``progress(stage, iteration, rms)`` while the job runs. ``stage`` is a short
        description, and ``rms`` is the RMS residual in s, or NaN for a stage that has none.
        Candidate models are fitted in parallel, so it may be called from several threads.
    **settings : optional
        Any setting of ``config.toml``, by name. The manual's reference for the commands lists them
        all. Common ones are:

        - ``refractors``: the number of sharp boundaries.
        - ``velocities``: the starting velocities from the top down, in m/s.
        - ``rock_velocity``: the velocity from which ground counts as rock, in m/s.
        - ``datum_m``: the datum of the statics. Default: the mean station elevation.
        - ``replacement_velocity``: in m/s. Default: the velocity of the base refractor.
        - ``pick_error_ms``: the error of a typical pick.
        - ``min_offset_m``, ``max_offset_m``: the range of offsets to fit.
        - ``boreholes``: known depths, each as ``[x, y, refractor, depth_m, error_m]``.
        - ``time_unit``, ``columns`` and the other options of `read_picks`, if ``picks`` is a file.

    Returns
    -------
    Interpretation
        The ``model``, the tables ``depths`` and ``statics``, a ``summary``, and ``warnings`` to
        read before you use them. If a step after the inversion fails, the rest is still returned,
        and ``warnings`` says what is missing.

    Raises
    ------
    InputError
        If the picks or the settings cannot be used, or the inversion fails.

    See Also
    --------
    invert : Solve a `Problem` that you have set up yourself.
    time_lapse : Invert repeated surveys together.
    vp_vs : Invert P-wave and S-wave picks together.

    Examples
    --------
    Fit one layer over a half-space to a synthetic line of soil on rock. This soil stiffens with
    depth, so let the layers have velocity gradients. With your own data, pass the name of a pick
    file, and leave out the other arguments to have the model chosen.

    >>> import diffrefr as dr
    >>> line = dr.examples.line(0)
    >>> found = dr.interpret(
    ...     line.survey, model="layered", refractors=1, gradients=True
    ... )
    >>> found.summary["status"]
    'converged'

    The mean depth to rock is within 10% of the truth:

    >>> depth, truth = found.depths.rock_depth_m, line.rock_depth(found.depths.x)
    >>> print(abs(depth.mean() / truth.mean() - 1) < 0.1)
    True
    """
    if isinstance(picks, Survey):
        if given := [f.name for f in fields(Reading) if settings.get(f.name) is not None]:
            raise InputError(f"{given[0]} says how to read a file, but picks is already a Survey")
    elif isinstance(picks, str | os.PathLike):
        picks = Path(picks).absolute()
    else:
        raise InputError(f"a pick file or a survey is needed here, not a {type(picks).__name__}")
    job = read(picks, configure(config, preset, AUTO, model=model, **settings))
    return run(
        job, progress, error_bars=job.settings.model == AUTO if error_bars is None else error_bars
    )


def run(job: Job, progress: Progress | None = None, *, error_bars: bool = False) -> Interpretation:
    """Run steps 2 to 6 on picks that have been read."""
    _announce(progress, "Checking the picks")
    job = check(job)
    _announce(progress, "Building the starting model and compiling")
    if job.settings.model == AUTO:
        inversion = invert_best(job, progress)
    else:
        problem = start(job)
        with while_compiling(partial(with_precision(_try_a_ray), problem.start, job.survey)):
            inversion = invert(job, problem, progress)
    _announce(progress, "Finding the ray coverage and the statics")
    found = derive(inversion)
    if not error_bars:
        return found
    _announce(progress, "Finding the error bars")
    return appraise(found)


def _try_a_ray(model: Model, survey: Survey) -> None:
    """Trace one ray, to compile the program that a line's report will need for its rays."""
    if survey.dimensions == 2:
        model.ray_paths(survey.select(np.arange(1)))


def _announce(progress: Progress | None, stage: str) -> None:
    if progress is not None:
        progress(stage, 0, math.nan)


def check(job: Job) -> Job:
    """Step 2: refuse settings that cannot work, and check the picks without a model."""
    job = reopened(job)
    check_choices(job.settings)
    if len(job.survey) < FEWEST_PICKS:
        return job
    found, used = check_picks(job.survey), used_picks(job)
    if job.settings.pick_error_ms is not None or len(used) < FEWEST_PICKS:
        return replace(job, check=found)
    # Picks outside the offset limits have no say in the pick error.
    of_used = found if used is job.survey else check_picks(used)
    return replace(job, check=found, least_pick_error=of_used.pick_error)


def start(job: Job, model: Model | None = None) -> Problem:
    """Step 3: build the starting model, unless it is given, and the problem around it."""
    model = starting_model_for(job) if model is None else model
    return build_problem(
        job, for_exact_steps(job.settings, model) if exact.applies(job, model) else model
    )


def invert(job: Job, problem: Problem, progress: Progress | None = None) -> Inversion:
    """Step 4: fit the model to the picks.

    If the time terms come to share a delay, steps 3 and 4 are repeated with that taken out first.
    Otherwise their damping would resist it, and blur the delays of single stations. A large grid
    shows such a delay once its weights are chosen, and is not fitted to the end with it.
    """
    problem, repeats = fitting.prepare(job, problem, progress), 0
    while fitting.shows_delay_early(job, problem):
        problem = calibrate(problem, progress=progress)
        values = values_at(problem.space, problem.reached)
        delay = fitting.delay_to_take_out(job, problem, values, repeats)
        if repeat := _without_delay(job, delay, progress):
            (job, problem), repeats = repeat, repeats + 1
    found = fitting.solve(job, problem, progress)
    while repeat := repeat_for_shared_delay(found, repeats, progress):
        later = attempt(fitting.solve, *repeat, progress)
        if isinstance(later, Exception):
            break
        found, repeats = later, repeats + 1
    return found


def invert_best(job: Job, progress: Progress | None = None) -> Inversion:
    """Steps 3 and 4 for every plausible model, and the choice among them."""
    return choose(job, lambda named: invert(named, start(named), progress), progress)


def repeat_for_shared_delay(
    first: Inversion, repeats: int, progress: Progress | None = None
) -> tuple[Job, Problem] | None:
    """The job and the problem for a repeat fit without the delay that all picks share. None if
    there is no such delay, or it cannot be removed."""
    job, result = first.job, first.result
    delay = fitting.delay_to_take_out(job, result.problem, result.solution.values, repeats)
    return _without_delay(job, delay, progress)


def _without_delay(
    job: Job, delay: float | None, progress: Progress | None
) -> tuple[Job, Problem] | None:
    if delay is None:
        return None
    job = job.with_settings(shared_delay_ms=delay)
    try:
        return job, fitting.prepare(job, start(job), progress)
    except InputError:  # the first result stands, and warns of the delay
        return None


def derive(inversion: Inversion, *, left_out_rejected: bool = False) -> Interpretation:
    """Step 5: sample the model, and find statics and depths. One can fail without the rest.

    ``left_out_rejected`` counts the picks that the inversion gave no weight as rejected.
    """
    job, _, result, choice = inversion
    sampled = attempt(sampled_model, result)
    settings = resolved(job.settings, result.problem, weights=choice is None or choice.standard)
    by_exact_steps = (choice and not choice.standard) or exact.applies(job, result.problem.start)
    solver = settings.solver or (EXACT if by_exact_steps else USUAL_SOLVER)
    settings = with_datum(replace(settings, solver=solver), job.survey, sampled)
    config = marked(settings, job)
    if choice is not None:  # a repeat of the run makes the choice again, in the same way
        config = replace(
            choice.given,
            datum_m=settings.datum_m,
            replacement_velocity=settings.replacement_velocity,
        )
    return Interpretation(
        survey=job.survey,
        picks=job.picks,
        settings=settings,
        config=config,
        choice=choice,
        check=job.check,
        result=result,
        fit=fit_for(job, result, left_out_rejected),
        sampled_or_error=sampled,
        statics_or_error=attempt(statics_for, result.model, job.survey, settings, sampled),
        depths_or_error=attempt(depths_for, result.model, job.survey, settings, sampled),
        writer=publish,
    )


def appraise(found: Interpretation) -> Interpretation:
    """Step 6: add error bars to the depths and the statics. A failure keeps the other results."""
    appraised = attempt(with_error_bars, found)
    if isinstance(appraised, Exception):
        return replace(found, depths_or_error=appraised, appraised=True)
    return appraised


def write(found: Interpretation, folder: ResultFolder) -> None:
    """Step 7: write the model, the tables and the settings."""
    files = main_files.files_of(found, folder.path)
    folder.add({name: make for name, make in files.items() if name in folder.names})


def report(found: Interpretation, folder: ResultFolder) -> None:
    """Step 8: draw the report."""

    def page() -> bytes:
        from diffrefr.report.pages.main_page import render  # slow to load

        return render(found, folder.path)

    folder.add({REPORT: page})


def publish(
    found: Interpretation,
    path: Path,
    extra: Mapping[str, Content] | None = None,
    *,
    brief: bool = False,
    progress: Progress | None = None,
) -> None:
    """Steps 7 and 8, any ``extra`` files, and last the summary, which says what is missing.

    A ``brief`` folder has no report and no exported velocities.
    """
    names = [*(BRIEF_FILES if brief else RESULT_FILES), *[DEPTHS] * found.appraised, *(extra or {})]
    if found.check is None:
        names.remove(main_files.FINDINGS)
    folder = ResultFolder(path, names, found.inputs)
    _announce(progress, "Writing the tables")
    write(found, folder)
    try:
        if not brief:
            _announce(progress, "Drawing the report")
            report(found, folder)
        folder.add(extra or {})
    finally:  # after Ctrl-C too
        missing = {name: why for name, why in folder.missing.items() if name != SUMMARY}
        entry = {"missing": missing} if missing else {}
        folder.add({SUMMARY: lambda: json_bytes(found.summary | entry)})
    folder.check_complete()
