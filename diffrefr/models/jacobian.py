"""Jacobians as operators. None of them forms a large picks-by-parameters matrix."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from diffrefr.models import chunks

Values = dict[str, Array]
PerPick = Float[Array, " picks"]

IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_PROBES = 16
# A matrix product goes through so many times more values than a gather, while the cache holds them.
_DENSE_GAIN, _MOST_DENSE = 20, 2**22


class Jacobian(eqx.Module):
    """The derivative J of the travel times with respect to a model's parameters."""

    @property
    @abc.abstractmethod
    def picks(self) -> int:
        """How many rows it has."""

    @property
    def effort(self) -> int | None:
        """How many times its fewest iterations a linear solve should take. None leaves it to the
        number of picks, which suits rows of a few dozen entries."""
        return None

    @abc.abstractmethod
    def matvec(self, change: Values) -> PerPick:
        """J v."""

    @abc.abstractmethod
    def rmatvec(self, residual: PerPick) -> Values:
        """Jᵀ r."""

    @abc.abstractmethod
    def row_sums(self, scale: Values) -> PerPick:
        """|J| s, for s ≥ 0. It only scales steps, so a bound or an estimate will do."""

    @abc.abstractmethod
    def column_sums(self, weights: PerPick, power: int) -> Values:
        """Σᵢ wᵢ |Jᵢⱼ|^power, for w ≥ 0 and a power of 1 or 2. An estimate will do."""

    def select(self, picks: Int[Array, " some"]) -> "Jacobian":
        """Some of the rows. Unless a subclass does better, they cost as much as all of them."""
        return _SelectedRows(self, picks)

    def for_many_products(self) -> "Jacobian":
        """Not public. An equivalent Jacobian that costs a few products to build, but is faster."""
        return self


def signs(index: Any) -> Any:
    """A fixed pseudo-random ±1 for each of an array of uint32, in NumPy or JAX.

    They come from an integer hash, because JAX's generator is slow to compile.
    """
    bits = index + np.uint32(1)
    for multiplier in (0x7FEB352D, 0x846CA68B):
        bits = (bits ^ (bits >> 15)) * np.uint32(multiplier)
    return 1.0 - 2.0 * (bits >> 31)


def probes(*sizes: int) -> Float[Array, "probes total"]:
    """Rows of ±1. A map's mean square response to them estimates its squared row norms.

    Parts of the given sizes lie end to end. Padding one changes no sign that was there.
    """
    parts = [lax.iota(jnp.uint32, size) + np.uint32(k << 22) for k, size in enumerate(sizes)]
    index = jnp.concatenate([jnp.zeros(0, jnp.uint32), *parts])
    return signs(_PROBES * index + lax.iota(jnp.uint32, _PROBES)[:, None]).astype(float)


class ProbedJacobian(Jacobian):
    """A Jacobian whose sums are estimated from its products, with 2-norms for 1-norms."""

    like: Values

    def row_sums(self, scale: Values) -> PerPick:
        flat, unravel = ravel_pytree({name: scale[name] for name in self.like})
        responses = jax.vmap(lambda sign: self.matvec(unravel(flat * sign)))(probes(flat.size))
        return jnp.sqrt(jnp.mean(responses**2, axis=0))

    def column_sums(self, weights: PerPick, power: int) -> Values:
        return probed_column_sums(self, weights, power)


def probed_column_sums(jacobian: Jacobian, weights: PerPick, power: int) -> Values:
    responses = jax.vmap(jacobian.rmatvec)(weights ** (1 / power) * probes(jacobian.picks))
    return {name: jnp.mean(r**2, axis=0) ** (power / 2) for name, r in responses.items()}


class MatrixFreeJacobian(ProbedJacobian):
    """A Jacobian whose products come from ``jax.linearize``."""

    push: Callable[[Values], PerPick]
    count: int = eqx.field(static=True)

    @property
    def picks(self) -> int:
        return self.count

    def matvec(self, change: Values) -> PerPick:
        return self.push({name: change[name] for name in self.like})

    def rmatvec(self, residual: PerPick) -> Values:
        return jax.linear_transpose(self.push, self.like)(residual)[0]


class _SelectedRows(Jacobian):
    whole: Jacobian
    rows: Int[Array, " some"]

    @property
    def picks(self) -> int:
        return len(self.rows)

    def matvec(self, change: Values) -> PerPick:
        return self.whole.matvec(change)[self.rows]

    def rmatvec(self, residual: PerPick) -> Values:
        return self.whole.rmatvec(self._spread(residual))

    def row_sums(self, scale: Values) -> PerPick:
        return self.whole.row_sums(scale)[self.rows]

    def column_sums(self, weights: PerPick, power: int) -> Values:
        return self.whole.column_sums(self._spread(weights), power)

    def _spread(self, values: PerPick) -> PerPick:
        return jnp.zeros(self.whole.picks, values.dtype).at[self.rows].add(values)


class SparseJacobian(Jacobian):
    """J = R T: a few entries a pick in the columns of a table, and a linear map T into that table.

    T lets a model trace through derived values, such as interface elevations, and invert for
    others, such as thicknesses. The sums are bounds as long as T's entries for any one
    parameter share a sign and are at most 1 in size.

    A pick's entries lie together. Neighbouring picks share columns, and adding to one column
    twice in a row halves the speed of Jᵀ r.
    """

    columns: Int[Array, "chunks size entries"]
    entries: Float[Array, "chunks size entries"]
    to_table: Callable[[Values], Float[Array, " table"]]
    like: Values
    count: int = eqx.field(static=True)

    @property
    def picks(self) -> int:
        return self.count

    def matvec(self, change: Values) -> PerPick:
        return self._gather(self._table(change), lambda entries: entries)

    def rmatvec(self, residual: PerPick) -> Values:
        return self._scatter(residual, lambda entries: entries)

    def row_sums(self, scale: Values) -> PerPick:
        return self._gather(jnp.abs(self._table(scale)), jnp.abs)

    def column_sums(self, weights: PerPick, power: int) -> Values:
        sums = self._scatter(weights, lambda entries: jnp.abs(entries) ** power)
        return jax.tree.map(jnp.abs, sums)

    def select(self, picks: Int[Array, " some"]) -> Jacobian:
        rows = chunks.split(picks)
        columns, entries = (a.reshape(-1, a.shape[-1])[rows] for a in (self.columns, self.entries))
        return SparseJacobian(columns, entries, self.to_table, self.like, len(picks))

    def for_many_products(self) -> Jacobian:
        columns, entries = (
            a.reshape(-1, a.shape[-1])[: self.picks] for a in (self.columns, self.entries)
        )
        size = jax.eval_shape(self.to_table, self.like).size
        if size > _DENSE_GAIN * entries.shape[1] or size * self.picks > _MOST_DENSE:
            return self
        place = jnp.zeros((self.picks, size), entries.dtype).at[
            jnp.arange(self.picks)[:, None], columns
        ]
        return _DenseRows(**vars(self), matrix=place.add(entries, **IN_BOUNDS))

    def _table(self, change: Values) -> Array:
        return self.to_table({name: change[name] for name in self.like})

    def _gather(self, table: Array, modify: Callable[[Array], Array]) -> PerPick:
        def rows(chunk: tuple[Array, Array]) -> Array:
            columns, entries = chunk
            return jnp.sum(modify(entries) * gather(table, columns), axis=1)

        return chunks.join(lax.map(rows, (self.columns, self.entries)), self.picks)

    def _scatter(self, per_pick: PerPick, modify: Callable[[Array], Array]) -> Values:
        def add(table: Array, chunk: tuple[Array, Array, Array]) -> tuple[Array, None]:
            columns, entries, factor = chunk
            place = table.at[columns]
            update = modify(entries) * factor[:, None]
            return place.add(update, **IN_BOUNDS), None

        empty = jnp.zeros_like(jax.eval_shape(self.to_table, self.like))
        table, _ = lax.scan(add, empty, (self.columns, self.entries, chunks.split(per_pick)))
        return jax.linear_transpose(self.to_table, self.like)(table)[0]


class _DenseRows(SparseJacobian):
    matrix: Float[Array, "picks table"]

    def for_many_products(self) -> Jacobian:
        return self

    def matvec(self, change: Values) -> PerPick:
        return jnp.matmul(self.matrix, self._table(change), precision="highest")

    def rmatvec(self, residual: PerPick) -> Values:
        table = jnp.matmul(residual, self.matrix, precision="highest")
        return jax.linear_transpose(self.to_table, self.like)(table)[0]


class TabledJacobian(Jacobian):
    """Attributes:
    to_table: From a change of the values to one of the table that the times depend on.
    typical: The size of a pick's derivative by each value, where it has one.
    """

    to_table: Callable[[Values], Float[Array, " table"]]
    typical: Values


class RecordedJacobian(TabledJacobian):
    """Works on one vector: a table of changes, and then those of the nodes that it leads to.

    Attributes:
        columns, entries: Each node is a weighted sum of a few others and of values in the table.
            A block needs only the table and later blocks.
        blocks: How many are in use.
        pick_columns, pick_entries: Each pick is such a sum too.
    """

    columns: Int[Array, "capacity terms block"]
    entries: Float[Array, "capacity terms block"]
    blocks: Int[Array, ""]
    pick_columns: Int[Array, "picks terms"]
    pick_entries: Float[Array, "picks terms"]


class AdjointJacobian(TabledJacobian):
    """Goes from a table of changes to a delay at each node, and from those to the receivers.

    Attributes:
        influence: The derivative of each receiver's time by the delay at each node.
        columns, entries: That delay is a weighted sum of values in the table.
        shot, receiver: Of each pick.
        pick_columns, pick_entries: A pick's time has such a sum of its own too.
    """

    influence: Float[Array, "shots nodes receivers"]
    columns: Int[Array, "shots nodes terms"]
    entries: Float[Array, "shots nodes terms"]
    shot: Int[Array, " picks"]
    receiver: Int[Array, " picks"]
    pick_columns: Int[Array, "picks terms"]
    pick_entries: Float[Array, "picks terms"]


class SumJacobian(Jacobian):
    """The Jacobian of a sum of two times that share no parameter."""

    first: Jacobian
    second: Jacobian

    @property
    def picks(self) -> int:
        return self.first.picks

    @property
    def effort(self) -> int | None:
        return self.first.effort or self.second.effort

    def select(self, picks: Int[Array, " some"]) -> Jacobian:
        return SumJacobian(self.first.select(picks), self.second.select(picks))

    def for_many_products(self) -> Jacobian:
        return SumJacobian(self.first.for_many_products(), self.second.for_many_products())

    def matvec(self, change: Values) -> PerPick:
        return self.first.matvec(change) + self.second.matvec(change)

    def rmatvec(self, residual: PerPick) -> Values:
        return self.first.rmatvec(residual) | self.second.rmatvec(residual)

    def row_sums(self, scale: Values) -> PerPick:
        return self.first.row_sums(scale) + self.second.row_sums(scale)

    def column_sums(self, weights: PerPick, power: int) -> Values:
        return self.first.column_sums(weights, power) | self.second.column_sums(weights, power)


def padded_rows(values: np.ndarray, jacobian: Jacobian) -> PerPick:
    """Pad ``values`` with a zero for each padding row of a Jacobian."""
    return jax.device_put(np.pad(values.astype(float), (0, jacobian.picks - len(values))))


def gather(table: Float[Array, " table"], columns: Int[Array, "..."]) -> Float[Array, "..."]:
    """``table[columns]``, for columns that are known to be in range."""
    return table.at[columns].get(**IN_BOUNDS)


Take = Callable[[Int[Array, "... size"]], Float[Array, "... size"]]


def sparse_rows(
    times: Callable[[Take], Float[Array, " size"]], table: Float[Array, " table"]
) -> tuple[Int[Array, "size entries"], Float[Array, "size entries"]]:
    """The exact sparse Jacobian rows of a function that reads a table through ``take``.

    Each value that is read gets a zero added to it. A pick's time depends on its own reads
    alone, so one reverse pass over those zeros gives every entry of every row.
    """

    def run(zeros: list[Array] | None) -> tuple[Array, list[Array]]:
        columns: list[Array] = []

        def take(index: Array) -> Array:
            zero = 0.0 if zeros is None else zeros[len(columns)]
            columns.append(index)
            return gather(table, index) + zero

        return times(take).sum(), columns

    shapes = jax.eval_shape(lambda: run(None)[1])
    entries, columns = jax.grad(run, has_aux=True)(
        [jnp.zeros(s.shape, table.dtype) for s in shapes]
    )

    def stack(parts: list[Array]) -> Array:
        return jnp.concatenate([part.reshape(-1, part.shape[-1]) for part in parts]).T

    narrow = jnp.uint16 if table.size <= 2**16 else jnp.int32  # the rows are most of the memory
    return stack(columns).astype(narrow), stack(entries)
