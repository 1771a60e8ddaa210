"""Interpolating the picks' times from the nodes' times, for one chunk of shots at a time."""

import math
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models.base import all_stations
from diffrefr.models.derivatives import jvp_by_some
from diffrefr.models.grid import eikonal
from diffrefr.models.grid.eikonal import Medium
from diffrefr.models.grid.mesh import Cells, Mesh, Places, distance
from diffrefr.models.jacobian import PerPick, gather
from diffrefr.models.map_grid import MapGrid
from diffrefr.models.memory import device_bytes
from diffrefr.survey import Survey

# Nodes times shots, and shots, on a CPU. To visit a node costs as much as 50 shots do there.
_CHUNK_VALUES, _WIDEST = 2**21, 64
_BYTES_PER_VALUE = 2000  # on an accelerator: eight times what the work on a chunk takes
_LANES = 8  # of a vector instruction


class Layout(NamedTuple):
    """A pick's time is a weighted sum over the nodes of its receiver's cell, plus the vertical time
    to any end that stands above the grid.

    Attributes:
        shots: One row a chunk.
        chunk: Of each pick's shot.
        slots: Where the pick's nodes lie in that chunk's flattened times.
        top_edges, heights: Beneath each end, and how far it stands above that edge, m.
        moving, rates: If the nodes' elevations are in the table: where those of the receiver's cell
            are, and how each share changes with each of them, 1/m.
    """

    shots: Places
    chunk: Int[Array, " picks"]
    slots: Int[Array, "picks corners"]
    shares: Float[Array, "picks corners"]
    top_edges: Int[Array, "picks 2"]
    heights: Float[Array, "picks 2"]
    moving: Int[Array, "picks moving"]
    rates: Float[Array, "picks corners moving"]

    def own_terms(self, by_elevation: Float[Array, "picks moving"]) -> tuple[Array, Array]:
        """The columns of the table that each pick reads itself, and its derivative by those."""
        return jnp.hstack([self.top_edges, self.moving]), jnp.hstack([self.heights, by_elevation])


def chunk_size(mesh: Mesh, shots: int) -> int:
    cpu = jax.default_backend() == "cpu"
    values = _CHUNK_VALUES if cpu else device_bytes() // _BYTES_PER_VALUE
    most = max(values // mesh.size, 2 * _LANES)
    most = min(most, _WIDEST) if cpu else most
    even = math.ceil(shots / math.ceil(shots / most))
    return math.ceil(even / _LANES) * _LANES


def ends(
    grid: MapGrid, surface: Array, survey: Survey, reciprocal: bool
) -> tuple[Places, Array, Places]:
    """The wavefields' origins, the index of each pick's origin, and each pick's other end."""
    stations, count = all_stations(survey), len(survey.sources)
    along, across = grid.locate(stations)
    depth = grid.sample(surface[None], stations)[0] - stations.z
    shot, end = (jnp.asarray(i, jnp.int32) for i in (survey.source_index, survey.receiver_index))
    own, start, end = slice(count), shot, end + count
    if reciprocal:
        own, shot, start, end = slice(count, None), end - count, end, start
    if surface.ndim == 2:
        shots, ends = [along[own], across[own]], [along[end], across[end]]
    else:  # a crooked line keeps its true offsets
        apart = along[end] - along[start]
        aside = across[end] - across[start]
        plumb = (apart == 0) & (aside == 0)  # where the offset has no derivative
        offset = jnp.where(plumb, apart, jnp.hypot(jnp.where(plumb, 1.0, apart), aside))
        shots, ends = [along[own]], [along[start] + jnp.where(apart < 0, -offset, offset)]
    return Places(shots, depth[own]), shot, Places(ends, depth[end])


def lay_out(
    mesh: Mesh,
    shots: Places,
    shot: Int[Array, " picks"],
    receivers: Places,
    depth: Float[Array, "*shape"] | None = None,
) -> Layout:
    """``receivers`` has one place a pick. A depth is negative above the grid.

    ``depth`` is that of each node, for a mesh whose rows are not at their true depths.
    """
    heights = jnp.maximum(-jnp.stack([shots.depth[shot], receivers.depth], axis=1), 0.0)
    shots = shots._replace(depth=jnp.clip(shots.depth, 0.0, mesh.depths[-1]))
    receivers = receivers._replace(depth=jnp.maximum(receivers.depth, 0.0))
    source, receiver = [a[shot] for a in mesh.position(shots)], mesh.position(receivers)
    cells = mesh.locate(
        receivers if depth is None else receivers._replace(depth=0 * receivers.depth)
    )
    top = cells.number

    def shares_of(cells: Cells, places: list[Array]) -> Array:
        """Weights that interpolate time over distance, which is smooth up to the source, and
        constant in uniform ground."""
        reach = distance(places, [a[:, None] for a in source])
        return mesh.shares(cells) * distance(receiver, source)[:, None] / reach

    if depth is None:
        nodes = cells.number[:, None] + mesh.offsets
        shares = shares_of(cells, mesh.node_position(nodes))
        moving, rates = nodes[:, :0], jnp.zeros((*nodes.shape, 0), shares.dtype)
    else:
        depth, weights = jnp.pad(depth, 1).ravel(), mesh.shares(cells)[:, ::2]
        columns = top[:, None, None] + mesh.offsets[::2, None] + np.arange(mesh.shape[-1] - 1)
        rows = jnp.sum(weights[..., None] * gather(depth, columns), axis=1)
        number = top + jnp.sum(rows[:, 1:] <= receivers.depth[:, None], axis=1, dtype=top.dtype)
        nodes = number[:, None] + mesh.offsets

        def shares_at(z: Array) -> Array:
            upper, lower = (jnp.sum(weights * z[:, side::2], axis=1) for side in (0, 1))
            down = (upper - receiver[-1]) / (upper - lower)
            inside = [*cells.inside[:-1], jnp.minimum(down, 1.0)]
            return shares_of(Cells(number, inside), [*mesh.node_position(nodes)[:-1], z])

        shares, change = jax.linearize(shares_at, gather(mesh.top - depth, nodes))
        units = jnp.eye(nodes.shape[1], dtype=shares.dtype)[:, None] + 0 * shares
        moving = nodes + (2 * len(mesh.shape) - 1) * mesh.size
        rates = jax.vmap(change, out_axes=2)(units)

    size = chunk_size(mesh, len(shots.depth))
    top_edges = jnp.stack([mesh.locate(shots).number[shot], top], axis=1)
    top_edges += (len(mesh.shape) - 1) * mesh.size
    shots = jax.tree.map(lambda a: jnp.pad(a, (0, -len(a) % size), "edge").reshape(-1, size), shots)
    slots = nodes * size + (shot % size)[:, None]
    return Layout(shots, shot // size, slots, shares, top_edges, heights, moving, rates)


def first_arrivals(
    kind: type[Medium], mesh: Mesh, ground: Any, layout: Layout, rounds: int
) -> PerPick:
    """The picks' times through ``ground``. NaN for a shot whose sweeps did not converge."""
    whole = _by_chunks if len(layout.shots.depth) == 1 else _by_many_chunks
    return whole((mesh, layout, ground), kind=kind, rounds=rounds)


def _by_chunks(given: tuple[Mesh, Layout, Any], *, kind: type[Medium], rounds: int) -> PerPick:
    mesh, layout, ground = given
    table = kind.table_of(mesh, ground)
    medium, count = kind(mesh, table, rounds), len(layout.shots.depth)

    def of_chunk(number: Any, shots: Places) -> PerPick:
        seeds = kind.seeds_of(mesh, ground, shots)
        return sampled(eikonal.wavefield(medium, shots, table, seeds), number, layout)

    def add(times: PerPick, chunk: tuple[Array, Places]) -> tuple[PerPick, None]:
        # A reverse pass solves each chunk again, instead of storing them all.
        return times + jax.checkpoint(of_chunk)(*chunk), None

    if count == 1:
        return climbs(table, layout) + of_chunk(0, jax.tree.map(jnp.ravel, layout.shots))
    return lax.scan(add, climbs(table, layout), (jnp.arange(count), layout.shots))[0]


# Under `grad`, a scan forgets the derivative rules inside it. This one keeps the times of a
# gradient differentiable, as the derivative of an inversion needs.
_by_many_chunks = eqx.filter_custom_jvp(_by_chunks)


@_by_many_chunks.def_jvp
def _by_many_chunks_jvp(primals: Any, tangents: Any, **options: Any) -> tuple[PerPick, PerPick]:
    change = jvp_by_some(partial(_by_chunks, **options), *primals, *tangents)
    return _by_many_chunks(*primals, **options), change


def sampled(field: eikonal.Wavefield, number: Array, layout: Layout) -> PerPick:
    """The times of one chunk's picks, and 0 for the others."""
    times = jnp.sum(layout.shares * gather(field.times.ravel(), layout.slots), axis=1)
    settled = field.settled[layout.slots[:, 0] % len(field.settled)]
    return jnp.where(layout.chunk == number, jnp.where(settled, times, jnp.nan), 0.0)


def by_elevation(field: eikonal.Wavefield, number: Array, layout: Layout) -> Array:
    """The derivative of :func:`sampled` by the nodes' elevations, with the nodes' times fixed."""
    times = gather(field.times.ravel(), layout.slots) * (layout.chunk == number)[:, None]
    return jnp.sum(times[..., None] * layout.rates, axis=1)


def climbs(slowness: Array, layout: Layout) -> PerPick:
    return jnp.sum(layout.heights * gather(slowness, layout.top_edges), axis=1)
