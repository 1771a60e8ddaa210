"""The space that solvers search: the map from a vector of unknowns to a model, and its bounds.

An unknown is a change from the starting value, in logarithms for a positive parameter, divided by
the parameter's scale and by its model weight.
"""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from diffrefr.errors import InputError, require
from diffrefr.inversion.arrays import (
    Replaceable,
    Unknowns,
    broadcast_checked,
    check_count,
    checked_weights,
    cosine_transform,
    flatten,
    from_first_axis,
    joined,
    namespace,
    on_device,
    unflatten,
)
from diffrefr.models.base import Model, Parameter
from diffrefr.models.compilation import is_traced, plain
from diffrefr.models.jacobian import Values
from diffrefr.models.joint import JointModel

_ROUNDING = 64  # units in the last place that converting to an unknown and back can lose
# Stands in for zero under a logarithm. It is also the least share of its mean that a linearly
# inverted value may fall to.
_FLOOR = 1e-3


def all_parameters(model: Model) -> dict[str, Parameter]:
    """A model's unknowns, and the parameters of its earth that it derives from them."""
    return model.earth.parameters() | model.parameters()


def named_parameter(parameters: dict[str, Parameter], name: str) -> Parameter:
    if name not in parameters:
        raise InputError(f"the model has no parameter '{name}'; it has {', '.join(parameters)}")
    return parameters[name]


class Parameterization(Replaceable):
    """See :class:`Problem` for the arguments. A held value has a weight of 0."""

    start: Model
    weights: Values
    bounds: dict[str, tuple[Array, Array]]
    linear: tuple[str, ...] = eqx.field(static=True)
    levels: int = eqx.field(static=True)

    def __init__(
        self,
        start: Model,
        weights: Mapping[str, Any] | None,
        fixed: Collection[str] | Mapping[str, Any] | None,
        bounds: Mapping[str, tuple[Any, Any]] | None,
        linear: Collection[str],
        levels: int,
    ) -> None:
        parameters = start.parameters()
        if not isinstance(fixed, Mapping):
            fixed = dict.fromkeys(_names(() if fixed is None else fixed), True)
        weights, bounds = ({} if given is None else given for given in (weights, bounds))
        require(weights, Mapping, "a dict of model weights by parameter name")
        require(bounds, Mapping, "a dict of bounds by parameter name")
        for name in (*weights, *fixed, *bounds, *_names(linear)):
            named_parameter(parameters, name)
        check_count(levels, "coarse_to_fine")
        if levels > 1 and not any(p.spacing for p in parameters.values()):
            raise InputError("coarse_to_fine needs a parameter that lies on a grid")

        self.start, self.levels = on_device(start), levels
        self.linear = tuple(sorted(n for n in _names(linear) if parameters[n].positive))
        free = {
            name: checked_weights(weights.get(name, 1.0), p.values.shape, f"'{name}'")
            * _not_fixed(name, fixed.get(name, False), p)
            for name, p in parameters.items()
        }
        limits = {n: _checked_bounds(n, pair, parameters[n], free[n]) for n, pair in bounds.items()}
        for name, p in parameters.items():
            if p.multiplies in free and name not in (*fixed, *bounds):
                low, high = limits.get(p.multiplies, (0.0, np.inf))
                loose = (free[p.multiplies] > 0) & (low <= 0) & (high == np.inf)
                free[name] = free[name] * from_first_axis(loose, p.values.ndim)
        self.weights, self.bounds = on_device((free, limits))

    @property
    def size(self) -> int:
        return sum(weights.size for weights in self.weights.values())

    @property
    def bounded(self) -> bool:
        return bool(self.bounds or self.linear)

    def of(self, member: str) -> Self:
        """Return the parameterization of one member of a joint problem."""
        assert isinstance(self.start, JointModel)
        own = partial(self.start.naming.own, member)
        return self.with_fields(
            start=self.start[member],
            weights=own(self.weights),
            bounds=own(self.bounds),
            linear=tuple(own(dict.fromkeys(self.linear))),
        )

    def trial(self, unknowns: Unknowns) -> "TrialModel":
        values, change = self._values(unknowns)
        return TrialModel(self.start.with_values(values), self, change)

    def _values(self, unknowns: Unknowns) -> tuple[Values, Values]:
        """Return the model's values, and their changes as regularizers see them."""
        steps = unflatten(unknowns, self.weights)
        values, change = {}, {}
        for name, p in self.start.parameters().items():
            weight = self.weights[name]
            change[name] = jnp.where(weight > 0, p.scale * steps[name], 0.0)
            move = weight * change[name]
            if self._logarithmic(name, p):
                value = p.values * jnp.exp(move)
            else:
                value = p.values + self._unit(name, p) * move
            values[name] = _within(value, *self.bounds[name], p) if name in self.bounds else value
        return values, change

    def unknowns_of(self, model: Model) -> Unknowns:
        """The unknowns that come nearest to a model on the same nodes."""
        given, moves = model.parameters(), {}
        for name, p in self.start.parameters().items():
            values = named_parameter(given, name).values
            if values.shape != p.values.shape:
                raise InputError(f"'{name}' has the shape {values.shape}, not {p.values.shape}")
            move = self.coordinate(name, values) - self.coordinate(name, p.values)
            xp, step = namespace(move, self.weights), p.scale * plain(self.weights[name])
            moves[name] = xp.where(step > 0, move / xp.where(step > 0, step, 1.0), 0.0)
        return flatten(moves) if is_traced(moves) else jax.device_put(joined(moves))

    def slopes(self, unknowns: Unknowns) -> Values:
        """The derivative of each of the model's values by its unknown."""
        return jax.jvp(self._values, (unknowns,), (jnp.ones_like(unknowns),))[1][0]

    def coordinate(self, name: str, values: Any) -> Array:
        """Return values as regularizers see them: a positive parameter's logarithm, or for one that
        is inverted linearly, its ratio to the layer's mean."""
        p, xp, values = all_parameters(self.start)[name], namespace(values), plain(values)
        if self._logarithmic(name, p):
            return xp.log(xp.where(values > 0, values, _FLOOR))
        return values / self._unit(name, p)

    def limits(self) -> tuple[Unknowns, Unknowns]:
        """The bounds, in unknowns."""
        lows: Values = {}
        highs: Values = {}
        for name, p in self.start.parameters().items():
            low, high = self.bounds.get(name, (-jnp.inf, jnp.inf))
            if name in self.linear:
                low = jnp.maximum(low, jnp.minimum(_FLOOR * self._unit(name, p), p.values))
            free = self.weights[name] > 0
            step = p.scale * jnp.where(free, self.weights[name], 1.0)
            for side, limit, unlimited in ((lows, low, -jnp.inf), (highs, high, jnp.inf)):
                move = self.coordinate(name, limit) - self.coordinate(name, p.values)
                real = free & jnp.isfinite(limit)
                if self._logarithmic(name, p):
                    real &= limit > 0
                side[name] = jnp.where(real, move / step, unlimited)
        return flatten(lows), flatten(highs)

    def free(self, unknowns: Unknowns, gradient: Unknowns) -> Array:
        """Which unknowns are not pressed against a bound."""
        low, high = self.limits()
        near = 4 * jnp.finfo(unknowns.dtype).eps * (1 + jnp.abs(unknowns))
        pressed_down = (unknowns <= low + near) & (gradient > 0)
        return ~(pressed_down | (unknowns >= high - near) & (gradient < 0))

    def coarsened(self, vector: Unknowns, level: Any) -> Unknowns:
        """The part of a vector that grids with 2 ** level times the node spacing could hold."""
        if self.levels == 1:
            return vector
        parts = unflatten(vector, self.weights)
        coarseness = 2 ** jnp.minimum(level, self.levels - 1)
        for name, p in self.start.parameters().items():
            shape = p.grid_shape
            modes = cosine_transform(parts[name], shape)
            for axis, count in enumerate(shape):
                kept = jnp.arange(count) * coarseness < count
                modes *= from_first_axis(kept, len(shape) - axis)
            parts[name] = cosine_transform(modes, shape, back=True)
        return jnp.where(level > 0, flatten(parts), vector)

    def feasible(self, unknowns: Unknowns, level: Any, last: Unknowns) -> Unknowns:
        """Project a point onto the level's coarse grid and the bounds. If that model would be
        invalid, go only part of the way to it from the ``last`` point."""
        unknowns = self.coarsened(unknowns, level)
        unknowns = jnp.clip(unknowns, *self.limits()) if self.bounded else unknowns
        shares = self.trial(last).model.safe_shares(self.trial(unknowns).model.values())
        if shares is None:
            return unknowns
        share = flatten({n: shares.get(n, jnp.ones_like(w)) for n, w in self.weights.items()})
        return jnp.where(share == 1, unknowns, last + share * (unknowns - last))

    def _logarithmic(self, name: str, parameter: Parameter) -> bool:
        return parameter.positive and name not in self.linear

    def _unit(self, name: str, parameter: Parameter) -> Array | float:
        """Return the unit of a linear change: the mean over a layer's nodes."""
        if name not in self.linear:
            return 1.0
        mean = parameter.values.mean(tuple(range(-len(parameter.spacing), 0)), keepdims=True)
        return jnp.where(mean > 0, mean, 1.0)


class TrialModel(NamedTuple):
    """A model as regularizers see it."""

    model: Model
    space: Parameterization
    changes: Values  # of the unknown parameters from the start, divided by the model weights

    def of(self, member: str | None) -> "TrialModel":
        """Return the trial model of one member of a joint problem."""
        if member is None:
            return self
        assert isinstance(self.model, JointModel)
        changes = self.model.naming.own(member, self.changes)
        return TrialModel(self.model[member], self.space.of(member), changes)

    def parameter(self, name: str) -> Parameter:
        return all_parameters(self.model)[name]

    def values(self, name: str) -> Array:
        """A parameter's start, plus its change."""
        return self._start(name) + self.change(name)

    def change(self, name: str, reference: Array | None = None) -> Array:
        """How far a parameter is from a reference, or from the start, over its model weights."""
        space = self.space
        if name in self.changes:
            change, weight = self.changes[name], space.weights[name]
        else:
            change = space.coordinate(name, self.parameter(name).values) - self._start(name)
            weight = jnp.ones(())
        if reference is None:
            return change
        apart = self._start(name) - space.coordinate(name, reference)
        return change + apart / jnp.where(weight > 0, weight, 1.0)

    def _start(self, name: str) -> Array:
        return self.space.coordinate(name, all_parameters(self.space.start)[name].values)


def _within(value: Array, low: Array, high: Array, parameter: Parameter) -> Array:
    """Clip to the bounds. A value that is outside only by rounding keeps its derivative."""
    clipped = jnp.clip(value, low, high)
    rounding = _ROUNDING * jnp.finfo(value.dtype).eps * (jnp.abs(value) + jnp.abs(parameter.values))
    at_bound = value - lax.stop_gradient(value) + lax.stop_gradient(clipped)
    return jnp.where(jnp.abs(clipped - value) <= rounding, at_bound, clipped)


def _names(names: Collection[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _not_fixed(name: str, mask: Any, parameter: Parameter) -> Any:
    if namespace(mask).asarray(mask).dtype != bool:
        raise InputError(f"fixed needs True or False for '{name}'; its values come from the start")
    return broadcast_checked(mask, parameter.values.shape, f"the flags that fix '{name}'") == 0


def _checked_bounds(name: str, pair: Any, parameter: Parameter, weights: Array) -> tuple[Any, Any]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"the bounds on '{name}' must be a pair: (lower, upper)")
    low, high = (
        broadcast_checked(
            default if limit is None else limit, weights.shape, f"the bounds on '{name}'"
        )
        for limit, default in zip(pair, (-np.inf, np.inf), strict=True)
    )
    if not is_traced(low, high, parameter, weights):
        if not (low <= high).all():
            raise InputError(f"a lower bound on '{name}' is not below its upper bound")
        if parameter.positive and (high <= 0).any():
            raise InputError(f"'{name}' is positive, so its upper bound must be too")
        values, slack = np.asarray(parameter.values), 1e-6 * np.abs(np.asarray(parameter.values))
        if (((values + slack < low) | (values - slack > high)) & (np.asarray(weights) == 0)).any():
            raise InputError(f"a fixed value of '{name}' lies outside its bounds")
    return low, high
