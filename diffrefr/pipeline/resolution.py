"""``diffrefr resolution``: the main job's result, appraised."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from diffrefr.appraisal.appraise import appraise
from diffrefr.appraisal.recovery import check_square
from diffrefr.appraisal.selection.spacing import SpacingScan, checked_spacings, scan_node_spacing
from diffrefr.errors import InputError, attempt, required
from diffrefr.inversion.invert import Progress
from diffrefr.inversion.problem import Problem
from diffrefr.models.base import Model
from diffrefr.models.families import family_named
from diffrefr.pipeline import run as steps
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import starting_model_for
from diffrefr.pipeline.problem_setup import with_usual_solver
from diffrefr.report.pages.resolution_page import render
from diffrefr.results import resolution as files
from diffrefr.results.folder import write_folder
from diffrefr.results.interpretation import Interpretation
from diffrefr.results.resolution import Assessment
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Points

_SPACINGS = (0.5, 1, 2, 4)  # times that of the result


def run(
    job: Job,
    out: Path,
    *,
    probes: int | None = None,
    square: float | None = None,
    spacings: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Invert, appraise, and write into ``out``.

    ``spacings`` is None for no scan, and empty for one around the result's own spacing.
    """
    check_square(square)
    if spacings:
        checked_spacings(spacings)
    if spacings is not None and job.settings.start is not None:  # it may leave no spacing to choose
        starting_model_for(job.with_settings(node_spacing_m=float(job.survey.offsets.max()) / 10))
    found = steps.run(job, progress)
    assessment = attempt(_assess, found, probes, square)
    if spacings is not None and not isinstance(assessment, Exception):
        assessment = replace(assessment, scan_or_error=attempt(_scan, found, spacings))
    page = {"resolution.html": lambda: render(required(assessment, files.STEP), found.title)}
    write_folder(out, files.files_of(found, assessment, out), page)
    return required(assessment, files.STEP)


def _assess(found: Interpretation, probes: int | None, square: float | None) -> Assessment:
    appraisal, sampled = appraise(found.result, probes=probes), found.sampled
    main = family_named(found.settings.model).main
    if main not in appraisal.coverage or not appraisal.coverage[main].any():
        raise InputError(
            "no pick is sensitive to the depth of an interface, which this command appraises; in "
            "Python, dr.appraise(result).std has the errors of the other parameters"
        )
    columns = Points.at(sampled.x, sampled.y, 0.0)

    def on_columns(model: Model) -> Any:
        tops, velocity = model.horizons(columns)
        return jnp.concatenate([tops[0] - tops[1:], velocity])

    deviations = appraisal.std_of(on_columns).reshape(-1, *sampled.x.shape)
    parameter, share = found.model.parameters()[main], sampled.fields[main].resolvable
    top = (0,) * len(parameter.layer_shape)
    if square is None and share is not None:
        square = share * float(parameter.length)
    return Assessment(
        found,
        appraisal,
        appraisal.statics(**found.settings.datum),
        depth_std=deviations[: len(sampled.horizons)],
        velocity_std=deviations[len(sampled.horizons) :],
        spike=appraisal.spike(main, (*top, *_central_node(appraisal.coverage[main][top]))),
        checkerboard=appraisal.checkerboard(main, square, layer=0 if top else None),
    )


def _central_node(coverage: Floats) -> tuple[int, ...]:
    """The well-covered node nearest to the middle of the coverage."""
    index = np.argwhere(
        coverage >= np.median(coverage[coverage > 0]) if coverage.any() else coverage >= 0
    )
    return tuple(index[np.sum((index - index.mean(axis=0)) ** 2, axis=1).argmin()].tolist())


def _scan(found: Interpretation, given: Sequence[float]) -> SpacingScan:
    """Scan node spacings with the result's weights, which mean the same on any grid."""
    job, problems = with_usual_solver(Job(found.survey, found.settings)), dict[float, Problem]()
    around = round_figures(np.multiply(_SPACINGS, found.node_spacing), 3).tolist()
    for spacing in given or around:
        try:
            problem = steps.start(job.with_settings(node_spacing_m=spacing))
        except InputError:
            if given:
                raise
            continue  # nobody asked for a spacing that the model cannot have
        problems[spacing] = problem.replace(data_weights=found.result.problem.data_weights)
    return scan_node_spacing(problems.__getitem__, list(problems))
