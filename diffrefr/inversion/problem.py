"""The problem contract: what is minimized, and over which unknowns."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from diffrefr.errors import InputError
from diffrefr.inversion.defaults import complete_terms, named_parameter
from diffrefr.inversion.linearized import Linearized, Unknowns, flatten, unflatten
from diffrefr.inversion.losses import Cauchy, Loss
from diffrefr.inversion.regularizers import Penalty, Term, Trial
from diffrefr.models.base import Model
from diffrefr.models.jacobian import Values
from diffrefr.survey import Survey

_LOG_FLOOR = 1e-3  # what regularizers see of a positive parameter that starts at zero


class Problem(eqx.Module):
    """Minimize Σ data weight · loss(residual / pick error) + the regularizer.

    Args:
        survey: The picks.
        start: The starting model.
        loss: Of the picks' residuals. Default: :class:`Cauchy`.
        regularizer: Default: smoothness on every gridded parameter, with weights that the picks
            choose, weak damping, and the upholes. Time terms are damped unless a term names them.
        data_weights: One a pick. 0 leaves it out, and 2 counts it twice.
        model_weights: By parameter name: one number, one a layer, or one a value. Damping and
            smoothness see each change divided by its weight, so 2 frees a value and 0 holds it.
        fixed: Names of parameters to hold, or a mask for each, shaped like a model weight.
        pick_error: The error of a typical pick, s. Default: estimated from the residuals. A
            survey's own errors only say which picks are better than others.
    """

    survey: Survey
    start: Model
    loss: Loss
    terms: tuple[Term, ...]
    data_weights: Float[Array, " picks"]
    model_weights: Values
    relative_errors: Float[Array, " picks"]
    pick_error: Float[Array, ""] | None

    def __init__(
        self,
        survey: Survey,
        start: Model,
        *,
        loss: Loss | None = None,
        regularizer: Penalty | None = None,
        data_weights: ArrayLike | None = None,
        model_weights: Mapping[str, Any] | None = None,
        fixed: Collection[str] | Mapping[str, Any] = (),
        pick_error: float | None = None,
    ) -> None:
        if loss is not None and not isinstance(loss, Loss):
            raise InputError("loss must be one such as dr.L2(), dr.Huber() or dr.Cauchy()")
        if pick_error is not None and not 0 < pick_error < math.inf:
            raise InputError(f"the pick error must be positive, not {pick_error}")
        weights = _weights(1.0 if data_weights is None else data_weights, (len(survey),), "data")
        if not weights.any():
            raise InputError("every pick has a data weight of zero")
        errors = np.ones(len(survey)) if survey.errors is None else survey.errors

        self.loss = loss or Cauchy()
        self.terms = _on_device(complete_terms(regularizer, start, survey))
        self.survey, self.start = _on_device((survey, start))
        self.data_weights, self.relative_errors = _on_device((weights, errors / np.median(errors)))
        self.model_weights = _on_device(_model_weights(start, model_weights or {}, fixed))
        self.pick_error = None if pick_error is None else _on_device(np.asarray(float(pick_error)))

    @property
    def size(self) -> int:
        """How many unknowns there are, held ones included."""
        return sum(weights.size for weights in self.model_weights.values())

    def model(self, unknowns: Unknowns) -> Model:
        """The model at a vector of unknowns. Zeros give the start."""
        return self._trial(unknowns).model

    def linearize(self, unknowns: Unknowns) -> Linearized:
        """The objective, and the weighted least-squares problem that shares its gradient."""
        if self.pick_error is None or any(term.weight is None for term in self.terms):
            raise InputError("the problem's pick error or weights are not chosen yet")
        model = self.model(unknowns)
        times, jacobian = model.linearize(self.survey)
        errors = self.pick_error * self.relative_errors
        misfit = (times - self.survey.times) / errors
        weights = self.data_weights * self.loss.weight(misfit)

        parts, regularize = jax.linearize(self._penalty_residuals, unknowns)
        norms = [term.norm for term, part in zip(self.terms, parts, strict=True) for _ in part]
        penalties = list(zip(norms, jax.tree.leaves(parts), strict=True))
        objective = jnp.sum(self.data_weights * self.loss(misfit))
        objective += sum(norm(part).sum() for norm, part in penalties)
        roots = [jnp.sqrt(weights), *(jnp.sqrt(norm.weight(part)) for norm, part in penalties)]

        chain = {
            name: self.model_weights[name] * p.scale * (p.values if p.positive else 1.0)
            for name, p in model.parameters().items()
        }
        return Linearized(
            unknowns=unknowns,
            model=model,
            times=times,
            objective=objective,
            residual=flatten([misfit, parts]) * flatten(roots),
            row_weights=flatten([roots[0] / errors, roots[1:]]),
            jacobian=jacobian,
            chain=chain,
            regularize=regularize,
        )

    def _trial(self, unknowns: Unknowns) -> Trial:
        steps = unflatten(unknowns, self.model_weights)
        values, start, change = {}, {}, {}
        for name, p in self.start.parameters().items():
            weight = self.model_weights[name]
            change[name] = jnp.where(weight > 0, p.scale * steps[name], 0.0)
            move = weight * change[name]
            values[name] = p.values * jnp.exp(move) if p.positive else p.values + move
            if p.positive:
                start[name] = jnp.log(jnp.where(p.values > 0, p.values, _LOG_FLOOR))
            else:
                start[name] = p.values
        return Trial(self.start.with_values(values), start, change)

    def _penalty_residuals(self, unknowns: Unknowns) -> list[list[Array]]:
        trial = self._trial(unknowns)
        weighted = []
        for term in self.terms:
            root = jnp.sqrt(jnp.asarray(term.weight))
            parts = term.residuals(trial)
            weighted.append([part * _from_first_axis(root, part.ndim) for part in parts])
        return weighted


def _from_first_axis(values: Any, ndim: int) -> Any:
    """``values``, shaped so that its axes broadcast against the first axes of an array."""
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))


def _on_device(tree: Any) -> Any:
    return jax.tree.map(lambda a: jax.device_put(a) if isinstance(a, np.ndarray) else a, tree)


def _weights(values: Any, shape: tuple[int, ...], kind: str) -> np.ndarray:
    weights = np.asarray(values, float)
    try:
        weights = np.broadcast_to(_from_first_axis(weights, len(shape)), shape)
    except ValueError:
        raise InputError(f"{kind} weights of shape {np.shape(values)} do not fit {shape}") from None
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"{kind} weights must be finite, and zero or more")
    return weights


def _model_weights(
    model: Model, weights: Mapping[str, Any], fixed: Collection[str] | Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """A weight for every value of every parameter; 0 for those that are held."""
    parameters = model.parameters()
    if not isinstance(fixed, Mapping):
        fixed = dict.fromkeys([fixed] if isinstance(fixed, str) else fixed, True)
    for name in (*weights, *fixed):
        named_parameter(parameters, name)
    return {
        name: _weights(weights.get(name, 1.0), p.values.shape, f"'{name}'")
        * (_weights(fixed.get(name, False), p.values.shape, f"'{name}'") == 0)
        for name, p in parameters.items()
    }
