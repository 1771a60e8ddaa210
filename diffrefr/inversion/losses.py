"""Losses: what a residual costs, once it is divided by its expected size."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from diffrefr.errors import InputError


class Loss(eqx.Module):
    """An even function, applied to each residual. Near zero it should be r²/2.

    Attributes:
        graduated: Set this in a loss that gives far residuals no pull at all. An inversion then
            begins with the loss widened, so that a poor start cannot trap it.
    """

    graduated: ClassVar[bool] = False

    @abc.abstractmethod
    def __call__(self, residual: Array) -> Array:
        """The cost of each residual."""

    def weight(self, residual: Array) -> Array:
        """loss'(r) / r: the weight that gives a least-squares fit the same gradient."""
        size = jnp.maximum(jnp.abs(residual), 1e-6)
        return jax.jvp(self, (size,), (jnp.ones_like(size),))[1] / size


class Weighing(NamedTuple):
    """How residuals are to be costed.

    Attributes:
        widening: A factor on the width of a graduated loss.
        by_cost: Whether least-squares weights are to give the same cost, or else the same gradient.
    """

    widening: Any = 1.0
    by_cost: bool = False

    def weights(self, cost: Array, square: Array, by_gradient: Array, scale: Any = 1.0) -> Array:
        """Near zero the two kinds are the same. ``scale`` is the square at which they part."""
        if not self.by_cost:
            return by_gradient
        far = square > 1e-6 * scale
        return jnp.where(far, 2 * cost / jnp.where(far, square, 1.0), by_gradient)


def costs(loss: Loss, residual: Array, how: Weighing) -> tuple[Array, Array]:
    """The cost and the weight of each residual."""
    if loss.graduated:
        residual = residual / how.widening
    cost = loss(residual)
    weights = how.weights(cost, residual**2, loss.weight(residual))
    return how.widening**2 * cost if loss.graduated else cost, weights


class L2(Loss):
    """Least squares."""

    def __call__(self, residual: Array) -> Array:
        return residual**2 / 2

    def weight(self, residual: Array) -> Array:
        return jnp.ones_like(residual)


class _Robust(Loss):
    threshold: float

    def __check_init__(self) -> None:
        if isinstance(self.threshold, int | float) and not self.threshold > 0:
            raise InputError(f"a loss needs a positive threshold, not {self.threshold}")


class L1(_Robust):
    """The size of the residual, with the corner rounded over ``threshold``."""

    threshold: float = 0.1

    def __call__(self, residual: Array) -> Array:
        return jnp.sqrt(residual**2 + self.threshold**2) - self.threshold


class Huber(_Robust):
    """Quadratic up to ``threshold`` and linear beyond. The default is 95% efficient."""

    threshold: float = 1.345

    def __call__(self, residual: Array) -> Array:
        size = jnp.abs(residual)
        beyond = self.threshold * (size - self.threshold / 2)
        return jnp.where(size < self.threshold, residual**2 / 2, beyond)


class Cauchy(_Robust):
    """Logarithmic beyond ``threshold``, so that a cycle skip has almost no pull.

    The default is 95% efficient on Gaussian noise.
    """

    threshold: float = 2.385

    def __call__(self, residual: Array) -> Array:
        return self.threshold**2 / 2 * jnp.log1p((residual / self.threshold) ** 2)

    def weight(self, residual: Array) -> Array:
        return 1 / (1 + (residual / self.threshold) ** 2)


class Tukey(_Robust):
    """The biweight: constant beyond ``threshold``. The default is 95% efficient."""

    graduated: ClassVar[bool] = True
    threshold: float = 4.685

    def __call__(self, residual: Array) -> Array:
        share = jnp.minimum((residual / self.threshold) ** 2, 1.0)
        return self.threshold**2 / 2 * share * (1 - share + share**2 / 3)

    def weight(self, residual: Array) -> Array:
        return jnp.maximum(1 - (residual / self.threshold) ** 2, 0.0) ** 2


LOSSES: dict[str, type[Loss]] = {
    "l2": L2,
    "l1": L1,
    "huber": Huber,
    "cauchy": Cauchy,
    "tukey": Tukey,
}
