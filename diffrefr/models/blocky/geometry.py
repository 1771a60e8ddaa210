"""Geometric queries on a section of blocks, traceable by JAX. A point is x and elevation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from diffrefr.models.blocky.tiling import OUTSIDE, Tiling

Point = tuple[Array, Array]
_CLEARANCE = 2e-4  # of the section's size, that a moving node leaves to other edges
_HALVINGS = 12


class Section(NamedTuple):
    """The nodes of a section, and the ``edges`` of its :class:`Tiling`."""

    x: Float[Array, " nodes"]
    z: Float[Array, " nodes"]
    edges: Int[np.ndarray, "edges 4"]

    @property
    def nodes(self) -> Float[Array, "2 nodes"]:
        return jnp.stack([self.x, self.z])

    @property
    def size(self) -> Array:
        return lax.stop_gradient(jnp.maximum(jnp.ptp(self.x), jnp.ptp(self.z)))

    @property
    def tolerance(self) -> Array:
        """The distance below which rounding could put a point on the wrong side of a line."""
        return 8 * jnp.finfo(jnp.float32).eps * self.size

    def levels(self, x: Float[Array, " points"]) -> tuple[Float[Array, "points edges"], Array]:
        """The elevation of each edge's line at each x, and whether the edge is there."""
        x = jnp.clip(x, self.x.min() + self.tolerance, self.x.max() - self.tolerance)[:, None]
        a, b = self.edges.T[:2]
        there = (self.x[a] <= x) != (self.x[b] <= x)
        share = (x - self.x[a]) / jnp.where(there, self.x[b] - self.x[a], 1.0)
        return self.z[a] + share * (self.z[b] - self.z[a]), there

    def limits(self, x: Float[Array, " points"]) -> tuple[Array, Array]:
        """The elevation of the bottom and of the ground."""
        z, there = self.levels(x)
        return jnp.where(there, z, jnp.inf).min(axis=1), jnp.where(there, z, -jnp.inf).max(axis=1)

    def inside(self, point: Point) -> Point:
        """The nearest point that is safely within the section."""
        margin = 8 * self.tolerance
        x = jnp.clip(point[0], self.x.min() + margin, self.x.max() - margin)
        bottom, ground = self.limits(x)
        return x, jnp.clip(point[1], bottom + margin, ground - margin)

    def steps(self, values: Array) -> Float[Array, " edges"]:
        """By how much a value of the blocks rises on going down through each edge."""
        a, b, left, right = self.edges.T
        values = jnp.append(values, 0)  # outside
        return jnp.where(self.x[a] < self.x[b], 1, -1) * (values[right] - values[left])

    def block_at(self, point: Point) -> Int[Array, " points"]:
        """The block that holds each point. A point outside gets the nearest block above or
        below."""
        x, z = self.inside(point)
        levels, there = self.levels(x)
        return jnp.sum((there & (levels >= z[:, None])) * self._numbering(), axis=1) - 1

    def integral(self, values: Array, point: Point) -> Float[Array, " points"]:
        """Integrate a value of the blocks from the ground straight down to each point. The top and
        bottom blocks extend beyond the section."""
        levels, there = self.levels(point[0])
        z = jnp.clip(point[1], *self.limits(point[0]))
        within = jnp.sum(there * jnp.maximum(levels - z[:, None], 0.0) * self.steps(values), axis=1)
        return within + (z - point[1]) * values[self.block_at(point)]

    def block_between(self, start: Point, end: Point, touching: Any) -> Int[Array, "..."]:
        """The one block that each straight line runs through, or ``OUTSIDE`` if there is none.

        A line that passes over a node has none: a path takes that in two legs. ``touching`` tells,
        for an edge's number, which lines begin or end on it.
        """
        (px, pz), (dx, dz) = start, (end[0] - start[0], end[1] - start[1])
        square, near = dx**2 + dz**2, self.tolerance * jnp.hypot(dx, dz)
        mx, mz = px + dx / 2, pz + dz / 2
        a, b = self.edges.T[:2]
        edges = self.x[a], self.z[a], self.x[b], self.z[b], self._numbering(), jnp.arange(len(a))

        def count(total: Array, edge: tuple[Array, ...]) -> tuple[Array, None]:
            ax, az, bx, bz, step, number = edge

            def left_of_edge(x: Array, z: Array) -> Array:
                return (bx - ax) * (z - az) - (bz - az) * (x - ax)

            def passing(x: Array, z: Array) -> tuple[Array, Array]:
                side, along = dx * (z - pz) - dz * (x - px), dx * (x - px) + dz * (z - pz)
                return side, (jnp.abs(side) <= near) & (along > near) & (along < square - near)

            (side_a, over_a), (side_b, over_b) = passing(ax, az), passing(bx, bz)
            crossed = (side_a * side_b < 0) & (left_of_edge(*start) * left_of_edge(*end) < 0)
            blocked = (crossed & ~touching(number)) | over_a | over_b
            above = ((ax <= mx) != (bx <= mx)) & (left_of_edge(mx, mz) * (bx - ax) < 0)
            return total + above * step - blocked * np.int32(2**16), None

        total = lax.scan(count, jnp.zeros(square.shape, jnp.int32), edges)[0]
        return jnp.maximum(total - 1, OUTSIDE)

    def _numbering(self) -> Int[Array, " edges"]:
        """Added up over the edges above a point, this is one more than its block's number."""
        return self.steps(jnp.arange(1, self.edges[:, 2:].max() + 2)).astype(jnp.int32)


def safe_shares(tiling: Tiling, old: Section, move: Any) -> Float[Array, " movable"]:
    """The share of its step that each node can take without folding a block or closing a gap.

    Nodes at fault go half as far, again and again. ``move`` gives the section for some shares.
    """
    before = _gaps(tiling, old)

    def faults(shares: Array) -> Bool[Array, " movable"]:
        new = move(shares)
        gaps = _gaps(tiling, new)
        closing = ~(gaps >= jnp.minimum(_CLEARANCE * old.size, before))
        fault = jnp.zeros(len(old.x), bool).at[tiling.rivals].max(closing[:, None])
        for ring in map(np.array, tiling.rings):
            x, z, after = new.x[ring], new.z[ring], np.roll(np.arange(len(ring)), -1)
            fault = fault.at[ring].max(~(jnp.sum((x - x[after]) * (z + z[after])) > 0))
        return fault[: tiling.movable]

    def halve(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        count, shares, fault = state
        shares = jnp.where(fault, jnp.where(count < _HALVINGS, shares / 2, 0.0), shares)
        return count + 1, shares, faults(shares)

    whole = jnp.ones(tiling.movable, old.x.dtype)
    start = 0, whole, faults(whole)
    return lax.while_loop(lambda s: (s[2] & (s[1] > 0)).any(), halve, start)[1]


def _gaps(tiling: Tiling, section: Section) -> Float[Array, " rivals"]:
    """How far apart the edges of each pair are; -1 if they cross."""
    x, z = section.x[tiling.rivals.T], section.z[tiling.rivals.T]
    point, a, b = np.array([[0, 1, 2, 3], [2, 2, 0, 0], [3, 3, 1, 1]])
    ex, ez, px, pz = x[b] - x[a], z[b] - z[a], x[point] - x[a], z[point] - z[a]
    side, share = ex * pz - ez * px, jnp.clip((px * ex + pz * ez) / (ex**2 + ez**2), 0.0, 1.0)
    gap = jnp.hypot(px - share * ex, pz - share * ez).min(axis=0)
    # Edges in one straight line are on no side of each other, whatever rounding says.
    side = jnp.where(jnp.abs(side) > section.tolerance * jnp.hypot(ex, ez), side, 0.0)
    return jnp.where((side[0] * side[1] < 0) & (side[2] * side[3] < 0), -1.0, gap)
