"""The eikonal equation on a mesh whose rows follow the interfaces.

An interface is a row of nodes with one velocity above it and another beneath. A corner takes the
velocities of the side that it lies on, so a head wave runs along the row, and nothing is blurred.
The nodes' elevations are inputs like the slownesses, which gives times a derivative by depth.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from diffrefr.models.grid import eikonal
from diffrefr.models.grid.eikonal import Links, Wavefield
from diffrefr.models.grid.mesh import NEVER, TINY, Mesh, Places, clipped, distance, mean_slowness
from diffrefr.models.grid.simplex import Corner, Vector
from diffrefr.models.grid.sources import (
    LEAST_FACTOR,
    Seeds,
    at_seeds,
    column_times,
    seed_nodes,
    source_shares,
)
from diffrefr.models.grid.sweeps import Field, row
from diffrefr.models.jacobian import gather

Nodes = Float[Array, "*shape"]
CLIFF = 1.0  # the least slope that counts as a cliff


class Ground(NamedTuple):
    """At each node: its depth in m, and the velocity just above it and just beneath in m/s."""

    depth: Nodes
    above: Nodes
    beneath: Nodes


class ConformingMedium(eikonal.Medium):
    """Its table has a part for each axis, with the slowness of the edges along it. Those that are
    not vertical have their value from above there, and again from beneath. Last come the nodes'
    elevations. The mesh gives the surface and the numbering of the nodes, and not their depths."""

    @staticmethod
    def table_of(mesh: Mesh, ground: Ground) -> Array:
        axes, size = len(mesh.shape), mesh.size
        above, beneath = (mesh.edge_slowness(v)[: (axes - 1) * size] for v in ground[1:])
        vertical = mean_slowness(ground.beneath[..., :-1], ground.above[..., 1:])
        vertical = jnp.pad(vertical, [(1, 1)] * (axes - 1) + [(1, 2)], constant_values=1e-3)
        return jnp.concatenate([above, vertical.ravel(), beneath, mesh.top - _padded(ground.depth)])

    @staticmethod
    def seeds_of(mesh: Mesh, ground: Ground, sources: Places) -> Seeds:
        nodes, shares = seed_nodes(mesh, sources), source_shares(mesh, sources)
        depths = gather(_padded(ground.depth), nodes)

        def midway(velocity: Nodes) -> Array:
            columns = gather(jnp.pad(velocity, 1).ravel(), nodes)
            return (columns + jnp.sum(shares * columns, axis=1, keepdims=True)) / 2

        place = [*mesh.node_position(nodes)[:-1], gather(mesh.top, nodes) - depths]
        reach = distance(place, [a[:, None, None] for a in mesh.position(sources)])
        upper, lower = midway(ground.beneath)[..., :-1], midway(ground.above)[..., 1:]
        return column_times(depths, upper, lower, sources.depth, reach)

    @staticmethod
    def ray_lengths(mesh: Mesh, table: Array) -> tuple[Nodes, Nodes]:
        """Above and beneath each node, from the lengths along each edge. Each end gets half."""
        axes, shape = len(mesh.shape), np.add(mesh.shape, 2)
        parts = table[: (2 * axes - 1) * mesh.size].reshape(-1, *shape)
        vertical, real = parts[axes - 1], (slice(1, -1),) * axes
        above = jnp.roll(vertical, 1, axis=-1) + sum(
            p + jnp.roll(p, 1, a) for a, p in enumerate(parts[: axes - 1])
        )
        beneath = vertical + sum(p + jnp.roll(p, 1, a) for a, p in enumerate(parts[axes:]))
        return above[real] / 2, beneath[real] / 2

    @staticmethod
    def inputs(axes: int) -> int:
        return 2 * axes + 1

    def columns(self, nodes: Array, direction: Any) -> list[Array]:
        """The slowness of each edge, the node's elevation, and that of each neighbour."""
        mesh, axes = self.mesh, len(self.mesh.shape)
        *level, vertical = mesh.edges(nodes, direction)
        side = (direction & 1) * axes * mesh.size  # an upgoing wave comes from beneath
        places = nodes + 0 * direction, *mesh.neighbours(nodes, direction)
        heights = [(2 * axes - 1) * mesh.size + jnp.clip(n, 0, mesh.size - 1) for n in places]
        return [*(edge + side for edge in level), vertical, *heights]

    def timed_corner(self, table: Array, nodes: Array, direction: Any) -> Corner:
        return self._timed(self._inputs(table, nodes, direction), direction)

    def factors(self, sources: Places) -> Float[Array, "directions nodes shots"]:
        nodes = jnp.arange(self.mesh.size, dtype=jnp.int32)[:, None]

        def of(direction: Array) -> Field:
            inputs = self._inputs(self.table, nodes, direction)
            return jnp.sqrt(self._squared_factor(inputs, direction, sources))

        return lax.map(of, jnp.arange(self.mesh.directions, dtype=jnp.int32))

    def factor_at(self, factors: Array, nodes: Array, direction: Array) -> Array:
        return gather(factors.reshape(-1, factors.shape[-1]), direction * self.mesh.size + nodes)

    def equation(self, table: Array, sources: Places, direction: Array, rises: Vector) -> Field:
        nodes = jnp.arange(self.mesh.size, dtype=jnp.int32)[:, None]
        return self._equation(rises, self._inputs(table, nodes, direction), direction, sources)

    def links(self, table: Array, sources: Places, field: Wavefield) -> Links:
        """Find the links by automatic differentiation of the equation that holds at each node."""
        mesh, times = self.mesh, field.times
        nodes = jnp.arange(mesh.size, dtype=jnp.int32)
        fixed, factors = lax.stop_gradient(times), self.factors(sources)

        def excess(direction: Array) -> Field:
            rises = [fixed - clipped(fixed, other) for other in mesh.neighbours(nodes, direction)]
            square = self.timed_corner(self.table, nodes[:, None], direction).gradient(rises)[0]
            return square / row(factors, direction) ** 2

        direction, most = eikonal.steepest(mesh, excess, times)

        def equation(rises: list[Field], inputs: list[Field]) -> Array:
            return jnp.sum(self._equation(rises, inputs, direction, sources))

        seeded = at_seeds(jnp.zeros(times.shape, bool), field.seed_nodes).set(field.seeded)
        linked = (times < NEVER) & ~seeded & (most > 0)
        rises = eikonal.rises_of(mesh, times, direction)
        rises = [jnp.where(linked, jnp.maximum(rise, -1.0), 0.0) for rise in rises]
        by_rise, by_input = jax.grad(equation, (0, 1))(
            rises, self._inputs(table, nodes[:, None], direction)
        )
        total = sum(by_rise)
        scale = jnp.where(linked & (total > 0), 1 / jnp.where(total > 0, total, 1.0), 0.0)
        return Links(direction, [scale * d for d in by_rise], [-scale * d for d in by_input])

    def _equation(
        self, rises: Vector, inputs: list[Field], direction: Array, sources: Places
    ) -> Field:
        square = self._timed(inputs, direction).gradient(rises)[0]
        return square / self._squared_factor(inputs, direction, sources)

    def _inputs(self, table: Array, nodes: Array, direction: Any) -> list[Array]:
        return [gather(table, column) for column in self.columns(nodes, direction)]

    def _corner(self, inputs: list[Array], direction: Any) -> Corner:
        z, *beside, vertical = inputs[len(self.mesh.shape) :]
        down = self.mesh.signs(direction)[-1]
        slopes = [
            (other - z) * down / run for other, run in zip(beside, self.mesh.spacing, strict=True)
        ]
        return Corner([*self.mesh.spacing, jnp.maximum((vertical - z) * down, TINY)], slopes)

    def _timed(self, inputs: list[Array], direction: Any) -> Corner:
        runs, slopes = self._corner(inputs, direction)
        return Corner([run * slowness for run, slowness in zip(runs, inputs, strict=False)], slopes)

    def _squared_factor(self, inputs: list[Array], direction: Any, sources: Places) -> Field:
        """1, plus the error that a corner makes in |∇r|² for the distance r from the source.

        That makes the scheme exact in uniform ground. It depends on the corner alone, so the
        derivative by the nodes' elevations needs no further neighbour.
        """
        mesh, corner = self.mesh, self._corner(inputs, direction)
        nodes = jnp.arange(mesh.size, dtype=jnp.int32)[:, None]
        z, *others = inputs[len(mesh.shape) :]
        place = [*mesh.node_position(nodes)[:-1], z]
        away = [a - b for a, b in zip(place, mesh.position(sources), strict=True)]
        square = sum(part**2 for part in away) + TINY**2
        runs = [sign * run for sign, run in zip(mesh.signs(direction), mesh.spacing, strict=False)]
        by_scheme, by_tangent = [], []
        for run, along, other in zip([*runs, 0.0], away, others, strict=True):
            projected = run * along + (z - other) * away[-1]
            gain = (
                2 * projected - run**2 - (z - other) ** 2
            )  # of r², from the neighbour to the node
            by_scheme.append(gain / (jnp.sqrt(square) + jnp.sqrt(jnp.maximum(square - gain, TINY))))
            by_tangent.append(projected / jnp.sqrt(square))
        error = corner.gradient(by_scheme)[0] - corner.gradient(by_tangent)[0]
        beside = at_seeds(jnp.zeros(error.shape, bool), seed_nodes(mesh, sources)).set(True)
        hidden = self._behind_cliff(direction, away)
        return jnp.where(beside | hidden, 1.0, jnp.maximum(1 + error, LEAST_FACTOR**2))

    def _behind_cliff(self, direction: Any, away: list[Array]) -> Array:
        """Whether a corner lies under a cliff that faces the source. The wave there spreads from
        the cliff's toe, and not from the source, which is so far ``away`` along each axis."""
        mesh, hidden = self.mesh, jnp.asarray(False)
        nodes = jnp.arange(mesh.size, dtype=jnp.int32)[:, None]
        parts = mesh.neighbours(nodes, direction), mesh.signs(direction), mesh.spacing, away
        for other, sign, run, along in zip(*parts, strict=False):
            slope = (clipped(mesh.top, nodes) - clipped(mesh.top, other)) * sign / run
            hidden |= (jnp.abs(slope) > CLIFF) & (slope * along > 0)
        return hidden


def _padded(depth: Nodes) -> Float[Array, " nodes"]:
    """Pad the depths for the ghost nodes, only so that their corners stay finite."""
    return jnp.pad(depth, 1, "reflect", reflect_type="odd").ravel()
