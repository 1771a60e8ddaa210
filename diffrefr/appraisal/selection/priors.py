"""A prior with scales estimated from the picks, under which models of any family can be ranked."""

import jax.numpy as jnp
from jaxtyping import Array

from diffrefr.inversion.defaults import Anchor, default_regularizer
from diffrefr.inversion.losses import Cauchy
from diffrefr.inversion.parameterization import TrialModel
from diffrefr.inversion.regularizers import Damping, Penalty, Smoothness, Sum, Term, Upholes
from diffrefr.models.base import Model, Parameter
from diffrefr.survey import Survey

LEEWAY = 0.5  # a velocity or a thickness is known to a factor of about 1.6 before the fit
_UNFELT = 1e-6  # the anisotropy along an axis that a term leaves to another
_LEVEL_MEAN = 0.02  # of the logarithm of a factor on the velocity


class LevelMeans(Anchor):
    """Keeps the mean of each level of a volume near its start.

    A factor on the velocity could otherwise undo a unit's gradient where the unit is thin, and
    make it slower with depth, which no first arrival can see.
    """

    def residuals(self, trial: TrialModel) -> list[Array]:
        change = trial.change(self.name, self.reference)
        return [change.mean(axis=tuple(range(1, change.ndim - 1)))]


class Twist(Anchor):
    """Keeps a lateral change of a volume about the same from one level to the next."""

    def residuals(self, trial: TrialModel) -> list[Array]:
        downward = jnp.diff(super().residuals(trial)[0], axis=-1)
        return [jnp.diff(downward, axis=axis) for axis in range(downward.ndim - 1)]


def flexible_prior(start: Model, survey: Survey) -> Penalty:
    """Several terms for each gridded parameter, with a weight for each layer left open.

    Their sum is a Gaussian field whose variance, correlation length, smoothness and anisotropy
    all follow from the weights. Lateral changes have heavy tails, so that a trench or a fault can
    be sharp in ground that is otherwise even.
    """
    terms: list[Term] = []
    for name, parameter in start.earth.parameters().items():
        if parameter.spacing:
            terms += _on_grid(name, parameter, start, survey.dimensions - 1)
        if parameter.positive or parameter.leeway is not None:
            terms.append(Anchor(name, weight=(parameter.leeway or LEEWAY) ** -2))
    measured = [t for t in default_regularizer(start, survey).terms if isinstance(t, Upholes)]
    return Sum((*terms, *measured))


def _on_grid(name: str, parameter: Parameter, start: Model, map_axes: int) -> list[Term]:
    reference = start if parameter.has_trend else None
    vertical = len(parameter.spacing) - map_axes  # 1 for a volume, and 0 for a surface
    sideways = [1.0] * map_axes + [_UNFELT] * vertical
    terms: list[Term] = [
        Smoothness(name, anisotropy=sideways, reference=reference, norm=Cauchy()),
        Smoothness(name, anisotropy=sideways, reference=reference, order=2),
    ]
    if vertical:  # damping would pin a surface to its start, which the picks have already chosen
        terms.append(Damping(name))
        downward = [_UNFELT] * map_axes + [1.0]
        for order in (1, 2) if parameter.has_trend else (1,):
            terms.append(Smoothness(name, anisotropy=downward, reference=reference, order=order))
    if vertical and parameter.has_trend:
        terms.append(Twist(name))
    if vertical and parameter.multiplies:
        terms.append(LevelMeans(name, weight=_LEVEL_MEAN**-2))
    return terms
