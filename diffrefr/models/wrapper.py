"""The base class of models that wrap another model."""

import abc

from jax.typing import ArrayLike
from jaxtyping import Array

from diffrefr.models.base import Model
from diffrefr.survey import Floats, Points, Survey


class Wrapper(Model):
    """Passes every question about the ground to the model that it wraps."""

    @property
    @abc.abstractmethod
    def wrapped(self) -> Model:
        """The wrapped model, with its current values."""

    @property
    def earth(self) -> Model:
        return self.wrapped.earth

    def contains(self, points: Points) -> Array:
        return self.wrapped.contains(points)

    def velocity_at(self, points: Points) -> Array:
        return self.wrapped.velocity_at(points)

    def vertical_time(self, points: Points, elevation: Array) -> Array:
        return self.wrapped.vertical_time(points, elevation)

    def base_elevation(self, points: Points, refractor: int | None) -> Array:
        return self.wrapped.base_elevation(points, refractor)

    def horizons(self, points: Points) -> tuple[Array, Array]:
        return self.wrapped.horizons(points)

    def contour_elevation(self, points: Points, velocity: ArrayLike) -> Array:
        return self.wrapped.contour_elevation(points, velocity)

    def ray_paths(self, survey: Survey) -> list[Floats]:
        return self.wrapped.ray_paths(survey)
