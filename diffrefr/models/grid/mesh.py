"""The nodes that the solver works on: columns that hang from the ground, in one flat array.

A ring of ghost nodes gives every real node all of its neighbours. No wave ever reaches them, so no
path leaves the ground. A cell, or an edge along some axis, has the number of its first node.

A node has a corner in each of 2ⁿ directions. Bit a of a direction, counted from the vertical axis,
is clear if the wave there runs toward higher numbers along that axis.
"""

import math
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models.grid.simplex import Corner
from diffrefr.models.jacobian import gather
from diffrefr.models.map_grid import Shape

NEVER = 1e6  # s: finite, so that differences of it are too
TINY = 1e-6  # m


class Places(NamedTuple):
    """Points in the ground, by their distance along each map axis and their depth, m."""

    along: list[Array]
    depth: Array


class Cells(NamedTuple):
    """The cells that hold some points, and how far through them the points are along each axis."""

    number: Int[Array, " points"]
    inside: list[Float[Array, " points"]]


class Mesh(eqx.Module):
    """Attributes:
    shape: Of the real nodes.
    spacing: Along each map axis, m.
    depths: Of the real rows, m.
    top, depth: The elevation of the ground above each node, and the node's depth, m.
    """

    shape: Shape = eqx.field(static=True)
    spacing: tuple[Array, ...]
    depths: Float[Array, " rows"]
    top: Float[Array, " nodes"]
    depth: Float[Array, " nodes"]

    @classmethod
    def beneath(cls, surface: Array, depths: Array, spacing: tuple[Array, ...]) -> Self:
        top, depth = (jnp.pad(a, 1, "reflect", reflect_type="odd") for a in (surface, depths))
        top, depth = jnp.broadcast_arrays(top[..., None], depth)
        return cls((*surface.shape, len(depths)), spacing, depths, top.ravel(), depth.ravel())

    @property
    def size(self) -> int:
        return len(self.top)

    @property
    def strides(self) -> list[int]:
        return strides(self.shape)

    @property
    def directions(self) -> int:
        return 2 ** len(self.shape)

    @property
    def offsets(self) -> np.ndarray:
        """From a cell's number to each of its nodes."""
        return np.array(list(np.ndindex((2,) * len(self.shape))), np.int32) @ np.array(
            self.strides, np.int32
        )

    def edge_slowness(self, velocity: Float[Array, "*shape"]) -> Float[Array, " edges"]:
        """The slowness of the edges along each axis in turn. Ghost edges get an arbitrary value."""
        found = []
        for axis in range(velocity.ndim):
            ends = (lax.slice_in_dim(velocity, a, b, axis=axis) for a, b in ((0, -1), (1, None)))
            margins = [(1, 1 + (other == axis)) for other in range(velocity.ndim)]
            found.append(jnp.pad(mean_slowness(*ends), margins, constant_values=1e-3).ravel())
        return jnp.concatenate(found)

    def signs(self, direction: Any) -> list[Any]:
        """1 along each axis that a direction runs forward on, and otherwise -1."""
        return [1 - 2 * (direction >> bit & 1) for bit in reversed(range(len(self.shape)))]

    def neighbours(self, nodes: Array, direction: Any) -> list[Array]:
        """The upwind neighbours for a wave in this direction, one along each axis."""
        pairs = zip(self.signs(direction), self.strides, strict=True)
        return [nodes - sign * stride for sign, stride in pairs]

    def edges(self, nodes: Array, direction: Any) -> list[Array]:
        """The edges that lead to the nodes from their upwind neighbours."""
        others = enumerate(self.neighbours(nodes, direction))
        return [axis * self.size + jnp.clip(other, 0, nodes) for axis, other in others]

    def corner(self, nodes: Array, direction: Any) -> Corner:
        *beside, vertical = self.neighbours(nodes, direction)
        top, down = clipped(self.top, nodes), self.signs(direction)[-1]
        slopes = [
            (clipped(self.top, other) - top) * down / run
            for other, run in zip(beside, self.spacing, strict=True)
        ]
        height = jnp.abs(clipped(self.depth, nodes) - clipped(self.depth, vertical))
        return Corner([*self.spacing, jnp.maximum(height, TINY)], slopes)

    def locate(self, places: Places) -> Cells:
        """Find the cell of each place. A place outside the mesh counts as the nearest one
        inside."""
        indices = [a / run for a, run in zip(places.along, self.spacing, strict=True)]
        indices.append(row_index(self.depths, places.depth))
        number, inside = jnp.int32(0), []
        for index, count, stride in zip(indices, self.shape, self.strides, strict=True):
            first = jnp.clip(jnp.floor(index), 0, count - 2)
            number += (first.astype(jnp.int32) + 1) * stride
            inside.append(jnp.clip(index - first, 0.0, 1.0))
        return Cells(number, inside)

    def shares(self, cells: Cells) -> Float[Array, "points corners"]:
        """The weight of each node of a cell, in the order of :attr:`offsets`."""
        sides = np.array(list(np.ndindex((2,) * len(self.shape))), bool).T
        pairs = zip(sides, cells.inside, strict=True)
        return math.prod(jnp.where(side, u[:, None], 1 - u[:, None]) for side, u in pairs)  # type: ignore[return-value]

    def position(self, places: Places) -> list[Array]:
        """The distance of each place along each map axis, and its elevation."""
        cells = self.locate(places)
        tops = gather(self.top, cells.number[:, None] + self.offsets)
        return [*places.along, jnp.sum(self.shares(cells) * tops, axis=1) - places.depth]

    def node_position(self, nodes: Array) -> list[Array]:
        along = [
            (lax.rem(lax.div(nodes, np.int32(stride)), np.int32(count + 2)) - 1) * run
            for stride, count, run in zip(self.strides, self.shape, self.spacing, strict=False)
        ]
        return [*along, gather(self.top, nodes) - gather(self.depth, nodes)]


def strides(shape: Shape) -> list[int]:
    return [math.prod(n + 2 for n in shape[axis + 1 :]) for axis in range(len(shape))]


def mean_slowness(first: Array, second: Array) -> Array:
    """The mean slowness of a path along which the velocity changes linearly."""
    contrast = (second - first) / (second + first)
    small = jnp.abs(contrast) < 0.01  # where the series is exact, and has derivatives at 0
    safe = jnp.where(small, 0.5, contrast)
    series = 1 + contrast**2 * (1 / 3 + contrast**2 * (1 / 5 + contrast**2 / 7))
    return jnp.where(small, series, jnp.arctanh(safe) / safe) * 2 / (first + second)


def row_index(depths: Float[Array, " rows"], depth: Float[Array, " points"]) -> Array:
    """The fractional row of each depth."""
    return jnp.clip((depth[:, None] - depths[:-1]) / jnp.diff(depths), 0.0, 1.0).sum(axis=1)


def distance(first: list[Array], second: list[Array]) -> Array:
    """The distance between points, kept above zero so that time over distance is finite at a
    source."""
    return jnp.sqrt(sum((a - b) ** 2 for a, b in zip(first, second, strict=True)) + TINY**2)


def clipped(values: Array, nodes: Array) -> Array:
    """``values[nodes]``. A ghost node's own neighbours may lie beyond the array."""
    return values.at[nodes].get(mode="clip", wrap_negative_indices=False)
