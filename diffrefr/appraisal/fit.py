"""How well a result fits its picks, and which picks it does not believe."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from diffrefr.inversion.driver import Result
from diffrefr.inversion.losses import Loss
from diffrefr.models.compilation import quick_jit
from diffrefr.survey import Floats

REJECT_BEYOND = 5.0  # pick errors


@dataclass(frozen=True, eq=False)
class Fit:
    """One entry a pick.

    Attributes:
        residual: Observed less predicted time, s.
        error: The pick's error, s.
        weight: Its data weight, times the weight that the loss leaves it.
        used: Whether it has any data weight.
        rejected: Whether it lies over five errors off, and the loss took most of its weight.
    """

    residual: Floats
    error: Floats
    weight: Floats
    used: NDArray[np.bool_]
    rejected: NDArray[np.bool_]

    @property
    def kept(self) -> NDArray[np.bool_]:
        return self.used & ~self.rejected

    @property
    def chi2(self) -> float:
        """The mean square of the kept residuals, in errors."""
        return rms((self.residual / self.error)[self.kept]) ** 2


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def fit_of(result: Result) -> Fit:
    problem = result.problem
    residual = np.asarray(problem.survey.times, np.float64) - result.times
    error = np.asarray(problem.pick_error, np.float64) * np.asarray(problem.relative_errors)
    trust = np.asarray(_loss_weights(problem.loss, residual / error), np.float64)
    given = np.asarray(problem.data_weights)
    rejected = (given > 0) & (np.abs(residual) > REJECT_BEYOND * error) & (trust < 0.5)
    return Fit(residual, error, given * trust, given > 0, rejected)


@quick_jit(0)
def _loss_weights(loss: Loss, misfit: Floats | Array) -> Array:
    return loss.weight(misfit)  # type: ignore[arg-type]
