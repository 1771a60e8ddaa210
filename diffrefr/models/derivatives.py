"""The derivatives of a stored linearization.

A family finds its times and their Jacobian in one pass, by code that is made for speed and not for
being differentiated again. So the times take their derivative from ``traveltimes``, and the
Jacobian refuses to give one.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.models.base import Model, amended
from diffrefr.models.compilation import is_traced
from diffrefr.models.jacobian import (
    Jacobian,
    MatrixFreeJacobian,
    PerPick,
    SparseJacobian,
    TabledJacobian,
    Values,
)
from diffrefr.survey import Survey

M = TypeVar("M", bound=Model)
_HELD = (
    "a stored Jacobian has no derivative by the model or the stations; for second derivatives, "
    "differentiate dr.traveltimes or problem.objective twice"
)
Linearize = Callable[[M, Survey], tuple[PerPick, Jacobian]]


def stored_linearization(linearize: Linearize[M]) -> Linearize[M]:
    """Decorate a family's :meth:`Model.linearize`, to give its times a derivative."""

    @wraps(linearize)
    def call(model: M, survey: Survey) -> tuple[PerPick, Jacobian]:
        times, jacobian = linearize(*without_derivatives((model, survey)))
        times, place = _with_derivative((model, survey), times)

        def held(part: Jacobian) -> Jacobian:
            if isinstance(part, SparseJacobian | TabledJacobian):
                return amended(part, to_table=_HeldMap(part.to_table, place))
            if isinstance(part, MatrixFreeJacobian):
                return amended(part, push=_HeldMap(part.push, place))
            within = {name: held(a) for name, a in vars(part).items() if isinstance(a, Jacobian)}
            return amended(part, **within)

        return times, held(jacobian)

    return call


def without_derivatives(tree: Any) -> Any:
    """Under ``grad`` alone, that leaves plain arrays, which run as they always do."""
    return jax.tree.map(lambda a: lax.stop_gradient(a) if is_traced(a) else a, tree)


@eqx.filter_custom_jvp
def _with_derivative(inputs: tuple[Model, Survey], times: PerPick) -> tuple[PerPick, Array]:
    """Also a 1 that stands for the model and the survey: it has a derivative if they do."""
    return times, jnp.ones((), times.dtype)


@_with_derivative.def_jvp
def _with_derivative_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    inputs, times = primals
    change = jvp_by_some(lambda given: given[0].traveltimes(given[1]), inputs, tangents[0])
    return _with_derivative(inputs, times), (change, 0 * change[0])


def jvp_by_some(function: Callable[[Any], Array], tree: Any, tangents: Any) -> Array:
    """The JVP with respect to the leaves of a pytree whose tangents are not None."""
    moving, rest = eqx.partition(tree, jax.tree.map(lambda _, d: d is not None, tree, tangents))
    along = jax.tree.unflatten(jax.tree.structure(moving), jax.tree.leaves(tangents))
    return jax.jvp(lambda some: function(eqx.combine(some, rest)), (moving,), (along,))[1]


class _HeldMap(eqx.Module):
    """A linear map that every product with a Jacobian goes through."""

    inner: Callable[[Values], Array]
    place: Array

    def __call__(self, change: Values) -> Array:
        return self.inner(change) * refusing(self.place, why=_HELD)


@eqx.filter_custom_jvp
def refusing(tree: Any, *, why: str) -> Array:
    """Return a 1 that raises an error if it is differentiated by any array in ``tree``."""
    return jnp.ones((), jnp.int8)


@refusing.def_jvp
def _refusing_jvp(*_: Any, why: str) -> Any:
    raise InputError(why)
