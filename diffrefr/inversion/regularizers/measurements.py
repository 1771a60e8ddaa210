"""Terms that tie the model to measurements other than first breaks."""

from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import broadcast_checked
from diffrefr.inversion.parameterization import TrialModel
from diffrefr.inversion.regularizers.base import Term
from diffrefr.models.base import Model
from diffrefr.models.compilation import is_staged
from diffrefr.survey import Points, Stations, Survey


class Upholes(Term):
    """Fits uphole times. The residual is the modelled minus the measured vertical time, in s."""

    swept: ClassVar[bool] = False

    sources: Stations

    def residuals(self, trial: TrialModel) -> list[Array]:
        sources = self.sources
        time = trial.model.vertical_time(sources.ground, jnp.asarray(sources.points.z))
        return [jnp.where(sources.has_uphole, time - sources.uphole_time, 0.0)]


class Boreholes(Term):
    r"""A term that ties a refractor to the depths at which boreholes met it.

    Add it to :func:`default_regularizer`, and pass the sum to :class:`Problem` as ``regularizer``.
    The cost is

    .. math:: R = \frac{w}{2} \sum_i \left(\frac{d_i - d_i^{\mathrm{obs}}}{\sigma_i}\right)^2

    where :math:`d_i` is the depth of the model's refractor beneath collar :math:`i`,
    :math:`d_i^{\mathrm{obs}}` is the logged depth, and :math:`\sigma_i` is its error. Boreholes are
    data, so :meth:`Problem.scaled` does not scale their weight.

    Parameters
    ----------
    collars : Points
        The position and elevation of the top of each hole, from :meth:`Points.at`. They must lie
        inside the model.
    depths : float or array_like
        The depth of the refractor beneath each collar, in m.
    weight : float, optional
        The weight :math:`w`. With the default, 1, the errors alone set the weight of each hole.
    norm : Loss, optional
        A loss to apply to the weighted residuals in place of half their square. Default:
        :class:`L2`, which gives the formula above.
    refractor : int, optional
        The refractor that the holes met, counted from 1 at the top. Default: 1.
    errors : float or array_like, optional
        The standard error of the depths, in m: one for all holes, or one for each. Default: 0.5.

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
    >>> hole = dr.Boreholes(dr.Points.at([20], 0, 0), depths=[12.0], errors=0.5)
    >>> terms = dr.Smoothness(weight=1.0) + hole
    >>> cost(terms, [10] * 5), cost(terms, [12] * 5)  # four errors off, then exact
    (8.0, 0.0)
    """

    swept: ClassVar[bool] = False

    collars: Points
    depths: Any
    _: KW_ONLY
    refractor: int = eqx.field(static=True, default=1)
    errors: Any = 0.5

    def prepared(self, model: Model, survey: Survey) -> Self:
        if not isinstance(self.collars, Points):
            raise InputError("give the collars of boreholes as dr.Points.at(x, y, elevation)")
        depths = broadcast_checked(self.depths, self.collars.z.shape, "borehole depths")
        errors = broadcast_checked(self.errors, self.collars.z.shape, "borehole errors")
        if not is_staged(self, model):
            if not (
                np.isfinite(depths + errors + self.collars.z) & (depths >= 0) & (errors > 0)
            ).all():
                raise InputError("boreholes need depths of zero or more, and positive errors")
            if not (inside := np.asarray(model.contains(self.collars))).all():
                x, y = self.collars.xy[inside.argmin()]
                raise InputError(f"the borehole at x = {x:g}, y = {y:g} lies outside the model")
            try:
                model.base_elevation(self.collars, self.refractor)
            except NotImplementedError as error:
                raise InputError(f"boreholes need refractors, and {error}") from None
        return replace(super().prepared(model, survey), depths=depths, errors=errors)

    def residuals(self, trial: TrialModel) -> list[Array]:
        depths = self.collars.z - trial.model.base_elevation(self.collars, self.refractor)
        return [(depths - self.depths) / self.errors]
