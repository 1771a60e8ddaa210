"""``diffrefr compare``: solvers and regularizers by name, on the main job's problem."""

from collections.abc import Sequence
from dataclasses import replace

from diffrefr.appraisal.compare import Comparison, compare
from diffrefr.appraisal.truth import check_truth
from diffrefr.errors import InputError
from diffrefr.inversion.invert import Progress
from diffrefr.inversion.names import EXACT
from diffrefr.io.settings import REGULARIZER_SETTINGS, Settings
from diffrefr.models.base import Model
from diffrefr.pipeline import run as steps
from diffrefr.pipeline.configuration import overridden
from diffrefr.pipeline.fitting import prepare
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import starting_model_for
from diffrefr.pipeline.problem_setup import check_choices, solver_for, takes


def run(
    job: Job,
    solvers: Sequence[str],
    regularizers: Sequence[str],
    truth: Model | None,
    progress: Progress | None = None,
) -> Comparison:
    """Run every solver with every regularizer, from one check of the picks and one start."""
    for names in (solvers, regularizers):
        if len(set(names)) < len(names):
            raise InputError(f"a name appears twice in {','.join(names)}")
    by_solver = {name: solver_for(_with_solver(job.settings, name)) for name in solvers}
    variants = _with_regularizers(_with_solver(job.settings, solvers[0]), regularizers)
    for variant in variants.values():
        check_choices(variant)
    if truth is not None:
        check_truth(truth, job.survey)

    job = steps.check(replace(job, settings=variants[regularizers[0]]))
    model, problems = starting_model_for(job), {}
    for name, settings in variants.items():
        one = replace(job, settings=settings)
        problems[name] = prepare(one, steps.start(one, model), progress)
    return compare(problems, by_solver, truth=truth, progress=progress)


def _with_solver(settings: Settings, name: str) -> Settings:
    if settings.solver == EXACT:  # its second-order times would slow the others fivefold
        settings = replace(settings, time_order=None)
    return replace(
        settings, solver=name, batch_size=settings.batch_size if name == "adam" else None
    )


def _with_regularizers(settings: Settings, names: Sequence[str]) -> dict[str, Settings]:
    """A regularizer's own setting goes to those that take it, if any does."""
    variants = {name: overridden(settings, regularizer=name) for name in names}
    for setting in REGULARIZER_SETTINGS:
        if any(takes(variant, setting) for variant in variants.values()):
            variants = {
                name: variant if takes(variant, setting) else variant.with_values({setting: None})
                for name, variant in variants.items()
            }
    return variants
