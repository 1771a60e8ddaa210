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
    r"""A regularization term that keeps a parameter near its running mean over some stations.

    Use it to compare with the generalized linear inversion of Hampson and Russell (1984), who
    averaged each model update over a window of stations. This term penalizes what that average
    would remove. Every solver thus gets the same smoothing, and short wavelengths are left to the
    time terms, as in their method. The cost of each layer is

    .. math:: R = \frac{w}{2} \int (m - \bar{m})^2 \, dx

    Here :math:`m` is the parameter, or its natural logarithm if it is positive, as thicknesses and
    velocities are. Its running mean is :math:`\bar{m}`, and the integral runs over the grid, in
    metres.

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
        :class:`L2`, which gives the formula above.
    reference : Model or array_like, optional
        A model on the same nodes, or values in the parameter's own units. The term then acts on the
        difference from it. Default: the term acts on the parameter itself.
    cell_weights : array_like, optional
        A factor on the weight at each node. 0 frees a node from this term. Default: 1.
    stations : float, optional
        The width of the window along each axis, in receiver intervals. Default: 6.
    interval : float, optional
        The receiver interval, in m. Default: the median distance from a receiver to its nearest
        neighbour.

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
    >>> term = dr.StationSmoother("thickness", weight=100.0, stations=4, interval=5.0)
    >>> cost(term, [20, 20, 20, 20, 20])  # a uniform change is free
    0.0
    >>> cost(term, [10, 10, 20, 10, 10]) > 50  # a narrow one is not
    True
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
    """Integrate a node's linear interpolation weight from the node to ``place``, in nodes."""
    place = jnp.clip(place, -1, 1)
    return place - place * jnp.abs(place) / 2


def _receiver_interval(survey: Survey) -> float:
    from scipy.spatial import KDTree  # slow to import

    if is_traced(survey.receivers):
        raise InputError("give StationSmoother an interval, since JAX is tracing the stations")
    xy = np.unique(survey.receivers.xy, axis=0)
    return float(np.median(KDTree(xy).query(xy, k=2)[0][:, 1]))
