"""Sampling a result's model on vertical columns, with a mask of where its rays reach."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from diffrefr import cores
from diffrefr.inversion import evaluation
from diffrefr.inversion.fit import fit_of
from diffrefr.inversion.padding import ready_to_fit
from diffrefr.inversion.result import Result
from diffrefr.inversion.thinning import blocks, is_thinned
from diffrefr.models.base import Model
from diffrefr.models.compilation import with_precision
from diffrefr.models.families import family_of
from diffrefr.models.gathers import Gathers, InParts, linearized
from diffrefr.models.jacobian import Jacobian
from diffrefr.models.sampling import SampledModel
from diffrefr.survey import Indices, Survey


@lru_cache(maxsize=8)  # every figure of a report asks for the same few
def sampled_model(result: Result) -> SampledModel:
    family, earth = family_of(result.model), result.model.earth
    jacobian: Any
    if is_thinned(result.problem):
        jacobian = _in_blocks(earth, result.problem.without_metadata().survey)
    elif result.solution.by_exact_steps or earth.coarse is not earth:
        jacobian = Gathers(result.problem.survey, earth).linearize(earth.coarse)[1]
    elif earth.values().keys() <= result.model.values().keys():
        problem = ready_to_fit(result.problem.replace(initial=result.unknowns))
        origin = evaluation.origin(problem)
        jacobian = evaluation.linearize(problem, origin).jacobian  # already compiled
    else:  # a module makes some of its values
        jacobian = linearized(earth, result.problem.without_metadata().survey)[1]
    kept = fit_of(result).kept.astype(float)
    return family.sample(earth, result.problem.survey, kept, jacobian)


def _in_blocks(earth: Model, survey: Survey) -> InParts:
    """Return Jacobians for blocks of picks. Each is computed when needed, and then freed."""
    survey, count = jax.tree.map(np.asarray, survey), len(survey)

    def traced(picks: Indices) -> Jacobian:
        return jax.block_until_ready(linearized(earth, survey.select(picks))[1])

    jacobians = cores.in_threads(with_precision(traced), (picks for picks, _ in blocks(count)))
    return InParts(jacobians, [picks[:new] for picks, new in blocks(count)])
