"""Factoring the eikonal equation, to remove the singularity at each source.

A first-order scheme errs most where wavefronts are most curved. That error is known for the
distance r from the source, so the equation is factored by it: |∇T| = s·|∇r|, with the same
differences on both sides. It is exact in uniform ground, and unlike T = r·τ it hardly disturbs a
head wave. The columns around the source get their times in closed form, as seeds.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models.grid.mesh import TINY, Mesh, Places, clipped, distance, mean_slowness
from diffrefr.models.grid.sweeps import Field
from diffrefr.models.jacobian import gather

Seeds = Float[Array, "shots columns rows"]
LEAST_FACTOR = 0.25


def seed_nodes(mesh: Mesh, sources: Places) -> Int[Array, "shots columns rows"]:
    tops = mesh.locate(sources._replace(depth=0 * sources.depth)).number
    return tops[:, None, None] + (
        mesh.offsets[::2, None] + np.arange(mesh.shape[-1], dtype=np.int32)
    )


def source_shares(mesh: Mesh, sources: Places) -> Float[Array, "shots columns 1"]:
    """The weight of each column around a source."""
    return mesh.shares(mesh.locate(sources._replace(depth=0 * sources.depth)))[:, ::2, None]


def seed_times(mesh: Mesh, velocity: Float[Array, "*shape"], sources: Places) -> Seeds:
    """The times in the columns around each source, from the velocities midway to each column."""
    nodes = seed_nodes(mesh, sources)
    columns = gather(jnp.pad(velocity, 1).ravel(), nodes)
    columns = (columns + jnp.sum(source_shares(mesh, sources) * columns, axis=1, keepdims=True)) / 2
    reach = distance(mesh.node_position(nodes), [a[:, None, None] for a in mesh.position(sources)])
    return column_times(mesh.depths, columns[..., :-1], columns[..., 1:], sources.depth, reach)


def column_times(
    depths: Array, top: Array, bottom: Array, source_depth: Array, reach: Seeds
) -> Seeds:
    """Times from the vertical time and the RMS velocity between the source's depth and each node.

    ``top`` and ``bottom`` are the velocities of each cell, and ``reach`` is the straight distance.
    """
    # Each cell has a part above the source and a part below, and the velocity where they meet.
    upper, lower, depth = depths[..., :-1], depths[..., 1:], source_depth[:, None, None]
    split = jnp.clip(depth, upper, lower)
    inner = top + (bottom - top) * ((split - upper) / (lower - upper))
    inner, outer = jnp.concatenate([inner, inner], axis=2), jnp.concatenate([top, bottom], axis=2)
    own = TINY * ((upper <= depth) & (depth <= lower))  # for a row at the source's own depth
    heights = jnp.concatenate([split - upper + own, lower - split + own], axis=2)
    rows = depths.shape[-1]
    crossed = np.vstack([np.tri(rows - 1, rows), 1 - np.tri(rows - 1, rows)])
    rates = jnp.stack([mean_slowness(inner, outer), (inner + outer) / 2, jnp.ones_like(inner)])
    vertical, spread, height = jnp.matmul(heights * rates, crossed, precision="highest")
    down = (depths - depth) ** 2 + TINY**2  # as `reach` has it, which matters at the source itself
    return jnp.sqrt(down * (vertical / height) ** 2 + (reach**2 - down) * vertical / spread)


def factors(mesh: Mesh, sources: Places) -> Field:
    """|∇r| by the scheme's own differences.

    At the surface those are the ones within the ground. Where r arrives through the air, as across
    a valley, its exact gradient makes up the rest.
    """
    source, rows = mesh.position(sources), mesh.shape[-1] + 2
    nodes = jnp.arange(mesh.size, dtype=jnp.int32)
    tops, is_top = nodes[1::rows], (nodes % rows == 1)[:, None]
    reach = distance([a[:, None] for a in mesh.node_position(nodes)], source)
    top_reach = reach[1::rows]

    def widen(direction: Array, squares: tuple[Field, Field]) -> tuple[Field, Field]:
        down = mesh.signs(direction)[-1] > 0
        rises = [reach - clipped(reach, other) for other in mesh.neighbours(nodes, direction)]
        square = mesh.corner(nodes[:, None], direction).gradient(rises)[0]
        corner, others = (
            mesh.corner(tops[:, None], direction | 1),
            mesh.neighbours(tops, direction | 1),
        )
        edges = zip(corner.runs, [*corner.slopes, 0.0], others, strict=True)
        exact = [  # by the law of cosines
            (run**2 * (1 + slope**2) + (top_reach - far) * (top_reach + far)) / (2 * top_reach)
            for run, slope, far in ((a, b, clipped(reach, other)) for a, b, other in edges)
        ]
        found = jnp.where(is_top & down, 0.0, square), corner.gradient(exact)[0]
        return jnp.maximum(squares[0], found[0]), jnp.maximum(squares[1], found[1])

    start = jnp.zeros_like(reach), jnp.zeros_like(top_reach)
    square, in_ground = lax.fori_loop(0, mesh.directions, widen, start)
    square = square.at[1::rows].add(1 - in_ground)
    factor = jnp.sqrt(jnp.maximum(square, LEAST_FACTOR**2))
    return at_seeds(factor, seed_nodes(mesh, sources)).set(1.0)


def at_seeds(field: Array, nodes: Int[Array, "shots columns rows"]) -> Any:
    return field.at[nodes, jnp.arange(len(nodes))[:, None, None]]
