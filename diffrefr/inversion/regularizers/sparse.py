"""Edge-preserving regularizers. Each costs weight · ∫ φ(|slope|), for its own function φ.

Like the robust losses, they are minimized by iteratively reweighted least squares.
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
        """Return φ, given the square of its argument."""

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
    r"""A regularization term on the magnitude of the slope, which allows sharp steps.

    Use it where you expect faults or channel edges. A step costs about as much as a ramp of the
    same height, so it is not smeared out (Rudin, Osher and Fatemi, 1992). The cost of each layer is

    .. math:: R = w \int \left(\sqrt{|\nabla m|^2 + \epsilon^2} - \epsilon\right) dx

    Here :math:`m` is the parameter, or its natural logarithm if it is positive, as thicknesses and
    velocities are. The integral runs over the grid, in metres.

    Parameters
    ----------
    parameter : str, optional
        The name of a parameter that lies on a grid, such as ``"thickness"``. Default: every such
        parameter.
    weight : float or sequence of float, optional
        The weight :math:`w`: one number, or one for each layer. Default: a weight for each layer is
        estimated from the picks.
    norm : Loss, optional
        Leave this at its default. The term defines its own norm, and refuses another.
    reference : Model or array_like, optional
        A model on the same nodes, or values in the parameter's own units. The term then acts on the
        difference from it. Default: the term acts on the parameter itself.
    cell_weights : array_like, optional
        A factor on the weight at each node. 0 frees a node from this term. Default: 1.
    anisotropy : float or sequence of float, optional
        A factor on the derivative along each axis of the grid. ``(3, 1)`` favours features that are
        three times as long along the first axis as along the second. Default: 1.
    edge_weights : array_like or list of array_like, optional
        A factor on the weight of each difference between neighbouring nodes. 0 lets the parameter
        jump there, as at a known fault. Give a list with one array for each axis of the grid,
        shaped like ``np.diff`` along that axis, or None for an axis without weights. A grid with
        one axis needs no list. Default: 1.
    threshold : float, optional
        The slope :math:`\epsilon`, per metre, below which the cost is rounded to a quadratic.
        Default: a change of 10% over the length of the grid.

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
    >>> term = dr.TotalVariation("thickness", weight=10.0, threshold=1e-5)
    >>> cost(term, step), cost(term, ramp)  # both 10 * ln(2)
    (6.9, 6.9)
    """

    default_threshold: ClassVar[float] = 0.1

    def density(self, square: Any, threshold: Any) -> Any:
        return square / ((square + threshold**2) ** 0.5 + threshold)


class Sparse(_Focusing):
    r"""A regularization term on the Lp norm of the slope, or of the change in a parameter.

    Use it for a few steps between level blocks. The smaller :math:`p` is, the fewer and sharper the
    features. With ``order=1``, the cost of each layer is

    .. math::

        R = \frac{w}{p} \int \left((|\nabla m|^2 + \epsilon^2)^{p/2} - \epsilon^p\right) dx

    Here :math:`m` is the parameter, or its natural logarithm if it is positive, as thicknesses and
    velocities are. With ``order=0``, the change from the reference or starting model takes the
    place of the slope, and a mean over the nodes takes the place of the integral.

    For :math:`p` below 1 the cost is not convex. The inversion then starts with a threshold nine
    times as large, and lowers it in stages.

    Parameters
    ----------
    parameter : str, optional
        The name of a parameter that lies on a grid, such as ``"thickness"``. Default: every such
        parameter. With ``order=0``, it need not lie on a grid, and the default is every parameter
        except the time terms.
    weight : float or sequence of float, optional
        The weight :math:`w`: one number, or one for each layer. Default: a weight for each layer is
        estimated from the picks.
    norm : Loss, optional
        Leave this at its default. The term defines its own norm, and refuses another.
    reference : Model or array_like, optional
        A model on the same nodes, or values in the parameter's own units. The term then acts on the
        difference from it. Default: none for ``order=1``, and the starting model for ``order=0``.
    cell_weights : array_like, optional
        A factor on the weight at each node. 0 frees a node from this term. Default: 1.
    anisotropy : float or sequence of float, optional
        A factor on the derivative along each axis of the grid. ``(3, 1)`` favours features that are
        three times as long along the first axis as along the second. Default: 1.
    edge_weights : array_like or list of array_like, optional
        A factor on the weight of each difference between neighbouring nodes. 0 lets the parameter
        jump there, as at a known fault. Give a list with one array for each axis of the grid,
        shaped like ``np.diff`` along that axis, or None for an axis without weights. A grid with
        one axis needs no list. Default: 1. It needs ``order=1``.
    threshold : float, optional
        The slope per metre or the change, :math:`\epsilon`, below which the cost is rounded to a
        quadratic. Default: a change of 10%, which for a slope is spread over the length of the
        grid.
    p : float, optional
        The exponent, above 0 and at most 2. Default: 0.5.
    order : {0, 1}, optional
        1, the default, penalizes the slope. 0 penalizes the change.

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
    >>> term = dr.Sparse("thickness", p=0.5, weight=1.0, threshold=1e-8)
    >>> cost(term, step), cost(term, ramp)  # one step is cheaper than a ramp
    (5.3, 10.5)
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
    r"""A regularization term on the length, area or volume over which a parameter changes.

    Use it for a few steps between level blocks. A step costs about the same whatever its height
    (Portniaguine and Zhdanov, 1999). The cost of each layer is

    .. math:: R = w \int \frac{|\nabla m|^2}{|\nabla m|^2 + \epsilon^2} \, dx

    Here :math:`m` is the parameter, or its natural logarithm if it is positive, as thicknesses and
    velocities are. The cost is not convex, so the inversion starts with a threshold nine times as
    large, and lowers it in stages. Check an estimated weight with a sweep, as by
    :func:`choose_weight`.

    Parameters
    ----------
    parameter : str, optional
        The name of a parameter that lies on a grid, such as ``"thickness"``. Default: every such
        parameter.
    weight : float or sequence of float, optional
        The weight :math:`w`: one number, or one for each layer. Default: a weight for each layer is
        estimated from the picks.
    norm : Loss, optional
        Leave this at its default. The term defines its own norm, and refuses another.
    reference : Model or array_like, optional
        A model on the same nodes, or values in the parameter's own units. The term then acts on the
        difference from it. Default: the term acts on the parameter itself.
    cell_weights : array_like, optional
        A factor on the weight at each node. 0 frees a node from this term. Default: 1.
    anisotropy : float or sequence of float, optional
        A factor on the derivative along each axis of the grid. ``(3, 1)`` favours features that are
        three times as long along the first axis as along the second. Default: 1.
    edge_weights : array_like or list of array_like, optional
        A factor on the weight of each difference between neighbouring nodes. 0 lets the parameter
        jump there, as at a known fault. Give a list with one array for each axis of the grid,
        shaped like ``np.diff`` along that axis, or None for an axis without weights. A grid with
        one axis needs no list. Default: 1.
    threshold : float, optional
        The slope :math:`\epsilon`, per metre, above which a change counts as an edge. Default: a
        factor of e over the length of the grid.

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
    >>> term = dr.MinimumGradientSupport("thickness", weight=1.0, threshold=1e-4)
    >>> cost(term, step), cost(term, ramp)  # the metres over which the thickness changes
    (10.0, 40.0)
    """

    default_threshold: ClassVar[float] = 1.0

    @property
    def graduated(self) -> bool:
        return True

    def density(self, square: Any, threshold: Any) -> Any:
        return square / (square + threshold**2)
