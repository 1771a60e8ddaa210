"""Regularizers: residuals of the model, each with a weight and a norm.

A term costs Σ norm(√weight · residual), so its weight is one over the square of the residual
that it expects. Terms add with ``+``, and ``*`` scales their weights.
"""

import abc
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.losses import L2, Loss
from diffrefr.models.base import Model, Parameter
from diffrefr.models.jacobian import Values
from diffrefr.survey import Stations

Weight = ArrayLike | list[float] | None


class Trial(NamedTuple):
    """A model as regularizers see it. Positive parameters are in logarithms."""

    model: Model
    start: Values
    change: Values  # from the start, divided by the model weights


class Penalty(eqx.Module):
    """One term, or a sum of them."""

    @property
    @abc.abstractmethod
    def terms(self) -> tuple["Term", ...]: ...

    def __add__(self, other: "Penalty") -> "Penalty":
        return Sum(self.terms + other.terms) if isinstance(other, Penalty) else NotImplemented

    def __mul__(self, factor: ArrayLike) -> "Penalty":
        if any(term.weight is None for term in self.terms):
            raise InputError("a weight that the data will choose cannot be scaled; give a number")
        return Sum(tuple(replace(t, weight=jnp.asarray(t.weight) * factor) for t in self.terms))

    __rmul__ = __mul__


class Sum(Penalty):
    parts: tuple["Term", ...]

    @property
    def terms(self) -> tuple["Term", ...]:
        return self.parts


class Term(Penalty):
    """A residual with a weight and a norm."""

    _: KW_ONLY
    weight: Weight = 1.0
    norm: Loss = L2()

    @property
    def terms(self) -> tuple["Term", ...]:
        return (self,)

    @abc.abstractmethod
    def residuals(self, trial: Trial) -> list[Array]:
        """The residual, in parts. A weight for each layer applies along their first axis."""


class Regularizer(Term):
    """A term of your own: ``function`` takes the model and returns the array to keep small.

    Example:
        >>> dr.Regularizer(lambda model: model.earth.thickness[0] - 5.0, weight=0.01)
    """

    function: Callable[[Model], Array]

    def residuals(self, trial: Trial) -> list[Array]:
        return [jnp.atleast_1d(self.function(trial.model))]


class Upholes(Term):
    """The model's vertical time from each buried shot to the surface, less the measured one, s."""

    sources: Stations

    def residuals(self, trial: Trial) -> list[Array]:
        sources = self.sources
        time = trial.model.vertical_time(sources.ground, jnp.asarray(sources.points.z))
        return [jnp.where(sources.has_uphole, time - sources.uphole_time, 0.0)]


class ParameterTerm(Term):
    """A term on one named parameter. With a weight of None, the picks choose one for each layer."""

    parameter: str | None = eqx.field(static=True, default=None)
    _: KW_ONLY
    weight: Weight = None

    @abc.abstractmethod
    def applies_to(self, parameter: Parameter) -> bool:
        """Whether the term makes sense for a parameter."""

    @abc.abstractmethod
    def weight_for(self, size: float, parameter: Parameter) -> float:
        """The weight that expects this size of change, or of difference between nodes."""

    def unpenalized(self, parameter: Parameter) -> int:
        """How many independent changes to a layer cost nothing."""
        return 0


class Damping(ParameterTerm):
    """Keeps a parameter near its starting values. Without a name: every parameter.

    On a grid the cost is the mean over the nodes, so that it does not change with their spacing.
    """

    def applies_to(self, parameter: Parameter) -> bool:
        return True

    def weight_for(self, size: float, parameter: Parameter) -> float:
        return nodes(parameter) / size**2

    def residuals(self, trial: Trial) -> list[Array]:
        assert self.parameter is not None
        parameter = trial.model.parameters()[self.parameter]
        return [trial.change[self.parameter] / math.sqrt(nodes(parameter))]


class Smoothness(ParameterTerm):
    """Keeps a gridded parameter's slope (``order=1``) or curvature (``order=2``) small.

    Without a name: every gridded parameter. The cost is an integral over the grid, so that it
    does not change with the node spacing.
    """

    _: KW_ONLY
    order: int = eqx.field(static=True, default=1)

    def __check_init__(self) -> None:
        if self.order not in (1, 2):
            raise InputError(f"the order of smoothness must be 1 or 2, not {self.order}")

    def applies_to(self, parameter: Parameter) -> bool:
        return len(parameter.spacing) > 0

    def weight_for(self, size: float, parameter: Parameter) -> float:
        spacing = np.array(parameter.spacing)
        return float(spacing[0] ** (2 * self.order) / spacing.prod() / size**2)

    def unpenalized(self, parameter: Parameter) -> int:
        return 1 + (self.order - 1) * len(parameter.spacing)

    def residuals(self, trial: Trial) -> list[Array]:
        assert self.parameter is not None
        spacing = trial.model.parameters()[self.parameter].spacing
        values = trial.start[self.parameter] + trial.change[self.parameter]
        axes = range(-len(spacing), 0)
        parts = []
        for path in combinations_with_replacement(axes, self.order):
            part = values
            for axis in path:
                part = jnp.diff(part, axis=axis)
            # A mixed derivative stands for two, which keeps the cost the same in every direction.
            size = jnp.sqrt(len(set(path)) * math.prod(spacing))
            parts.append(part * (size / math.prod(spacing[axis] for axis in path)))
        return parts


def layers(parameter: Parameter) -> tuple[int, ...]:
    """The shape of a weight with one entry for each layer of a gridded parameter."""
    return parameter.values.shape[: -len(parameter.spacing)][:1]


def nodes(parameter: Parameter) -> int:
    """How many nodes a parameter's grid has; 1 without a grid."""
    return math.prod(parameter.values.shape[parameter.values.ndim - len(parameter.spacing) :])
