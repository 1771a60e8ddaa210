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
    r"""A regularization term that treats a parameter as a Matérn random field.

    Use it if you know the correlation length of the ground, or want error bars from a stated
    geostatistical prior. The cost of each layer is

    .. math:: R = \frac{w}{2} (m - m^{\mathrm{ref}})^T C^{-1} (m - m^{\mathrm{ref}})

    Here :math:`m` is the parameter, or its natural logarithm if it is positive, as thicknesses and
    velocities are. The covariance :math:`C` has a mean variance of 1. On a grid with :math:`d` axes
    and correlation lengths :math:`l_j`, its spectrum at wavenumber :math:`k` is

    .. math:: S(k) \propto \left(1 + \frac{1}{2\nu} \sum_j k_j^2 l_j^2\right)^{-(\nu + d/2)}

    The covariance is diagonal in the cosine basis of the grid. This mirrors the field at the edges
    of the grid, and raises its variance within about one correlation length of them.

    Parameters
    ----------
    parameter : str, optional
        The name of a parameter that lies on a grid, such as ``"thickness"``. Default: every such
        parameter.
    weight : float or sequence of float, optional
        The weight :math:`w`: one number, or one for each layer. Default: a weight for each layer is
        estimated from the picks. It is one over the mean variance, so 25 expects a positive
        parameter to vary by about 20%.
    norm : Loss, optional
        A loss to apply to the weighted residuals in place of half their square. Default:
        :class:`L2`, which gives the formula above.
    reference : Model or array_like, optional
        A model on the same nodes, or values in the parameter's own units, from which changes are
        measured. Default: the starting model.
    cell_weights : array_like, optional
        A factor on the weight at each node. 0 frees a node from this term. Default: 1.
    lengths : float or sequence of float, optional
        The correlation length in m, for all axes of the grid or for each. Default: a tenth of the
        length of the grid.
    nu : float, optional
        The smoothness :math:`\nu`. 0.5 gives an exponential covariance, and large values approach a
        Gaussian one. Default: 1.5.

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
    >>> prior = dr.Matern("thickness", weight=25.0, lengths=30.0)
    >>> broad, jagged = [12, 12, 12, 12, 12], [12, 8, 12, 8, 12]
    >>> cost(prior, jagged) > 100 * cost(prior, broad)
    True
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
        # Transform back, so that a norm other than L2 acts on nodes and not on wavenumbers.
        white = cosine_transform(modes * jnp.sqrt(jnp.mean(variance) / variance), shape, back=True)
        return [self.by_cell(white)]
