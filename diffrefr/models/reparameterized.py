"""A model whose parameters are made by an equinox module, such as a neural field."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.models.base import Model, Parameter, array_parameters, with_arrays
from diffrefr.models.jacobian import Jacobian, PerPick, ProbedJacobian, Values
from diffrefr.models.wrapper import Wrapper
from diffrefr.survey import Points, Survey


class Reparameterized(Wrapper):
    """A model in which an equinox module, such as a neural network, computes some parameters.

    An inversion then solves for the module's arrays instead of those parameters. Use it to describe
    a model by a few coefficients, or by a neural field. It has the methods of `Model`.

    Parameters
    ----------
    inner : Model
        The model to wrap. Parameters that the module does not compute remain unknowns.
    module : equinox.Module
        Called with the starting model ``inner``, it returns a dict of new values by parameter name,
        in their original shapes. Each of its floating-point arrays becomes an unknown, named
        ``module.`` followed by the path to the array.

    Attributes
    ----------
    earth : Model
        The model with the module's values in it, and without time terms.

    Examples
    --------
    Replace all the thicknesses by one unknown factor on them:

    >>> import diffrefr as dr
    >>> import equinox as eqx
    >>> import jax
    >>> class Stretch(eqx.Module):
    ...     factor: jax.Array
    ...
    ...     def __call__(self, model):
    ...         return {"thickness": self.factor * model.earth.thickness}
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
    >>> stretched = dr.Reparameterized(model, Stretch(jax.numpy.array(1.5)))
    >>> list(stretched.values())
    ['velocity', 'module.factor']
    >>> stretched.earth.thickness.tolist()
    [[15.0, 15.0]]
    """

    inner: Model
    module: Any
    made: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, inner: Model, module: Callable[[Model], Values]) -> None:
        made, own = eqx.filter_eval_shape(module, inner), inner.values()
        if not isinstance(made, dict) or not made:
            raise InputError("the module must return a dict of values by parameter name")
        for name, values in made.items():
            if name not in own:
                raise InputError(f"the module makes '{name}', but the model has {', '.join(own)}")
            if values.shape != own[name].shape:
                raise InputError(f"the module makes '{name}' {values.shape}, not {own[name].shape}")
        self.inner, self.module, self.made = inner, module, tuple(made)

    @property
    def produced(self) -> Model:
        """``inner`` with the module's values in it."""
        return self.inner.with_values(self.module(self.inner))

    @property
    def wrapped(self) -> Model:
        return self.produced

    def contains(self, points: Points) -> Array:
        return self.inner.contains(points)  # without running the module

    def parameters(self) -> dict[str, Parameter]:
        kept = {name: p for name, p in self.inner.parameters().items() if name not in self.made}
        return kept | array_parameters({"module": self.module})

    def with_values(self, values: Values) -> Self:
        module = with_arrays({"module": self.module}, values)["module"]
        inner = self.inner.with_values({n: v for n, v in values.items() if n not in self.made})
        return eqx.tree_at(lambda m: (m.inner, m.module), self, (inner, module))

    def traveltimes(self, survey: Survey) -> PerPick:
        return self.produced.traveltimes(survey)

    def linearize(self, survey: Survey) -> tuple[PerPick, Jacobian]:
        values = self.values()
        produced, push = jax.linearize(lambda v: self.with_values(v).produced.values(), values)
        times, jacobian = self.inner.with_values(produced).linearize(survey)
        return times, ChainedJacobian(values, jacobian, push)

    def safe_shares(self, values: Values) -> Values | None:
        """The module's arrays affect all that it computes, so they get the smallest of its
        shares."""
        shares = self.produced.safe_shares(self.with_values(values).produced.values())
        if shares is None:
            return None
        own = {name: share for name, share in shares.items() if name not in self.made}
        if len(own) == len(shares):
            return own
        least = jnp.array([shares[name].min() for name in self.made if name in shares]).min()
        arrays = array_parameters({"module": self.module})
        return own | {name: jnp.full(p.values.shape, least) for name, p in arrays.items()}

    def station_delays(self, survey: Survey) -> tuple[Array, Array]:
        return self.produced.station_delays(survey)


class ChainedJacobian(ProbedJacobian):
    """The inner model's own Jacobian, times the derivative of its values."""

    outer: Jacobian
    push: Callable[[Values], Values]

    @property
    def picks(self) -> int:
        return self.outer.picks

    @property
    def effort(self) -> int | None:
        return self.outer.effort

    def matvec(self, change: Values) -> PerPick:
        return self.outer.matvec(self.push({name: change[name] for name in self.like}))

    def rmatvec(self, residual: PerPick) -> Values:
        return jax.linear_transpose(self.push, self.like)(self.outer.rmatvec(residual))[0]

    def select(self, picks: Array) -> Jacobian:
        return ChainedJacobian(self.like, self.outer.select(picks), self.push)
