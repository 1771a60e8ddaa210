"""The base class of the eikonal solver's Jacobians."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from diffrefr.models.grid.eikonal import Medium, Wavefield
from diffrefr.models.grid.mesh import Mesh
from diffrefr.models.grid.picks import Layout
from diffrefr.models.grid.sources import at_seeds
from diffrefr.models.jacobian import PerPick, TabledJacobian, Values

Table = Float[Array, " table"]


class EikonalJacobian(TabledJacobian):
    """A Jacobian that acts through a table of the changes in the edges and then the seeds."""

    @abc.abstractmethod
    def from_table(self, table: Table) -> PerPick:
        """The change of the times for a change of the table."""

    @abc.abstractmethod
    def onto_table(self, residual: PerPick) -> Table:
        """The transpose of :meth:`from_table`. At an edge, that is a length of ray."""

    def matvec(self, change: Values) -> PerPick:
        return self.from_table(self.to_table({name: change[name] for name in self.typical}))

    def rmatvec(self, residual: PerPick) -> Values:
        return jax.linear_transpose(self.to_table, self.typical)(self.onto_table(residual))[0]

    # A value changes nearly all times in one sense, so a plain product gives the sums of sizes.

    def row_sums(self, scale: Values) -> PerPick:
        return jnp.abs(self.matvec(scale))

    def column_sums(self, weights: PerPick, power: int) -> Values:
        sums = self.rmatvec(weights)
        return {name: jnp.abs(sums[name]) * self.typical[name] ** (power - 1) for name in sums}


class Tabulated(NamedTuple):
    """A model converted to the solver's table, with the derivative of that conversion."""

    medium: Medium
    seeds: Float[Array, "chunks shots columns rows"]
    to_table: Callable[[Values], Table]

    @property
    def size(self) -> int:
        return self.medium.table.size + self.seeds.size

    def seed_columns(self, chunk: Array, field: Wavefield) -> Int[Array, "nodes shots"]:
        """Where the table has the seed of each node that kept one, and 0 for the others."""
        own = jnp.arange(self.seeds[0].size, dtype=jnp.int32).reshape(self.seeds.shape[1:])
        own = field.seeded * (self.medium.table.size + chunk * own.size + own)
        return at_seeds(jnp.zeros(field.times.shape, jnp.int32), field.seed_nodes).set(own)


def tabulate(
    kind: type[Medium],
    mesh: Mesh,
    ground_of: Callable[[Values], Any],
    values: Values,
    layout: Layout,
    rounds: int,
) -> Tabulated:
    def table_of(values: Values) -> Table:
        ground, shots = ground_of(values), jax.tree.map(jnp.ravel, layout.shots)
        return jnp.concatenate(
            [kind.table_of(mesh, ground), kind.seeds_of(mesh, ground, shots).ravel()]
        )

    table, to_table = jax.linearize(table_of, values)
    shape = *layout.shots.depth.shape, mesh.directions // 2, mesh.shape[-1]
    edges = len(table) - layout.shots.depth.size * shape[2] * shape[3]
    return Tabulated(kind(mesh, table[:edges], rounds), table[edges:].reshape(shape), to_table)
