"""A line's Jacobian by one adjoint solve for all picks, so that a product is a matrix product.

A node's time depends on its own column and on the two beside it. So the links of a shot are a block
tridiagonal system, which one pass along the line and one pass back solve exactly, whichever way the
waves turn. Every receiver is a right-hand side.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models.grid import eikonal
from diffrefr.models.grid.eikonal import Links
from diffrefr.models.grid.jacobian import EikonalJacobian, Table, Tabulated
from diffrefr.models.grid.mesh import Mesh, Places
from diffrefr.models.grid.picks import Layout, by_elevation, climbs, sampled
from diffrefr.models.jacobian import AdjointJacobian, PerPick, Values, gather
from diffrefr.models.map_grid import Shape

# Nodes times shots times receivers. Beyond this, a CPU is faster with a recording.
_MAX_VALUES, _MAX_ACCELERATOR_VALUES = 2**23, 2**27
_GATHERS = 16, 96  # shots and receivers
_LEAST_PIVOT = 1e-6


class LineJacobian(AdjointJacobian, EikonalJacobian):
    @property
    def picks(self) -> int:
        return len(self.shot)

    @property
    def effort(self) -> int | None:
        return 1

    def from_table(self, table: Table) -> PerPick:
        delays = jnp.sum(self.entries * gather(table, self.columns), axis=2)
        times = jnp.einsum("sn,snr->sr", delays, self.influence, precision="highest")
        climbing = jnp.sum(self.pick_entries * gather(table, self.pick_columns), axis=1)
        return times[self.shot, self.receiver] + climbing

    def onto_table(self, residual: PerPick) -> Table:
        like = jax.eval_shape(self.to_table, self.typical)
        return jax.linear_transpose(self.from_table, like)(residual)[0]


def suits(shape: Shape, shots: int, receivers: int) -> bool:
    most = _MAX_VALUES if jax.default_backend() == "cpu" else _MAX_ACCELERATOR_VALUES
    return len(shape) == 2 and math.prod(shape) * shots * receivers <= most


def gather_shape(shape: Shape, reciprocal: bool) -> tuple[int, int, int] | None:
    """See :attr:`Model.gather_shape`. ``shape`` is that of the mesh."""
    sources, receivers = _GATHERS[::-1] if reciprocal else _GATHERS
    return (sources, receivers, sources * receivers) if suits(shape, *_GATHERS) else None


def solve_adjoint(
    ground: Tabulated, layout: Layout, receiver: Int[Array, " picks"], count: int, typical: Values
) -> tuple[PerPick, LineJacobian]:
    """``receiver`` numbers the ``count`` places at which the picks' waves end."""
    medium, (chunks, lanes) = ground.medium, layout.shots.depth.shape
    mesh, nodes = medium.mesh, jnp.arange(medium.mesh.size, dtype=jnp.int32)[:, None]
    lane = layout.slots[:, 0] % lanes
    column, row = (a - 1 for a in jnp.divmod(layout.slots // lanes, mesh.strides[0]))

    def of_chunk(chunk: tuple[Array, Places, Array]) -> tuple[Array, ...]:
        number, shots, seeds = chunk
        field = eikonal.solve(medium, shots, seeds)
        links, seed = medium.links(medium.table, shots, field), ground.seed_columns(number, field)
        own = jnp.where(layout.chunk == number, lane, lanes)[:, None]
        read = jnp.zeros((mesh.shape[0], lanes, mesh.shape[1], count), seeds.dtype)
        read = read.at[column, own, row, receiver[:, None]].set(layout.shares, mode="drop")
        influence = _passed_back(mesh, links, read).swapaxes(0, 1).reshape(lanes, -1, count)
        first, *others = medium.columns(nodes, links.direction)
        columns = [jnp.where(seed > 0, seed, first), *others]
        entries = [links.lengths[0] + (seed > 0), *links.lengths[1:]]
        terms = (
            jnp.stack([_real(mesh, a).reshape(-1, lanes).T for a in part], axis=2)
            for part in (columns, entries)
        )
        return (
            sampled(field, number, layout),
            by_elevation(field, number, layout),
            influence,
            *terms,
        )

    numbers = jnp.arange(chunks, dtype=jnp.int32)
    times, own, *arrays = lax.map(of_chunk, (numbers, layout.shots, ground.seeds))
    influence, columns, entries = (a.reshape(chunks * lanes, *a.shape[2:]) for a in arrays)
    of_picks = layout.chunk * lanes + lane, receiver, *layout.own_terms(own.sum(axis=0))
    jacobian = LineJacobian(ground.to_table, typical, influence, columns, entries, *of_picks)
    return times.sum(axis=0) + climbs(medium.table, layout), jacobian


def _passed_back(
    mesh: Mesh, links: Links, read: Float[Array, "columns shots rows receivers"]
) -> Float[Array, "columns shots rows receivers"]:
    """Solve x = read + Wᵀx, where W holds the weights of the links, by block elimination."""
    rows = mesh.shape[1]
    # What each node gets back from the neighbour on each side of it.
    after, before, below, above = (
        _real(mesh, eikonal.shifted(weight, step)) for step, weight in eikonal.by_side(mesh, links)
    )
    same, lower, higher = (np.eye(rows, k=k, dtype=bool)[..., None] for k in (0, 1, -1))

    def times(matrix: Array, vectors: Array) -> Array:
        return jnp.matmul(matrix, vectors, precision="highest")

    def eliminate(last: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[Any, Any]:
        (returned, solved), (after, before, below, above, read) = last, given
        block = same - lower * below[:, None] - higher * above[:, None] - before[:, None] * returned
        inverse = _inverse(block)
        solved = times(inverse.transpose(2, 0, 1), read + before.T[..., None] * solved)
        return (inverse * after, solved), ((inverse * after).transpose(2, 0, 1), solved)

    def substitute(following: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        found = given[1] + times(given[0], following)
        return found, found

    nothing = jnp.zeros_like(read[0])
    start = jnp.zeros((rows, rows, len(nothing)), read.dtype), nothing
    eliminated = lax.scan(eliminate, start, (after, before, below, above, read))[1]
    return lax.scan(substitute, nothing, eliminated, reverse=True)[1]


def _inverse(matrix: Float[Array, "rows rows shots"]) -> Float[Array, "rows rows shots"]:
    """Invert by Gauss-Jordan elimination. A node's weights sum to at most 1, so no pivoting."""
    for k, unit in enumerate(np.eye(len(matrix))[..., None]):
        row = (matrix[k] + unit) / jnp.maximum(matrix[k, k], _LEAST_PIVOT)
        matrix -= (matrix[:, k] - unit)[:, None] * row
    return matrix


def _real(mesh: Mesh, field: Array) -> Array:
    """A field without its ghost nodes, indexed by column, row and shot."""
    return field.reshape(mesh.shape[0] + 2, mesh.shape[1] + 2, -1)[1:-1, 1:-1]
