"""The limits of the ``exact`` solver on settings, kinds of model and problem size."""

import numpy as np

from diffrefr.inversion.losses import LOSSES
from diffrefr.inversion.names import EXACT
from diffrefr.io.settings import WEIGHTS, Settings
from diffrefr.models.base import Model
from diffrefr.models.families import family_named
from diffrefr.pipeline.job import Job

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
    "textbook",
)


def obstacle(job: Job) -> str | None:
    """Why the job's settings or kind of model rule out the exact solver, or None."""
    settings, dimensions = job.settings, job.survey.dimensions
    if settings.solver not in (None, EXACT):
        return "another solver is named"
    if dimensions not in (allowed := family_named(settings.model).exact_dimensions):
        return f"it does not fit a {settings.model} model" + f" in {dimensions}D" * bool(allowed)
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


def too_large(job: Job, start: Model) -> str | None:
    """Why a problem is too large to factorize, if it is."""
    unknowns, picks = sum(values.size for values in start.values().values()), len(job.survey)
    if unknowns > _MAX_UNKNOWNS or unknowns * picks > _MAX_WORK:
        return f"{unknowns:,} unknowns and {picks:,} picks would take too long"
    return None
