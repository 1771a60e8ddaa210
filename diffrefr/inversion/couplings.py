"""Terms that couple the models of repeated surveys, or the models of P and S waves."""

from itertools import combinations, pairwise

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from diffrefr.inversion.arrays import flatten
from diffrefr.inversion.losses import Cauchy
from diffrefr.inversion.regularizers import Penalty, Regularizer, Sum
from diffrefr.models.base import Model, Parameter
from diffrefr.models.joint import JointModel

_FLOOR = 1e-9  # of a positive parameter, under a logarithm


class _OfPair(eqx.Module):
    first: str = eqx.field(static=True)
    second: str = eqx.field(static=True)
    name: str = eqx.field(static=True)

    def fields(self, model: JointModel) -> tuple[Array, Array, Parameter]:
        """The parameter in each of the two models, in logarithms if it is positive."""
        one, two = (model[m].earth.parameters()[self.name] for m in (self.first, self.second))
        a, b = (jnp.log(p.values + _FLOOR) if p.positive else p.values for p in (one, two))
        return a, b, one


class Change(_OfPair):
    def __call__(self, model: JointModel) -> Array:
        first, second, _ = self.fields(model)
        return (second - first).ravel()


class SlopeOfChange(_OfPair):
    """The difference in the change between neighbouring nodes, along every axis of the grid."""

    def __call__(self, model: JointModel) -> Array:
        first, second, parameter = self.fields(model)
        return flatten([jnp.diff(second - first, axis=a) for a in _axes(parameter)])


class CrossGradient(_OfPair):
    """The cross product of two models' gradients at cell centres (Gallardo and Meju, 2003). It is
    zero where the gradients are parallel or antiparallel, or where one model is uniform."""

    def __call__(self, model: JointModel) -> Array:
        first, second, parameter = self.fields(model)
        axes = _axes(parameter)
        one, two = ([_in_cells(f, a, axes) for a in axes] for f in (first, second))
        pairs = combinations(range(len(axes)), 2)
        return flatten([one[a] * two[b] - one[b] * two[a] for a, b in pairs])


def of_repeats(members: list[str], earth: Model) -> Penalty:
    """Build the time-lapse coupling. It expects most of the ground not to change between successive
    surveys, and the rest to change in patches. Its weights are estimated from the picks."""
    terms = []
    for before, after in pairwise(members):
        for name, parameter in earth.parameters().items():
            kinds = {"change": Change} | ({"slope": SlopeOfChange} if parameter.spacing else {})
            terms += [
                Regularizer(
                    kind(before, after, name), weight=None, norm=Cauchy(), name=f"{what} of {name}"
                )
                for what, kind in kinds.items()
            ]
    return Sum(tuple(terms))


def of_structure(first: str, second: str, name: str) -> Penalty:
    return Regularizer(CrossGradient(first, second, name), weight=None, name="cross-gradient")


def _axes(parameter: Parameter) -> range:
    return range(-len(parameter.spacing), 0)


def _in_cells(values: Array, along: int, axes: range) -> Array:
    for axis in axes:
        ahead = jnp.diff(values, axis=axis)
        values = ahead if axis == along else jnp.delete(values, -1, axis) + ahead / 2
    return values
