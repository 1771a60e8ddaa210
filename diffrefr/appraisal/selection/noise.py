"""Maximum-likelihood estimates of a problem's pick errors, from its residuals."""

import math

import numpy as np

from diffrefr.inversion.arrays import on_device
from diffrefr.inversion.losses import Loss
from diffrefr.inversion.problem import Problem
from diffrefr.models.compilation import quick_jit
from diffrefr.robust import mad_std
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats

_LEAST_ERROR = 1e-3  # of the median time
_GROWTHS = np.linspace(0, 0.7, 8)  # the share of a typical pick's error that grows with its time


class Noise:
    """Estimates the errors of a problem that has no pick error. ``working`` is its padded form.

    If errors may ``grow``, and the picks have none of their own, a share of them grows with time.
    """

    def __init__(self, given: Problem, working: Problem, grow: bool) -> None:
        self._weights = np.asarray(working.data_weights, np.float64)
        self._times, self._used = np.asarray(working.survey.times, np.float64), self._weights > 0
        typical = np.median(self._times[self._used])
        even = grow and given.survey.errors is None and not given.log_data
        growths = _GROWTHS[: len(_GROWTHS) if even else 1, None]
        own = np.asarray(working.relative_errors, np.float64)
        self._shapes = own * (1 + growths * (self._times / typical - 1))
        self._log_sizes = np.log(self._shapes) @ self._weights
        self._consistency = _consistency(given.loss)
        least = 0.0 if given.min_pick_error is None else float(given.min_pick_error)
        self._least = max(_LEAST_ERROR * typical, least)

    def first(self, problem: Problem, times: Floats) -> Problem:
        """Set the pick error to the scatter of the picks about the starting model's times."""
        return self._with_error(problem, mad_std((self._times - times)[self._used]))

    def updated(self, problem: Problem, residual: Floats, determined: float) -> Problem:
        """Update the errors from the picks' weighted residuals and the count of unknowns fitted."""
        used, count = self._used, self._weights.sum()
        errors = float(problem.pick_error) * np.asarray(problem.relative_errors)  # type: ignore[arg-type]
        freedom = self._consistency * max(count - determined, count / 4)
        variances = np.sum(((residual * errors)[used] / self._shapes[:, used]) ** 2, 1) / freedom
        best = np.argmin(count / 2 * np.log(variances + 1e-30) + self._log_sizes)
        problem = problem.with_fields(relative_errors=on_device(self._shapes[best]))
        return self._with_error(problem, math.sqrt(variances[best]))

    def _with_error(self, problem: Problem, error: float) -> Problem:
        rounded = float(round_figures(1e3 * np.fmax(error, self._least), 3)) / 1e3
        return problem.replace(pick_error=rounded)


def _consistency(loss: Loss) -> float:
    """The mean square of normal residuals under the weights of a loss."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return float(np.average(np.asarray(_weights(loss, nodes)) * nodes**2, weights=weights))


_weights = quick_jit(0)(lambda loss, residual: loss.weight(residual))
