"""A Gaussian prior with a Matérn covariance."""

import math
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import cosine_transform, from_first_axis
from diffrefr.inversion.parameterization import TrialModel, all_parameters
from diffrefr.inversion.regularizers.base import ParameterTerm
from diffrefr.models.base import Model, Parameter
from diffrefr.models.compilation import is_traced
from diffrefr.survey import Survey


class Matern(ParameterTerm):
    """A parameter varies about ``reference``, or its start, as a Matérn random field.

    The covariance is diagonal in the grid's cosine basis. That mirrors the field at the edges,
    which raises its variance within about a correlation length of them.

    Attributes:
        weight: One over the mean variance: 25 expects a positive parameter to vary by 20%.
        lengths: The correlation length in m, for all axes of the grid or for each. Default: a
            tenth of the grid's length.
        nu: The smoothness. 0.5 gives an exponential covariance, and large values a Gaussian.
    """

    _: KW_ONLY
    lengths: Any = None
    nu: float = 1.5

    def prepared(self, model: Model, survey: Survey) -> Self:
        term, parameter = super().prepared(model, survey), all_parameters(model)[self.name]
        if not is_traced(self.nu) and not 0 < self.nu < math.inf:
            raise InputError(f"nu must be positive, not {self.nu}")
        lengths = self.lengths
        if lengths is None:
            lengths = parameter.length / 10
        return replace(term, lengths=self.per_axis(lengths, "correlation lengths", parameter))

    def weight_for(self, size: float, parameter: Parameter) -> float:
        return 1 / size**2

    def residuals(self, trial: TrialModel) -> list[Array]:
        parameter = trial.parameter(self.name)
        shape, spacing = parameter.grid_shape, parameter.spacing
        square = sum(
            from_first_axis(
                np.pi * np.arange(n) / n * (self.lengths[i] / spacing[i]), len(shape) - i
            )
            ** 2
            for i, n in enumerate(shape)
        )
        variance = (1 + square / (2 * self.nu)) ** -(self.nu + len(shape) / 2)
        modes = cosine_transform(trial.change(self.name, self.reference), shape)
        # Back on the nodes, a norm other than L2 acts on places, not on wavenumbers.
        white = cosine_transform(modes * jnp.sqrt(jnp.mean(variance) / variance), shape, back=True)
        return [self.by_cell(white)]
