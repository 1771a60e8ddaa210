"""The candidates for a large survey: head-wave layers, uniform or with gradients."""

from collections.abc import Callable

from diffrefr.appraisal.posterior import MAX_EXACT
from diffrefr.appraisal.sampling import sampled_model
from diffrefr.appraisal.selection.evidence import with_evidence
from diffrefr.appraisal.selection.family import MARGIN, Candidate, ranked
from diffrefr.errors import attempt
from diffrefr.models.families import SIMPLE
from diffrefr.pipeline.fitting import Inversion
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.problem_setup import solver_for
from diffrefr.statics.depths import sharp_boundaries

_EXACT_SHARE = 0.95  # of the most unknowns that can be factorized: other candidates have a few more


def fit_layers(job: Job, invert: Callable[[Job], Inversion]) -> tuple[list[Candidate], Inversion]:
    """The candidates with the best first, and the inversion of that one.

    Uniform layers are fitted, and then the same with gradients. Layers stand for a gradient by a
    staircase of weak boundaries. So while the best has one of those, a layer fewer is tried.
    """
    job = job.with_settings(model=SIMPLE)
    settings, first = job.settings, invert(job)
    exact = first.result.problem.size <= _EXACT_SHARE * MAX_EXACT
    # Two fits that have both converged may still differ by the solver's tolerance.
    margin = max(MARGIN, solver_for(settings).tolerance * first.result.objective)

    def entry(inversion: Inversion) -> tuple[Candidate, Inversion]:
        count, graded = (
            len(sampled_model(inversion.result).horizons),
            bool(inversion.job.settings.gradients),
        )
        name = f"{count + 1} layers with gradients" if graded else f"{count + 1} uniform layers"
        fitted = with_evidence(inversion.result, exact)
        return Candidate(name, SIMPLE, count, fitted, count + graded, margin), inversion

    best, inversion = entry(first)
    candidates, count = [best], best.interfaces
    fixed_count = settings.refractors is not None or settings.velocities is not None
    while settings.gradients is None and count:
        graded = job.with_settings(gradients=True)
        graded = (
            graded if count == candidates[0].interfaces else graded.with_settings(refractors=count)
        )
        found = attempt(lambda: entry(invert(graded)))  # noqa: B023
        if isinstance(found, Exception):  # the models that were fitted still stand
            break
        candidates.append(found[0])
        if found[0].score <= best.score:
            break
        best, inversion = found
        if fixed_count or sharp_boundaries(sampled_model(inversion.result)).all():
            break
        count -= 1
    return ranked(candidates), inversion
