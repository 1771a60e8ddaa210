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
    """Wraps a function as a pytree with no leaves, so that ``jax.jit`` accepts its problem."""

    function: Callable[[Model], Array] = eqx.field(static=True)

    def __call__(self, model: Model) -> Array:
        return self.function(model)


def _as_pytree(function: Any) -> Any:
    if not callable(function):
        raise InputError("dr.Regularizer needs a function from the model to an array")
    is_leaf = jax.tree_util.all_leaves([function])
    return PlainFunction(function) if is_leaf else function


class Regularizer(Term):
    r"""A regularization term defined by your own function of the model.

    The function :math:`f` returns an array that should be small. The cost is

    .. math:: R = \sum_i \rho\left(\sqrt{w_i} \, f_i\right)

    where :math:`\rho` is the norm. The weight is therefore one over the square of the size that you
    expect of :math:`f`. The term replaces the default terms of each parameter that the function
    uses. To keep them, add it to :func:`default_regularizer`. :doc:`/guides/extending` has a worked
    example.

    Parameters
    ----------
    function : callable
        Takes a model and returns an array. Write it in ``jax.numpy``, so that it can be
        differentiated.
    weight : float, array_like or None, optional
        One number, or an array that matches the leading axes of the function's result. With None,
        one number is estimated from the picks. Default: 1.
    norm : Loss, optional
        The norm :math:`\rho`. Default: :class:`L2`, which is half the square.
    name : str, optional
        A label for the term, which appears as ``"Regularizer(name)"`` in ``problem.weights`` and in
        a result's history.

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
    >>> def excess(model):  # the thickness beyond 12 m
    ...     return (model.earth.thickness - 12).clip(min=0)
    >>> term = dr.Regularizer(excess, weight=0.5**-2, name="excess")
    >>> cost(term, [10, 11, 14, 11, 10])  # (2 m / 0.5 m) ** 2 / 2
    8.0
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
