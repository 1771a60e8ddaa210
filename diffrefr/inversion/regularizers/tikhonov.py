"""Damping and smoothness."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from itertools import combinations_with_replacement
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.parameterization import TrialModel, all_parameters
from diffrefr.inversion.regularizers.base import ParameterTerm, spacing_of
from diffrefr.models.base import Model, Parameter
from diffrefr.survey import Survey


class Damping(ParameterTerm):
    """Keeps a parameter near ``reference``, or near its start. Without a name: every parameter.

    On a grid the cost is the mean over the nodes, so that it does not change with their spacing.
    """

    def applies_to(self, parameter: Parameter) -> bool:
        return True

    def weight_for(self, size: float, parameter: Parameter) -> float:
        return math.prod(parameter.grid_shape) / size**2

    def residuals(self, trial: TrialModel) -> list[Array]:
        nodes = math.prod(trial.parameter(self.name).grid_shape)
        return [trial.change(self.name, self.reference) / math.sqrt(nodes)]


class DerivativeTerm(ParameterTerm):
    """A term on derivatives over a grid.

    Attributes:
        anisotropy: A factor on the derivative along each axis of the grid. ``(3, 1)`` expects
            features three times as long along the first axis as across it.
    """

    _: KW_ONLY
    anisotropy: Any = 1.0

    def prepared(self, model: Model, survey: Survey) -> Self:
        term = super().prepared(model, survey)
        parameter = all_parameters(model)[self.name]
        return replace(term, anisotropy=self.per_axis(self.anisotropy, "anisotropy", parameter))

    def derivative(self, values: Array, axes: Sequence[int], parameter: Parameter) -> Array:
        """Differences per metre along each of ``axes``, which count back from -1."""
        for axis in axes:
            values = jnp.diff(values, axis=axis) * (self.anisotropy[axis] / parameter.spacing[axis])
        if parameter.joined is None:
            return values
        return values * (parameter.strands[len(axes) :] == parameter.strands[: -len(axes)])


class Smoothness(DerivativeTerm):
    """Keeps a gridded parameter's slope (``order=1``) or curvature (``order=2``) small.

    Without a name: every gridded parameter. Under the default norm the cost is an integral over
    the grid, so that it does not change with the node spacing.
    """

    _: KW_ONLY
    order: int = eqx.field(static=True, default=1)

    def __check_init__(self) -> None:
        if self.order not in (1, 2):
            raise InputError(f"the order of smoothness must be 1 or 2, not {self.order}")

    def weight_for(self, size: float, parameter: Parameter) -> Any:
        spacing = spacing_of(parameter)
        return spacing[0] ** (2 * self.order) / spacing.prod() / size**2

    def unpenalized(self, parameter: Parameter) -> int:
        return (1 + (self.order - 1) * len(parameter.spacing)) * int(parameter.strands[-1] + 1)

    def residuals(self, trial: TrialModel) -> list[Array]:
        parameter, values = trial.parameter(self.name), self.departure(trial)
        cell = math.prod(parameter.spacing)
        # A mixed derivative stands for two, which keeps the cost the same in every direction.
        return [
            self.derivative(values, axes, parameter) * jnp.sqrt(len(set(axes)) * cell)
            for axes in combinations_with_replacement(range(-len(parameter.spacing), 0), self.order)
        ]


class Curvature(Smoothness):
    """Smoothness of the second order, under which a steady gradient costs nothing."""

    _: KW_ONLY
    order: int = eqx.field(static=True, default=2)
