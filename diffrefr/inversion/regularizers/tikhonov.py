"""Tikhonov regularization: damping and smoothness."""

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

_TINY = 1e-6  # of a term's expected residual; it keeps a magnitude differentiable at zero


class Damping(ParameterTerm):
    r"""A regularization term that keeps a parameter near its starting or reference values.

    Use it to stay near a model that you trust. The cost of each layer is

    .. math:: R = \frac{w}{2N} \sum_{i=1}^{N} (m_i - m_i^{\mathrm{ref}})^2

    Here :math:`m` is the parameter, or its natural logarithm if it is positive, as thicknesses and
    velocities are. The cost is a mean over the :math:`N` nodes, so it does not change with their
    spacing. The weight is one over the square of the change that you expect: 25 expects about 20%.

    Parameters
    ----------
    parameter : str, optional
        The name of the parameter, such as ``"velocity"``. Default: every parameter except the time
        terms.
    weight : float or sequence of float, optional
        The weight :math:`w`: one number, or one for each layer of a parameter that lies on a grid.
        Default: estimated from the picks.
    norm : Loss, optional
        A loss to apply to the weighted residuals in place of half their square. Default:
        :class:`L2`, which gives the formula above.
    reference : Model or array_like, optional
        A model on the same nodes, or values in the parameter's own units, from which changes are
        measured. Default: the starting model.
    cell_weights : array_like, optional
        A factor on the weight at each node. 0 frees a node from this term. Default: 1.

    Notes
    -----
    Pass a term to :class:`Problem` as ``regularizer``. Terms add with ``+``, and ``*`` scales a
    weight that has a value.

    Examples
    --------
    The model below fits its one pick exactly, so the objective is the cost of the term.

    >>> import diffrefr as dr
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.01)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [40]), [0] * 5, [[10] * 5], [500, 2000])
    >>> def cost(term, thickness):
    ...     problem = dr.Problem(survey, start, regularizer=term, pick_error=0.001)
    ...     model = dr.LayeredModel(start.grid, start.surface, [thickness], start.velocity)
    ...     return round(float(problem.objective(problem.unknowns(model))), 1)
    >>> cost(dr.Damping("thickness", weight=25.0), [20] * 5)  # 25 * ln(2) ** 2 / 2
    6.0
    >>> cost(dr.Damping("thickness", weight=25.0, reference=20.0), [20] * 5)
    0.0
    """

    def applies_to(self, parameter: Parameter) -> bool:
        return True

    def weight_for(self, size: float, parameter: Parameter) -> float:
        return math.prod(parameter.grid_shape) / size**2

    def residuals(self, trial: TrialModel) -> list[Array]:
        nodes = math.prod(trial.parameter(self.name).grid_shape)
        return [self.by_cell(trial.change(self.name, self.reference)) / math.sqrt(nodes)]


class DerivativeTerm(ParameterTerm):
    """Base class of terms on spatial derivatives. See :class:`Smoothness` for its fields."""

    _: KW_ONLY
    anisotropy: Any = 1.0
    edge_weights: Any = None

    def prepared(self, model: Model, survey: Survey) -> Self:
        term = super().prepared(model, survey)
        parameter = all_parameters(model)[self.name]
        anisotropy = self.per_axis(self.anisotropy, "anisotropy", parameter)
        return replace(term, anisotropy=anisotropy, edge_weights=self._checked_edges(parameter))

    def derivative(self, values: Array, axes: Sequence[int], parameter: Parameter) -> Array:
        """Return finite differences per metre along each of ``axes``, which are negative."""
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
            raise InputError(
                f"edge_weights on '{self.name}' need a list of {count} arrays, one per axis"
            )
        return tuple(
            local_weights(
                1.0 if weights is None else weights,
                tuple(n - (axis == along) for axis, n in enumerate(shape)),
                f"the edges of '{self.name}'",
            )
            for along, weights in enumerate(given if listed else [given], len(shape) - count)
        )


class Smoothness(DerivativeTerm):
    r"""A regularization term that keeps the slope or the curvature of a parameter small.

    It suits most ground, and is the main term of :func:`default_regularizer`. The cost of each
    layer, for the first and the second order, is

    .. math::

        R_1 = \frac{w}{2} \int |\nabla m|^2 \, dx, \qquad
        R_2 = \frac{w}{2} \int \sum_{j,k}
        \left(\frac{\partial^2 m}{\partial x_j \partial x_k}\right)^2 dx

    Here :math:`m` is the parameter, or its natural logarithm if it is positive, as thicknesses and
    velocities are. The integral runs over the length, area or volume of the grid, in metres, so a
    weight means the same at any node spacing.

    Parameters
    ----------
    parameter : str, optional
        The name of a parameter that lies on a grid, such as ``"thickness"``. Default: every such
        parameter.
    weight : float or sequence of float, optional
        The weight :math:`w`: one number, or one for each layer. Default: a weight for each layer is
        estimated from the picks.
    norm : Loss, optional
        A loss to apply to the weighted residuals in place of half their square. Default:
        :class:`L2`, which gives the formula above. It acts on the magnitude of the whole slope or
        curvature at each node, so that no direction is favoured. With another norm, the cost
        depends on the node spacing.
    reference : Model or array_like, optional
        A model on the same nodes, or values in the parameter's own units. The term then acts on the
        difference from it. Default: the term acts on the parameter itself.
    cell_weights : array_like, optional
        A factor on the weight at each node. 0 frees a node from this term. Default: 1. A difference
        takes the mean weight of its nodes.
    anisotropy : float or sequence of float, optional
        A factor on the derivative along each axis of the grid. ``(3, 1)`` favours features that are
        three times as long along the first axis as along the second. Default: 1.
    edge_weights : array_like or list of array_like, optional
        A factor on the weight of each difference between neighbouring nodes. 0 lets the parameter
        jump there, as at a known fault. Give a list with one array for each axis of the grid,
        shaped like ``np.diff`` along that axis, or None for an axis without weights. A grid with
        one axis needs no list. Default: 1. A curvature takes the least weight of the edges that it
        spans.
    order : {1, 2}, optional
        1, the default, penalizes the slope, so the parameter levels off where no ray reaches. 2
        penalizes the curvature, so a linear trend costs nothing.

    See Also
    --------
    TotalVariation : Allows sharp steps.

    Notes
    -----
    Pass a term to :class:`Problem` as ``regularizer``. Terms add with ``+``, and ``*`` scales a
    weight that has a value.

    Examples
    --------
    The model below fits its one pick exactly, so the objective is the cost of the term.

    >>> import diffrefr as dr
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.01)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [40]), [0] * 5, [[10] * 5], [500, 2000])
    >>> def cost(term, thickness):
    ...     problem = dr.Problem(survey, start, regularizer=term, pick_error=0.001)
    ...     model = dr.LayeredModel(start.grid, start.surface, [thickness], start.velocity)
    ...     return round(float(problem.objective(problem.unknowns(model))), 1)
    >>> step, ramp = [10, 10, 20, 20, 20], [10 * 2 ** (node / 4) for node in range(5)]
    >>> slope = dr.Smoothness("thickness", weight=1000.0)
    >>> cost(slope, step), cost(slope, ramp)
    (24.0, 6.0)
    >>> cost(dr.Smoothness("thickness", weight=1000.0, order=2), ramp)
    0.0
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
            # A mixed derivative counts twice, which keeps the cost the same in every direction.
            part = self.derivative(values, axes, parameter) * jnp.sqrt(len(set(axes)) * cell)
            if self.cell_weights is not None:
                part *= root(_across(lambda a, b: (a + b) / 2, self.cell_weights, axes))
            parts.append(part)
        return parts

    def cost(self, parts: list[Array], trial: TrialModel, how: Weighing) -> tuple[Any, list[Array]]:
        """Apply the norm to the magnitude of the whole slope or curvature, to stay isotropic."""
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
    """Combine each pair of neighbours with ``join``, along each of ``axes`` in turn."""
    for axis in axes:
        values = join(jnp.delete(values, -1, axis), jnp.delete(values, 0, axis))
    return values


def _less(axes: Sequence[int], one: int) -> list[int]:
    rest = list(axes)
    rest.remove(one)
    return rest
