"""Each pick's least-time path, and the time along it as a function of nodes and velocities."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models.blocky import bending, search
from diffrefr.models.blocky.geometry import Point, Section
from diffrefr.models.blocky.search import STATION
from diffrefr.models.blocky.tiling import OUTSIDE

_GRAZING = 0.9999  # the sine of the flattest angle at which a wave leaves the bed


class Rays(NamedTuple):
    """Ray paths, apart from the node positions and velocities. Each array's last axis counts rays.

    Attributes:
        first, second, shares: Each stop is a share of the way between two nodes, or a ``STATION``.
        ends: The x and z of the receiver and of the source, or of the ground beneath them.
        heights, tops: How far those two stand above the ground, and the block there.
        across: How far apart they are across the line.
        water: Its slowness at each, or 0 on dry ground, and the slope of its bed. None if there
            is no water.
    """

    first: Int[Array, "stops rays"]
    second: Int[Array, "stops rays"]
    shares: Float[Array, "stops rays"]
    blocks: Int[Array, "legs rays"]
    ends: Float[Array, "2 2 rays"]
    heights: Float[Array, "2 rays"]
    tops: Int[Array, "2 rays"]
    across: Float[Array, " rays"]
    water: Float[Array, "2 2 rays"] | None

    def path(self, nodes: Float[Array, "2 nodes"], slowness: Array) -> bending.Path:
        station = self.first == STATION
        ends = jnp.where(jnp.arange(len(station))[:, None] == 0, self.ends[:, :1], self.ends[:, 1:])
        start = nodes[:, self.first]
        return bending.Path(
            jnp.where(station, ends, start), nodes[:, self.second] - start, slowness[self.blocks]
        )

    def times(self, nodes: Array, slowness: Array, *, twice: bool = False) -> Array:
        """The time along each ray, or NaN if none was found. ``twice`` makes second derivatives
        exact."""
        path = self.path(nodes, slowness)
        legs, length = path.legs(bending.following(path, self.shares) if twice else self.shares)
        length = jnp.where(length > 2 * bending.TINY, length, 1e-12)  # not the padding
        time, spread = (
            jnp.sum(length * rate, axis=0) for rate in (path.slowness, 1 / path.slowness)
        )
        # A crooked line keeps its true offsets: moveout across it, at the ray's RMS velocity.
        time = jnp.sqrt(time**2 + self.across**2 * time / spread)
        climbs = self.heights * slowness[self.tops]
        if self.water is not None:
            climbs = jnp.where(self.water[0] > 0, self._through_water(path, legs, length), climbs)
        time += jnp.sum(climbs, axis=0)
        return jnp.where(self.blocks[0] == OUTSIDE, jnp.nan, time)

    def _through_water(self, path: bending.Path, legs: Array, length: Array) -> Array:
        """The time from the bed up to each end. The wave is refracted there, and goes on as a plane
        one. Inside the critical distance its path doubles back, so that it cannot come first."""
        assert self.water is not None
        (water, slope), real = self.water, length > 2 * bending.TINY
        ends = jnp.stack([real.argmax(axis=0), len(real) - 1 - real[::-1].argmax(axis=0)])
        outward = jnp.array([[-1.0], [1.0]])
        x, z = (
            outward * jnp.take_along_axis(path.slowness * a * real / length, ends, 0) for a in legs
        )
        along = jnp.clip((x + slope * z) / jnp.hypot(1, slope), -_GRAZING * water, _GRAZING * water)
        normal = jnp.sqrt(water**2 - along**2 + 1e-20)
        level, upward = (
            a / jnp.hypot(1, slope) for a in (along - slope * normal, normal + slope * along)
        )
        reach = jnp.sum(self.heights * jnp.abs(along) / normal, axis=0)
        overshoot = jnp.maximum(reach - jnp.abs(self.ends[0, 0] - self.ends[0, 1]), 0.0)
        return self.heights * upward + overshoot * jnp.abs(level)


def tracer(
    section: Section,
    per_edge: tuple[int, ...],
    slowness: Array,
    stations: tuple[Array, Array, Array],
    sources: int,
    water: Array | None,
) -> Callable[[Int[Array, "2 picks"]], Rays]:
    """A function from pairs of stations to their rays. Only their ends have derivatives.

    ``stations`` are distances along and across the line and elevations, with the sources first.
    ``water`` is as for :class:`Rays`, at each station.
    """
    along, across, height = stations
    place = jnp.stack([along, jnp.minimum(height, section.limits(along)[1])])
    above = height - place[1]
    x, z, slowness, along, height = lax.stop_gradient((*section[:2], slowness, along, height))
    section, nodes = section._replace(x=x, z=z), jnp.stack([x, z])

    def ends(both: Array) -> dict[str, Any]:
        apart = across[both[0]] - across[both[1]]
        wet = None if water is None else water[:, both]
        return {"ends": place[:, both], "heights": above[both], "across": apart, "water": wet}

    safe, tops = jnp.stack(section.inside((along, height))), section.block_at((along, height))
    graph = search.graph(
        section, per_edge, slowness, _point(safe[:, :sources]), _point(safe[:, sources:])
    )
    # A ray can turn at every node of an interface, and cross into each block and out again.
    stops = min(len(x), len(x) // 2 + 24) + 2 * min(len(slowness), 12)

    def trace(pairs: Array) -> Rays:
        start, end = safe[:, pairs[0]], safe[:, pairs[1]]
        block = section.block_between(_point(start), _point(end), lambda _: jnp.asarray(False))
        straight = jnp.where(block == OUTSIDE, jnp.inf, jnp.hypot(*(end - start)) * slowness[block])
        own = jnp.stack([pairs[0], pairs[1] - sources])
        route = search.routes(graph, slowness, own, (block, straight), stops)

        points = jnp.pad(route.points, ((1, 1), (0, 0)), constant_values=STATION)
        first, second, shares = (
            jnp.where(points == STATION, blank, jnp.asarray(values)[points])
            for values, blank in zip(graph.marks, (STATION, STATION, 0.0), strict=True)
        )
        both = jnp.tile(pairs[::-1], 2)
        held = lax.stop_gradient(ends(both))
        rays = Rays(first, second, shares, route.blocks, tops=tops[both], **held)
        rays = rays._replace(shares=bending.least_time(rays.path(nodes, slowness), shares))
        best, other = rays.times(nodes, slowness).reshape(2, -1)
        rays = jax.tree.map(lambda a: jnp.where(other < best, *jnp.split(a, 2, -1)[::-1]), rays)
        return rays._replace(**ends(pairs[::-1]))

    return trace


def _point(rows: Any) -> Point:
    return rows[0], rows[1]
