"""Damping and smoothness."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, replace
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import root
from diffrefr.inversion.losses import L2, Weighing, costs
from diffrefr.inversion.parameterization import TrialModel, all_parameters
from diffrefr.inversion.regularizers.base import ParameterTerm, local_weights, spacing_of
from diffrefr.models.base import Model, Parameter
from diffrefr.survey import Survey

_TINY = 1e-6  # of the size that a term expects. It gives a size of zero its derivatives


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
        return [self.by_cell(trial.change(self.name, self.reference)) / math.sqrt(nodes)]


class DerivativeTerm(ParameterTerm):
    """A term on derivatives over a grid.

    Attributes:
        anisotropy: A factor on the derivative along each axis of the grid. ``(3, 1)`` expects
            features three times as long along the first axis as across it.
        edge_weights: A factor on the weight of each difference between neighbours. 0 lets the
            parameter jump there. One array for each axis of the grid, shaped as ``np.diff`` along
            that axis is, or None. A grid with one axis needs no list.
    """

    _: KW_ONLY
    anisotropy: Any = 1.0
    edge_weights: Any = None

    def prepared(self, model: Model, survey: Survey) -> Self:
        term = super().prepared(model, survey)
        parameter = all_parameters(model)[self.name]
        anisotropy = self.per_axis(self.anisotropy, "anisotropy", parameter)
        return replace(term, anisotropy=anisotropy, edge_weights=self._checked_edges(parameter))

    def derivative(self, values: Array, axes: Sequence[int], parameter: Parameter) -> Array:
        """Differences per metre along each of ``axes``, which count back from -1."""
        for axis in axes:
            values = jnp.diff(values, axis=axis) * (self.anisotropy[axis] / parameter.spacing[axis])
        if self.edge_weights is not None:  # the weakest of the edges that a difference spans
            spans = [_across(jnp.minimum, self.edge_weights[a], _less(axes, a)) for a in set(axes)]
            values *= root(reduce(jnp.minimum, spans))
        if parameter.joined is None:
            return values
        return values * (parameter.strands[len(axes) :] == parameter.strands[: -len(axes)])

    def _checked_edges(self, parameter: Parameter) -> tuple[Any, ...] | None:
        given, count, shape = self.edge_weights, len(parameter.spacing), parameter.values.shape
        if given is None:
            return None
        listed = isinstance(given, list | tuple) and len(given) == count
        if not listed and count != 1:
            raise InputError(f"edge_weights on '{self.name}' need a list of {count}: one an axis")
        return tuple(
            local_weights(
                1.0 if weights is None else weights,
                tuple(n - (axis == along) for axis, n in enumerate(shape)),
                f"the edges of '{self.name}'",
            )
            for along, weights in enumerate(given if listed else [given], len(shape) - count)
        )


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
        parts = []
        for axes in combinations_with_replacement(range(-len(parameter.spacing), 0), self.order):
            # A mixed derivative stands for two, which keeps the cost the same in every direction.
            part = self.derivative(values, axes, parameter) * jnp.sqrt(len(set(axes)) * cell)
            if self.cell_weights is not None:
                part *= root(_across(lambda a, b: (a + b) / 2, self.cell_weights, axes))
            parts.append(part)
        return parts

    def cost(self, parts: list[Array], trial: TrialModel, how: Weighing) -> tuple[Any, list[Array]]:
        """A norm acts on the size of the whole slope or curvature, which has no direction."""
        if len(parts) == 1 or isinstance(self.norm, L2):
            return super().cost(parts, trial, how)
        shape = trial.parameter(self.name).values.shape
        lacks = [np.subtract(shape, part.shape) for part in parts]
        margins = [np.column_stack([lack // 2, lack - lack // 2]) for lack in lacks]
        square = sum(jnp.pad(part**2, m) for part, m in zip(parts, margins, strict=True))
        weight = self.weight_on(parts[0])
        cost, trust = costs(self.norm, jnp.sqrt(weight * square + _TINY**2), how)
        crops = [tuple(map(slice, m[:, 0], shape - m[:, 1])) for m in margins]
        return cost.sum(), [(weight * trust)[crop] for crop in crops]


class Curvature(Smoothness):
    """Smoothness of the second order, under which a steady gradient costs nothing."""

    _: KW_ONLY
    order: int = eqx.field(static=True, default=2)


def _across(join: Callable[[Array, Array], Array], values: Array, axes: Sequence[int]) -> Array:
    """Join each two neighbours, along each of some axes in turn."""
    for axis in axes:
        values = join(jnp.delete(values, -1, axis), jnp.delete(values, 0, axis))
    return values


def _less(axes: Sequence[int], one: int) -> list[int]:
    rest = list(axes)
    rest.remove(one)
    return rest
