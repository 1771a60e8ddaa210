"""A fitted model's marginal likelihood, or evidence, by Laplace's approximation (MacKay, 1992).

With H the Gauss-Newton matrix at the minimum, and S the regularizer's part of it,

    log evidence = -objective - Σ log(√(2π) · pick error) - ½ log(det H / det S).

The last term is the price of the freedom that the model used.
"""

import math
from typing import NamedTuple

import numpy as np

from diffrefr.appraisal.posterior import ExactPosterior, linearized_at
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.survey import Floats


class Fitted(NamedTuple):
    """A result with its evidence.

    Attributes:
        factor: F, with F·Fᵀ the posterior covariance of the result's unknowns, if it is at hand.
    """

    result: Result
    log_evidence: float
    factor: Floats | None = None


def log_evidence(problem: Problem, objective: float, log_determinant_ratio: float) -> float:
    errors = np.asarray(problem.pick_error, np.float64) * np.asarray(problem.relative_errors)
    noise = np.asarray(problem.data_weights, np.float64) @ np.log(math.sqrt(2 * math.pi) * errors)
    return float(-objective - noise - log_determinant_ratio / 2)


def with_evidence(result: Result, exact: bool) -> Fitted:
    """For a result of any solver. Unless ``exact``, the determinants are left out, which suits
    large models on the same nodes."""
    ratio = ExactPosterior(linearized_at(result)).log_determinant_ratio if exact else 0.0
    return Fitted(result, log_evidence(result.problem, result.objective, ratio))
