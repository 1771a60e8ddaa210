"""The solver ``exact``: which problems get it, and fitting one."""

import numpy as np

from diffrefr import cores
from diffrefr.appraisal.selection.descent import MAX_ITERATIONS, Descent
from diffrefr.errors import InputError
from diffrefr.inversion.invert import Progress
from diffrefr.inversion.losses import LOSSES
from diffrefr.inversion.names import EXACT
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.io.settings import WEIGHTS, Settings
from diffrefr.models.base import Model
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import family_for

_MAX_UNKNOWNS = 3000
_MAX_WORK = 2e7  # picks times unknowns
_GAUSSIAN = ("smoothness", "flatness", "curvature")
_OF_OTHER_SOLVERS = (
    "max_seconds",
    "step_tolerance",
    "target_chi2",
    "batch_size",
    "coarse_to_fine",
    "reject_sigma",
    "weight_rule",
)


def applies(job: Job, start: Model) -> bool:
    """Whether the solver is the exact one: by name, or because none is named and it can be.

    Raises:
        InputError: It is named, and cannot be used.
    """
    if job.settings.solver not in (None, EXACT):
        return False
    obstacle = _obstacle(job.settings) or too_large(job, start)
    if obstacle and job.settings.solver == EXACT:
        raise InputError(f"the exact solver cannot be used: {obstacle}; use gauss-newton")
    return not obstacle


def too_large(job: Job, start: Model) -> str | None:
    """Why a problem is too large to factorize, if it is."""
    unknowns, picks = sum(values.size for values in start.values().values()), len(job.survey)
    if unknowns > _MAX_UNKNOWNS or unknowns * picks > _MAX_WORK:
        return f"{unknowns:,} unknowns and {picks:,} picks would take too long"
    return None


def fit(job: Job, problem: Problem, progress: Progress | None) -> Result:
    most = job.settings.max_iterations
    with cores.unshared_algebra():
        descent = Descent(
            problem,
            family_for(job.settings).detail,
            growing_errors=False,  # no setting could hold them
            max_iterations=MAX_ITERATIONS if most is None else most,
        )
        while not descent.ended:
            descent.step()
            if progress is not None:
                progress("Fitting", descent.iterations, descent.rms)
    return descent.result()


def _obstacle(settings: Settings) -> str | None:
    if not family_for(settings).takes_exact_steps:
        return f"it does not fit a {settings.model} model"
    if settings.regularizer not in _GAUSSIAN:
        return f"it takes no other regularizer than {', '.join(_GAUSSIAN)}"
    if LOSSES[settings.loss].graduated:
        return f"it does not take the {settings.loss} loss"
    for name in _OF_OTHER_SOLVERS:
        if settings.value(name) != Settings().value(name):
            return f"it takes no {name}"
    for name in WEIGHTS:
        if (weight := settings.value(name)) is not None and not np.all(np.greater(weight, 0)):
            return f"{name} must be positive"
    return None
