"""Hampson and Russell's (1984) station smoother, as a regularizer."""

import math
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import dot
from diffrefr.inversion.parameterization import TrialModel
from diffrefr.inversion.regularizers.base import ParameterTerm, spacing_of
from diffrefr.models.base import Model, Parameter
from diffrefr.models.compilation import is_traced
from diffrefr.survey import Survey


class StationSmoother(ParameterTerm):
    """Keeps a gridded parameter near its running mean over a number of stations.

    Hampson and Russell averaged each update. Penalizing what the average would remove gives every
    solver the same smoothing, and leaves the short wavelengths to the time terms, as they did.

    Attributes:
        stations: The width of the window along each axis, in receiver intervals.
        interval: In m. Default: the median distance from a receiver to the nearest other.
    """

    _: KW_ONLY
    stations: float = 6.0
    interval: Any = None

    def prepared(self, model: Model, survey: Survey) -> Self:
        interval = _receiver_interval(survey) if self.interval is None else self.interval
        if not is_traced(interval) and not 0 < min(self.stations, interval) < math.inf:
            raise InputError("a station smoother needs a positive number of stations and interval")
        return replace(super().prepared(model, survey), interval=jnp.asarray(interval, float))

    def weight_for(self, size: float, parameter: Parameter) -> Any:
        return 1 / (spacing_of(parameter).prod() * size**2)

    def unpenalized(self, parameter: Parameter) -> int:
        return 1

    def residuals(self, trial: TrialModel) -> list[Array]:
        parameter, values = trial.parameter(self.name), self.departure(trial)
        mean, spacing = values, parameter.spacing
        for axis in range(-len(spacing), 0):
            reach = self.stations * self.interval / (2 * spacing[axis])
            apart = np.subtract.outer(*[np.arange(values.shape[axis])] * 2)
            window = _under_tent(apart + reach) - _under_tent(apart - reach)
            if parameter.joined is not None:
                window *= parameter.strands[:, None] == parameter.strands
            mean = jnp.moveaxis(dot(mean, window / window.sum(0), (axis, 0)), -1, axis)
        return [self.by_cell(values - mean) * jnp.sqrt(math.prod(spacing))]


def _under_tent(place: Array) -> Array:
    """The integral of a node's linear interpolation weight, up to a place in nodes from it."""
    place = jnp.clip(place, -1, 1)
    return place - place * jnp.abs(place) / 2


def _receiver_interval(survey: Survey) -> float:
    from scipy.spatial import KDTree  # slow to import

    if is_traced(survey.receivers):
        raise InputError("give the station smoother its interval: the stations are traced")
    xy = np.unique(survey.receivers.xy, axis=0)
    return float(np.median(KDTree(xy).query(xy, k=2)[0][:, 1]))
