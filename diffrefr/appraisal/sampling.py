"""A result's model on columns, with what its rays reach."""

from functools import lru_cache
from typing import Any

from diffrefr.inversion import driver
from diffrefr.inversion.fit import fit_of
from diffrefr.inversion.padding import padded
from diffrefr.inversion.result import Result
from diffrefr.models.families import family_of
from diffrefr.models.gathers import Gathers, linearized
from diffrefr.models.sampling import SampledModel


@lru_cache(maxsize=8)  # every figure of a report asks for the same few
def sampled_model(result: Result) -> SampledModel:
    family, earth = family_of(result.model), result.model.earth
    jacobian: Any
    if earth.coarse is earth and earth.values().keys() <= result.model.values().keys():
        problem = padded(result.problem.replace(initial=result.unknowns))
        jacobian = driver.linearize(problem, driver.origin(problem)).jacobian  # already compiled
    elif earth.coarse is earth:  # a module makes some of its values
        jacobian = linearized(earth, result.problem.without_metadata().survey)[1]
    else:
        jacobian = Gathers(result.problem.survey, earth).linearize(earth.coarse)[1]
    kept = fit_of(result).kept.astype(float)
    return family.sample(earth, result.problem.survey, kept, jacobian)
