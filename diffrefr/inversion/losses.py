"""Losses: what a residual costs, once it is divided by its expected size."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from diffrefr.errors import InputError


class Loss(eqx.Module):
    """An even function, applied to each residual. Near zero it should be r²/2."""

    @abc.abstractmethod
    def __call__(self, residual: Array) -> Array:
        """The cost of each residual."""

    def weight(self, residual: Array) -> Array:
        """loss'(r) / r: the weight that gives a least-squares fit the same gradient."""
        size = jnp.maximum(jnp.abs(residual), 1e-6)
        return jax.jvp(self, (size,), (jnp.ones_like(size),))[1] / size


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


class Huber(_Robust):
    """Quadratic up to ``threshold`` and linear beyond. The default is 95% efficient."""

    threshold: float = 1.345

    def __call__(self, residual: Array) -> Array:
        size = jnp.abs(residual)
        inner = jnp.where(size < self.threshold, size, self.threshold)
        return inner * (size - inner / 2)


class Cauchy(_Robust):
    """Logarithmic beyond ``threshold``, so that a cycle skip has almost no pull.

    The default is 95% efficient on Gaussian noise.
    """

    threshold: float = 2.385

    def __call__(self, residual: Array) -> Array:
        return self.threshold**2 / 2 * jnp.log1p((residual / self.threshold) ** 2)

    def weight(self, residual: Array) -> Array:
        return 1 / (1 + (residual / self.threshold) ** 2)


LOSSES: dict[str, type[Loss]] = {"l2": L2, "huber": Huber, "cauchy": Cauchy}
