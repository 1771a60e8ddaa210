"""Terms that allow a few sharp features: each costs weight · ∫ φ(size of the slope).

They are minimized by reweighted least squares, like the robust losses.
"""

import abc
import math
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.losses import L2, Weighing
from diffrefr.inversion.parameterization import TrialModel, all_parameters
from diffrefr.inversion.regularizers.base import spacing_of
from diffrefr.inversion.regularizers.tikhonov import DerivativeTerm
from diffrefr.models.base import Model, Parameter
from diffrefr.models.compilation import is_traced
from diffrefr.survey import Survey


class _Focusing(DerivativeTerm):
    default_threshold: ClassVar[float]  # of the parameter's scale, over the length of the grid

    _: KW_ONLY
    threshold: Any = None

    @property
    def on_slope(self) -> bool:
        return True

    @abc.abstractmethod
    def density(self, square: Any, threshold: Any) -> Any:
        """φ, from the square of its argument."""

    def applies_to(self, parameter: Parameter) -> bool:
        return not self.on_slope or super().applies_to(parameter)

    def prepared(self, model: Model, survey: Survey) -> Self:
        if not isinstance(self.norm, L2):
            raise InputError(f"{type(self).__name__} is a norm of its own, and takes no other")
        if self.edge_weights is not None and not self.on_slope:
            raise InputError("edge_weights need a term on the slope; use cell_weights")
        term, parameter = super().prepared(model, survey), all_parameters(model)[self.name]
        threshold = self.threshold
        if threshold is None:
            threshold = self.default_threshold * parameter.scale
            if self.on_slope:
                threshold /= parameter.length
        if not is_traced(threshold) and not 0 < threshold < math.inf:
            raise InputError(f"a threshold must be positive, not {threshold}")
        return replace(term, threshold=jnp.asarray(threshold, float))

    def weight_for(self, size: float, parameter: Parameter) -> Any:
        size = size / spacing_of(parameter)[0] if self.on_slope else size
        return 0.5 / (self._cell(parameter) * self.density(size**2, self.threshold))

    def unpenalized(self, parameter: Parameter) -> int:
        return int(self.on_slope)

    def residuals(self, trial: TrialModel) -> list[Array]:
        """One part, with the components of each node's slope on its last axis."""
        if not self.on_slope:
            return [trial.change(self.name, self.reference)[..., None]]
        parameter, values = trial.parameter(self.name), self.departure(trial)
        slopes = []
        for axis in range(-len(parameter.spacing), 0):
            ends = [(0, 0)] * values.ndim
            ends[axis] = (0, 1)
            slopes.append(jnp.pad(self.derivative(values, [axis], parameter), ends))
        return [jnp.stack(slopes, axis=-1)]

    def cost(self, parts: list[Array], trial: TrialModel, how: Weighing) -> tuple[Any, list[Array]]:
        # A wider threshold makes small slopes cheap, so that edges can form before they cost.
        (part,), threshold = parts, self.threshold * (how.widening if self.graduated else 1.0)
        square = jnp.sum(part**2, axis=-1, keepdims=True)
        density, slope = jax.jvp(
            lambda s: self.density(s, threshold), (square,), (jnp.ones_like(square),)
        )
        weight = self.weight_on(part) * self._cell(trial.parameter(self.name))
        if self.cell_weights is not None:
            weight = weight * self.cell_weights[..., None]
        trust = how.weights(density, square, 2 * slope, threshold**2)
        return jnp.sum(weight * density), [weight * trust]

    def _cell(self, parameter: Parameter) -> Any:
        return (
            spacing_of(parameter).prod() if self.on_slope else 1 / math.prod(parameter.grid_shape)
        )


class TotalVariation(_Focusing):
    """weight · ∫ |slope| (Rudin, Osher and Fatemi, 1992). A step costs no more than a ramp.

    Attributes:
        threshold: The slope per metre over which the corner at zero is rounded. Default: a change
            of 10% over the length of the grid.
    """

    default_threshold: ClassVar[float] = 0.1

    def density(self, square: Any, threshold: Any) -> Any:
        return square / ((square + threshold**2) ** 0.5 + threshold)


class Sparse(_Focusing):
    """The Lp norm, for 0 < p ≤ 2. The smaller p is, the fewer and sharper the features.

    Attributes:
        order: 1 costs weight · ∫ |slope|^p / p. 0 costs weight · |change|^p / p, from the
            reference or the start, as a mean over the nodes.
        threshold: The size over which the corner at zero is rounded. Default: a change of 10%,
            over the length of the grid for a slope.
    """

    default_threshold: ClassVar[float] = 0.1

    _: KW_ONLY
    p: float = eqx.field(static=True, default=0.5)
    order: int = eqx.field(static=True, default=1)

    def __check_init__(self) -> None:
        if not 0 < self.p <= 2 or self.order not in (0, 1):
            raise InputError("Sparse needs a p above 0 and at most 2, and an order of 0 or 1")

    @property
    def on_slope(self) -> bool:
        return self.order == 1

    @property
    def graduated(self) -> bool:
        return self.p < 1

    def density(self, square: Any, threshold: Any) -> Any:
        return ((square + threshold**2) ** (self.p / 2) - threshold**self.p) / self.p


class MinimumGradientSupport(_Focusing):
    """weight · ∫ slope² / (slope² + threshold²): the length or area over which anything changes
    (Portniaguine and Zhdanov, 1999).

    Attributes:
        threshold: The slope per metre from which a change counts as an edge. Default: a factor
            of e over the length of the grid.
    """

    default_threshold: ClassVar[float] = 1.0

    @property
    def graduated(self) -> bool:
        return True

    def density(self, square: Any, threshold: Any) -> Any:
        return square / (square + threshold**2)
