"""What a solver sees: the objective at one point, and a linear least-squares problem there."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from diffrefr.models.base import Model
from diffrefr.models.jacobian import Jacobian, Values, probes

Unknowns = Float[Array, " unknowns"]
Rows = Float[Array, " rows"]


def flatten(tree: Any) -> Array:
    """Every array of a pytree, end to end."""
    return jnp.concatenate([jnp.zeros(0), *(leaf.ravel() for leaf in jax.tree.leaves(tree))])


def unflatten(vector: Any, like: Any) -> Any:
    """Undo :func:`flatten`, for a JAX or NumPy vector."""
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([0] + [math.prod(leaf.shape) for leaf in leaves])
    parts = (vector[a:b].reshape(x.shape) for a, b, x in zip(ends, ends[1:], leaves, strict=False))
    return jax.tree.unflatten(structure, parts)


class Linearized(eqx.Module):
    """Near ``unknowns``, the objective changes with a step as ½‖A·step + residual‖² does.

    A has a row for each pick, then the regularizer's rows. Errors, weights and the reweighting
    of robust losses are all in it, so a solver needs to know nothing of them.
    """

    unknowns: Unknowns
    model: Model
    times: Float[Array, " picks"]
    objective: Float[Array, ""]
    residual: Rows
    row_weights: Rows
    jacobian: Jacobian
    chain: Values  # the derivative of each model value by its unknown
    regularize: Callable[[Unknowns], Any]

    @property
    def picks(self) -> int:
        return len(self.times)

    @property
    def penalty_shapes(self) -> list[list[jax.ShapeDtypeStruct]]:
        """The regularizer's rows, by term and by part."""
        return jax.eval_shape(self.regularize, self.unknowns)

    def matvec(self, step: Unknowns) -> Rows:
        """A · step."""
        change = unflatten(step * flatten(self.chain), self.chain)
        return self.row_weights * flatten([self.jacobian.matvec(change), self.regularize(step)])

    def rmatvec(self, rows: Rows) -> Unknowns:
        """Aᵀ · rows."""
        rows = self.row_weights * rows
        data = flatten(self.jacobian.rmatvec(rows[: self.picks])) * flatten(self.chain)
        return data + self._penalty_rmatvec(rows[self.picks :])

    def gradient(self) -> Unknowns:
        """Of the objective."""
        return self.rmatvec(self.residual)

    def pick_diagonal(self) -> Unknowns:
        """An estimate of what the picks' rows add to the diagonal of AᵀA."""
        return self.pick_column_sums(self.row_weights[: self.picks] ** 2, 2)

    def pick_row_sums(self) -> Float[Array, " picks"]:
        """Σⱼ |Jᵢⱼ|, where J is the unweighted derivative of the times by the unknowns."""
        return self.jacobian.row_sums(jax.tree.map(jnp.abs, self.chain))

    def pick_column_sums(self, weights: Float[Array, " picks"], power: int) -> Unknowns:
        """Σᵢ weightᵢ |Jᵢⱼ|^power."""
        sums = flatten(self.jacobian.column_sums(weights, power))
        return sums * jnp.abs(flatten(self.chain)) ** power

    def penalty_diagonal(self) -> Unknowns:
        """An estimate of what the regularizer's rows add to the diagonal of AᵀA."""
        return jnp.mean(self.penalty_probes() ** 2, axis=0)

    def penalty_probes(self) -> Float[Array, "probes unknowns"]:
        """The transpose of the regularizer's rows, applied to random signs."""
        weights = self.row_weights[self.picks :]
        return jax.vmap(self._penalty_rmatvec)(weights * probes(len(weights)))

    def _penalty_rmatvec(self, rows: Array) -> Unknowns:
        return jax.linear_transpose(lambda s: flatten(self.regularize(s)), self.unknowns)(rows)[0]
