"""How well a result fits its picks, and which picks it rejects as outliers."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.models.compilation import quick_jit
from diffrefr.models.padding import AMPLE, grown, with_padded_picks
from diffrefr.survey import Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """The fit of a result. Each array has one entry for each pick.

    Attributes:
        residual: Observed minus predicted time, s.
        error: The pick's error, s.
        weight: Its data weight, times the weight that the loss leaves it.
        used: Whether it has any data weight.
        kept: Whether it is used and not rejected.
        chi2: The mean square of the kept residuals, in errors.
    """

    residual: Floats
    error: Floats
    weight: Floats
    used: NDArray[np.bool_]
    kept: NDArray[np.bool_]
    chi2: float

    @property
    def rejected(self) -> NDArray[np.bool_]:
        """Flags the picks that are over five errors off and lost most of their weight."""
        return self.used & ~self.kept


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


@lru_cache(maxsize=1)  # tables and figures ask for the same one
def fit_of(result: Result) -> Fit:
    problem = result.problem
    # Only the picks are judged, so the program need not depend on the model or the stations.
    survey, times = (
        with_padded_picks(problem.survey, AMPLE),
        grown(result.solution.times, AMPLE.picks),
    )
    bare = problem.with_fields(
        **dict.fromkeys(
            ("space", "terms", "initial", "reached", "min_pick_error", "has_estimates")
        ),
        survey=replace(survey, sources=None, receivers=None),  # type: ignore[arg-type]
        data_weights=grown(problem.data_weights, AMPLE.picks),
        relative_errors=grown(problem.relative_errors, AMPLE.picks),
    )
    misfit, trust, kept = (np.asarray(a)[: len(problem.survey)] for a in _judged(bare, times))
    residual = np.asarray(problem.survey.times, np.float64) - result.times
    error = np.asarray(problem.pick_error, np.float64) * np.asarray(problem.relative_errors)
    given = np.asarray(problem.data_weights)
    chi2 = rms(misfit[kept].astype(np.float64)) ** 2 if kept.any() else math.nan
    return Fit(residual, error, given * trust.astype(np.float64), given > 0, kept, chi2)


@quick_jit(0)
def _judged(problem: Problem, times: Array) -> tuple[Array, Array, Array]:
    misfit = problem.misfit(times)
    return misfit, problem.robust_weight(misfit), problem.kept(misfit)
