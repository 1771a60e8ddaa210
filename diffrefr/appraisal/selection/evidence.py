"""A fitted model's marginal likelihood, or evidence, by Laplace's approximation (MacKay, 1992).

With H the Gauss-Newton matrix at the minimum, and S the regularizer's part of it,

    log evidence = -objective - Σ log(√(2π) · pick error) - ½ log(det H / det S).

The last term is the Occam factor, which penalizes the model's complexity.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from diffrefr.appraisal.selection.gaussians import Precision
from diffrefr.inversion.calibration import determined_unknowns
from diffrefr.inversion.fit import fit_of, rms
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.inversion.thinning import thinned
from diffrefr.survey import Floats

_CLIP = 3.0  # errors
_PROBES = 4


class Fitted(NamedTuple):
    """A result with its evidence.

    Attributes:
        factor: Gives F, with F·Fᵀ the posterior covariance of the result's unknowns.
    """

    result: Result
    log_evidence: float
    factor: Callable[[], Floats] | None = None


def log_evidence(problem: Problem, objective: float, log_determinant_ratio: float) -> float:
    errors = np.asarray(problem.pick_error, np.float64) * np.asarray(problem.relative_errors)
    noise = np.asarray(problem.data_weights, np.float64) @ np.log(math.sqrt(2 * math.pi) * errors)
    return float(-objective - noise - log_determinant_ratio / 2)


def with_open_mean(prior: Floats, posterior: Precision, slope: Floats, trends: Floats) -> float:
    """Return the change in log evidence if the prior's mean is uncertain. It is usually negative.

    Args:
        prior: The prior's precision about that mean.
        slope: The gradient of the regularizer at the minimum.
        trends: One column for each way in which the mean may be wrong, by one standard deviation.
    """
    pulls = prior @ trends
    known = Precision(np.eye(trends.shape[1]) + trends.T @ pulls - pulls.T @ posterior.solve(pulls))
    return float(slope @ trends @ known.solve(slope @ trends) - known.log_determinant) / 2


def by_akaike(result: Result, reference: Result) -> Fitted:
    """Score a problem that is too large to factorize, by Akaike's (1974) criterion.

    The score is the log likelihood at the best scale of the errors, minus the number of unknowns
    that the picks determine. Scores of one survey are comparable if they have the same
    ``reference``, which gives each pick its error. Residuals are clipped at three such errors.
    """
    first = fit_of(reference)
    misfit = np.minimum(np.abs(fit_of(result).residual / first.error), _CLIP)[first.used]
    determined = determined_unknowns(thinned(result.problem), result.unknowns, _PROBES)
    return Fitted(result, -len(misfit) * math.log(rms(misfit) + 1e-12) - determined)
