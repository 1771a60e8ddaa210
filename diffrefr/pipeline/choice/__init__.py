"""``model = "auto"``: fitting the plausible models of a survey, and choosing among them."""

from collections.abc import Callable
from dataclasses import replace

from diffrefr.appraisal.selection.family import why
from diffrefr.inversion.invert import Progress
from diffrefr.pipeline.choice.large import fit_layers
from diffrefr.pipeline.choice.small import changes_the_fit, fit_meshes
from diffrefr.pipeline.fitting import Inversion, finished
from diffrefr.pipeline.job import Job
from diffrefr.results.interpretation import Choice


def choose(job: Job, invert: Callable[[Job], Inversion], progress: Progress | None) -> Inversion:
    """The best of a grid and of sharp interfaces. If neither can be fitted, the best of layers.

    ``invert`` fits one named model as the command of that name does.
    """
    candidates, chosen, notes = fit_meshes(job, progress)
    standard = not candidates or changes_the_fit(job.settings)
    if not candidates:
        candidates, inversion = fit_layers(job, invert)
    elif standard:
        inversion = invert(replace(job, settings=chosen))
    else:
        result = candidates[0].fitted.result
        inversion = finished(replace(job, settings=chosen), result.problem, result)
    reason = " ".join([why(candidates), *notes])
    return inversion._replace(choice=Choice(reason, candidates, job.settings, standard))
