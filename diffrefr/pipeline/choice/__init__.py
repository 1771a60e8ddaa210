"""``model = "auto"``: fitting the plausible models of a survey, and choosing among them."""

from collections.abc import Callable
from dataclasses import replace

from diffrefr.appraisal.selection.family import why
from diffrefr.inversion.invert import Progress
from diffrefr.pipeline.choice.large import fit_by_solver
from diffrefr.pipeline.choice.small import changes_the_fit, fit_exactly
from diffrefr.pipeline.fitting import Inversion, finished
from diffrefr.pipeline.job import Job
from diffrefr.results.interpretation import Choice


def choose(job: Job, invert: Callable[[Job], Inversion], progress: Progress | None) -> Inversion:
    """Choose between a grid and sharp interfaces, fitted by exact steps. If exact steps can fit
    neither, choose among the models that suit a large survey.

    ``invert`` fits one named model as ``diffrefr invert`` does.
    """
    candidates, chosen, left_out = fit_exactly(job, progress)
    standard = not candidates or changes_the_fit(job.settings)
    if not candidates:
        candidates, inversion, reasons = fit_by_solver(job, invert)
        left_out |= reasons
    elif standard:
        inversion = invert(replace(job, settings=chosen))
    else:
        result = candidates[0].fitted.result
        inversion = finished(replace(job, settings=chosen), result.problem, result)
    fitted = {candidate.family for candidate in candidates}
    notes = [f"Left out the {n} model: {text}." for n, text in left_out.items() if n not in fitted]
    reason = " ".join([why(candidates), *notes])
    return inversion._replace(choice=Choice(reason, candidates, job.settings, standard))
