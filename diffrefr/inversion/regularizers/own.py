"""A term that a user defines by a function of the model."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import broadcast_checked
from diffrefr.inversion.parameterization import TrialModel
from diffrefr.inversion.regularizers.base import Term
from diffrefr.models.base import Model
from diffrefr.survey import Survey


class PlainFunction(eqx.Module):
    """As a pytree with no leaves, so that plain ``jax.jit`` can take a problem that holds it."""

    function: Callable[[Model], Array] = eqx.field(static=True)

    def __call__(self, model: Model) -> Array:
        return self.function(model)


def _as_pytree(function: Any) -> Any:
    if not callable(function):
        raise InputError("dr.Regularizer needs a function from the model to an array")
    is_leaf = jax.tree_util.all_leaves([function])
    return PlainFunction(function) if is_leaf else function


class Regularizer(Term):
    """A term of your own: ``function`` takes the model and returns the array to keep small.

    Attributes:
        weight: One number, or an array that fits the function's from its first axis on. With None,
            the picks choose one number.
        name: Tells it from others in ``problem.weights`` and in the history.

    Example:
        >>> dr.Regularizer(lambda model: model.earth.thickness[0] - 5.0, weight=0.01)
    """

    function: Callable[[Any], Array] = eqx.field(converter=_as_pytree)
    _: KW_ONLY
    name: str | None = eqx.field(static=True, default=None)

    @property
    def subject(self) -> str | None:
        return self.name

    def prepared(self, model: Model, survey: Survey) -> Self:
        if self.weight is None:
            return self
        term = super().prepared(model, survey)
        if np.size(term.weight) > 1:  # type: ignore[arg-type]
            shape = eqx.filter_eval_shape(self.function, model).shape
            broadcast_checked(term.weight, shape, "the regularizer's weights")
        return term

    def residuals(self, trial: TrialModel) -> list[Array]:
        return [jnp.atleast_1d(self.function(trial.model))]

    def restrains(self, model: Model) -> set[str]:
        """The parameters that the function's result is computed from."""
        values = dict(sorted(model.values().items()))
        try:
            traced = jax.make_jaxpr(lambda v: self.function(model.with_values(v)))(values).jaxpr
        except Exception:  # the inversion raises it again, and in a batch for this member alone
            return set(values)
        needed = set(map(id, traced.outvars))
        for step in reversed(traced.eqns):
            if needed.intersection(map(id, step.outvars)):
                needed.update(map(id, step.invars))
        return {n for n, given in zip(values, traced.invars, strict=True) if id(given) in needed}
