"""The ``exact`` solver: deciding whether a job uses it, and running it."""

from diffrefr import cores
from diffrefr.appraisal.selection.descent import MAX_ITERATIONS, Descent
from diffrefr.errors import InputError
from diffrefr.inversion.invert import Progress
from diffrefr.inversion.names import EXACT
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.models.base import Model
from diffrefr.pipeline.exact_limits import obstacle, too_large
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import family_for


def applies(job: Job, start: Model) -> bool:
    """Whether the job uses the exact solver, either by name or as the default where it is possible.

    Raises:
        InputError: It is named, and cannot be used.
    """
    why_not = obstacle(job) or too_large(job, start)
    if why_not and job.settings.solver == EXACT:
        raise InputError(f"the exact solver cannot be used: {why_not}; use gauss-newton")
    return not why_not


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
