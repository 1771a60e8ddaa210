"""The Jacobian as a recording of the links, in an order that needs one pass and no sweeps.

A linear solve takes hundreds of products with one Jacobian. So the nodes that any pick depends on
are sorted by how many links lie between them and the farthest such pick. The nodes of one rank
do not depend on each other, and go through together.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from diffrefr.models.grid import eikonal, ordering
from diffrefr.models.grid.eikonal import Links, Medium
from diffrefr.models.grid.jacobian import EikonalJacobian, Table, Tabulated
from diffrefr.models.grid.mesh import Mesh, Places
from diffrefr.models.grid.picks import Layout, by_elevation, climbs, sampled
from diffrefr.models.grid.sweeps import row
from diffrefr.models.jacobian import IN_BOUNDS, PerPick, RecordedJacobian, Values, gather
from diffrefr.models.memory import device_bytes

_MEMORY_SHARE = 0.25  # of the device's
_FORWARD: dict[str, Any] = {"allow_negative_indices": False}


class EikonalRecording(RecordedJacobian, EikonalJacobian):
    axes: int = eqx.field(static=True)

    @property
    def picks(self) -> int:
        return len(self.pick_columns)

    @property
    def effort(self) -> int | None:
        """An effort at which a linear solve costs about as much as recording, which is more on an
        area."""
        return 1 if self.axes == 2 else 2

    def from_table(self, table: Table) -> PerPick:
        capacity, _, block = self.columns.shape

        def fill(count: Array, values: Array) -> Array:
            number = self.blocks - 1 - count
            new = jnp.sum(row(self.entries, number) * gather(values, row(self.columns, number)), 0)
            return lax.dynamic_update_slice(values, new, [len(table) + number * block], **_FORWARD)

        # At a start that XLA knows to be 0, it would pad the table, ten times more slowly.
        values = jnp.zeros(len(table) + capacity * block, table.dtype)
        values = lax.dynamic_update_slice(values, table, [jnp.minimum(self.blocks, 0)], **_FORWARD)
        values = lax.fori_loop(0, self.blocks, fill, values)
        return jnp.sum(self.pick_entries * gather(values, self.pick_columns), axis=1)

    def onto_table(self, residual: PerPick) -> Table:
        table = jax.eval_shape(self.to_table, self.typical)
        capacity, _, block = self.columns.shape

        def hand_back(number: Array, values: Array) -> Array:
            own = lax.dynamic_slice(values, [table.size + number * block], [block], **_FORWARD)
            place = values.at[row(self.columns, number).ravel()]
            return place.add((row(self.entries, number) * own).ravel(), **IN_BOUNDS)

        values = jnp.zeros(table.size + capacity * block, table.dtype)
        values = values.at[self.pick_columns].add(
            self.pick_entries * residual[:, None], **IN_BOUNDS
        )
        return lax.fori_loop(0, self.blocks, hand_back, values)[: table.size]


def fits_in_memory(kind: type[Medium], mesh: Mesh, layout: Layout) -> bool:
    capacity, terms, block = _dimensions(kind, mesh, layout)
    size = capacity * block * (terms * (4 + mesh.top.itemsize) + mesh.top.itemsize)
    return bool(size <= _MEMORY_SHARE * device_bytes())


def record(ground: Tabulated, layout: Layout, typical: Values) -> tuple[PerPick, EikonalRecording]:
    medium, mesh, chunks = ground.medium, ground.medium.mesh, len(ground.seeds)
    dimensions = _dimensions(type(medium), mesh, layout)
    block = dimensions[2]

    def append(state: Any, chunk: tuple[Array, Places, Array]) -> tuple[Any, Array]:
        (times, pick_columns, begin, rows), (number, shots, seeds) = state, chunk
        field = eikonal.solve(medium, shots, seeds)
        links, mine = medium.links(medium.table, shots, field), (layout.chunk == number)[:, None]
        read = jnp.zeros(field.times.size, bool).at[layout.slots].max(mine & (layout.shares > 0))
        ranks = ordering.ranks(mesh, links, field.times, read.reshape(field.times.shape))
        places, count = ordering.places(
            ranks.reshape(field.times.shape), ordering.most_ranks(mesh), block
        )
        slots = jnp.zeros(dimensions[0] // chunks * block, jnp.int32)
        slots = slots.at[places].set(jnp.arange(len(places), dtype=jnp.int32), mode="drop")
        columns = jnp.where(ranks > 0, ground.size + begin * block + places, 0)
        seed_columns = ground.seed_columns(number, field)

        def write(index: Array, rows: tuple[Array, Array]) -> tuple[Array, Array]:
            slot = lax.dynamic_slice(slots, [index * block], [block])
            new = _rows(medium, links, ranks, columns, seed_columns.ravel(), slot)
            return rows[0].at[begin + index].set(new[0]), rows[1].at[begin + index].set(new[1])

        times += sampled(field, number, layout)
        times = jnp.where(ranks.max() < ordering.most_ranks(mesh), times, jnp.nan)
        pick_columns = jnp.where(mine, gather(columns, layout.slots), pick_columns)
        rows = lax.fori_loop(0, count, write, rows)
        return (times, pick_columns, begin + count, rows), by_elevation(field, number, layout)

    rows = jnp.zeros(dimensions, jnp.int32), jnp.zeros(dimensions, medium.table.dtype)
    start = climbs(medium.table, layout), jnp.zeros_like(layout.slots), jnp.int32(0), rows
    numbers = jnp.arange(chunks, dtype=jnp.int32)
    (times, pick_columns, blocks, rows), own = lax.scan(
        append, start, (numbers, layout.shots, ground.seeds)
    )
    columns, entries = layout.own_terms(own.sum(axis=0))
    pick_columns, pick_entries = (
        jnp.hstack([pick_columns, columns]),
        jnp.hstack([layout.shares, entries]),
    )
    return times, EikonalRecording(
        ground.to_table, typical, *rows, blocks, pick_columns, pick_entries, len(mesh.shape)
    )


def _dimensions(kind: type[Medium], mesh: Mesh, layout: Layout) -> tuple[int, int, int]:
    """Blocks, terms and nodes in a block. Each rank may leave one block part empty."""
    chunks, lanes = layout.shots.depth.shape
    nodes = math.prod(mesh.shape) * lanes
    block = min(max(2 ** (nodes // ordering.most_ranks(mesh)).bit_length(), 32), 512)
    terms = len(mesh.shape) + kind.inputs(len(mesh.shape))
    return chunks * (nodes // block + ordering.most_ranks(mesh)), terms, block


def _rows(
    medium: Medium, links: Links, ranks: Array, columns: Array, seed_columns: Array, slots: Array
) -> tuple[Array, Array]:
    """The sparse rows of some nodes, as column indices and entries. If the ordering left a link
    out, the node's other links are scaled up to sum to 1."""
    direction, weights, lengths = jax.tree.map(lambda a: gather(a.ravel(), slots), links)
    mesh = medium.mesh
    lanes, seed = np.int32(links.direction.shape[1]), gather(seed_columns, slots)
    nodes = lax.div(slots, lanes)
    others = jnp.maximum(slots + lanes * (jnp.stack(mesh.neighbours(nodes, direction)) - nodes), 0)
    shares, kept = jnp.stack(weights), gather(ranks, others) > gather(ranks, slots)
    scale = kept / jnp.maximum(jnp.sum(kept * shares, axis=0), 1e-9)
    first, *edges = medium.columns(nodes, direction)
    # What the corner reads besides its edges, if anything, counts whichever links are kept.
    scales = jnp.vstack([scale, *[scale.max(axis=0)] * (len(lengths) - len(weights))])
    inherited = jnp.where(kept & (shares > 0), gather(columns, others), first)
    entries = [scale * shares, (scales * jnp.stack(lengths)).at[0].add(seed > 0)]
    return jnp.vstack([inherited, jnp.where(seed > 0, seed, first), *edges]), jnp.vstack(entries)
