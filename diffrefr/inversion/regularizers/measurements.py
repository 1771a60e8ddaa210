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
    """The model's vertical time from each buried shot to the surface, less the measured one, s."""

    swept: ClassVar[bool] = False

    sources: Stations

    def residuals(self, trial: TrialModel) -> list[Array]:
        sources = self.sources
        time = trial.model.vertical_time(sources.ground, jnp.asarray(sources.points.z))
        return [jnp.where(sources.has_uphole, time - sources.uphole_time, 0.0)]


class Boreholes(Term):
    """Depths at which holes met a refractor.

    Attributes:
        collars: The top of each hole.
        depths: Beneath the collars, m.
        refractor: Counted from 1 at the top.
        errors: Of the depths, m: one for all, or one a hole.

    Example:
        >>> dr.Boreholes(dr.Points.at([10, 26], 0, [2909.5, 2910.1]), [2.1, 2.2], errors=0.1)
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
