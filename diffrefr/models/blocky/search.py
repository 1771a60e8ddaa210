"""Which edges each ray crosses: the shortest path in a graph of points on them (Moser, 1991).

That finds transmitted, head and diffracted waves alike. The points are too few to tell which of
two waves comes first near a crossover, so the runner-up is kept as well.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models.blocky.geometry import Point, Section
from diffrefr.models.blocky.tiling import OUTSIDE

STATION = -1  # in place of a point
_POINTS = 256  # spread over the edges, besides those at and next to the nodes
_END = 0.004  # of an edge: a point this near a node tells on which side of it a ray crosses
_TOLL = 4e-6  # of the time to cross the section, for each leg, so that none is needless


class Marks(NamedTuple):
    """Points, each a share of the way from one node to another. The nodes come first."""

    first: Int[np.ndarray, " points"]
    second: Int[np.ndarray, " points"]
    share: Float[Array, " points"]


class Route(NamedTuple):
    """The points from the receiver to the source, which repeats to the end, and each leg's block.

    A route that could not be found has ``OUTSIDE`` for its blocks.
    """

    points: Int[Array, "stops routes"]
    blocks: Int[Array, "legs routes"]


class Graph(NamedTuple):
    """The earliest way from each source to each point, and the last leg to each receiver."""

    marks: Marks
    times: Float[Array, "sources points"]
    previous: Int[Array, "sources points"]
    arriving: Int[Array, "sources points"]  # the block of the leg from there
    least: Float[Array, "sources points"]  # the least slowness on the way, which names the wave
    last_times: Float[Array, "receivers points"]
    last_blocks: Int[Array, "receivers points"]


def counts(nodes: np.ndarray, edges: np.ndarray) -> tuple[int, ...]:
    """How many evenly spaced points each edge gets. The outline gets none: no ray crosses it."""
    lengths = np.hypot(*(nodes[edges[:, 0]] - nodes[edges[:, 1]]).T) * (edges[:, 3] != OUTSIDE)
    return tuple(np.ceil(_POINTS * lengths / max(lengths.sum(), 1e-9) - 1e-6).astype(int).tolist())


def graph(
    section: Section, per_edge: tuple[int, ...], slowness: Array, sources: Point, receivers: Point
) -> Graph:
    marks, on_edge = _marks(section, per_edge)
    x, z = (a[marks.first] + marks.share * (a[marks.second] - a[marks.first]) for a in section[:2])
    count, starts = len(x), len(sources[0])
    ends = [
        jnp.concatenate(parts)[:, None] for parts in zip((x, z), sources, receivers, strict=True)
    ]
    on = jnp.asarray(np.pad(on_edge, ((0, 0), (0, len(ends[0]) - count))))
    blocks = section.block_between(
        (ends[0], ends[1]), (x, z), lambda e: on[e][:, None] | on[e][:count]
    )

    # Along an edge, a wave takes the faster side.
    left, right = section.edges.T[2:]
    faster = jnp.where((right == OUTSIDE) | (slowness[left] <= slowness[right]), left, right)
    edge, one, two = np.nonzero(on_edge[:, :, None] & on_edge[:, None])
    blocks = blocks.at[one, two].set(faster[edge])

    toll = _TOLL * section.size * slowness.min()
    legs = jnp.hypot(ends[0] - x, ends[1] - z) * slowness[blocks] + toll
    legs = jnp.where(blocks == OUTSIDE, jnp.inf, legs)
    shots = slice(count, count + starts)
    times, previous, least = _dijkstra(
        legs[:count], slowness[blocks[:count]], legs[shots], slowness[blocks[shots]]
    )
    arriving = jnp.where(previous == STATION, blocks[shots], blocks[previous, np.arange(count)])
    return Graph(marks, times, previous, arriving, least, legs[shots.stop :], blocks[shots.stop :])


def routes(
    graph: Graph, slowness: Array, pairs: Array, direct: tuple[Array, Array], stops: int
) -> Route:
    """The best route of each pick, and then each one's best by another wave.

    ``direct`` is the block and the time of the straight line from source to receiver.
    """
    source, receiver = pairs
    blocks = jnp.column_stack([graph.last_blocks[receiver], direct[0]])
    times = jnp.column_stack([graph.times[source] + graph.last_times[receiver], direct[1]])
    wave = jnp.minimum(
        jnp.pad(graph.least[source], ((0, 0), (0, 1)), constant_values=jnp.inf), slowness[blocks]
    )
    picks = jnp.arange(len(source))
    best = times.argmin(axis=1)
    others = jnp.where(wave == wave[picks, best, None], jnp.inf, times)
    last = jnp.concatenate(
        [best, jnp.where(others.min(axis=1) < jnp.inf, others.argmin(axis=1), best)]
    )
    source, picks = jnp.tile(source, 2), jnp.tile(picks, 2)

    def back(point: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        going = point != STATION
        before = jnp.where(going, graph.previous[source, point], STATION)
        return before, (point, jnp.where(going, graph.arriving[source, point], 0))

    first = jnp.where(last == times.shape[1] - 1, STATION, last).astype(jnp.int32)
    unfinished, (points, legs) = lax.scan(back, first, length=stops)
    found = (unfinished == STATION) & (times[picks, last] < jnp.inf)
    return Route(points, jnp.where(found, jnp.vstack([blocks[picks, last], legs]), OUTSIDE))


def _marks(section: Section, per_edge: tuple[int, ...]) -> tuple[Marks, np.ndarray]:
    """The points, and whether each lies on each edge."""
    nodes = np.arange(len(section.x))
    shares: list[Any] = [
        np.r_[_END, (np.arange(n) + 0.5) / n, 1 - _END] if n else [] for n in per_edge
    ]
    edge = np.repeat(np.arange(len(per_edge)), [len(s) for s in shares])
    first, second = (np.r_[nodes, section.edges[edge, side]] for side in (0, 1))
    at_node = (section.edges[:, :2, None] == nodes).any(axis=1)
    on_edge = np.hstack([at_node, np.arange(len(per_edge))[:, None] == edge])
    share = jnp.asarray(np.concatenate([0 * nodes, *shares]), section.x.dtype)
    return Marks(first, second, share), on_edge


def _dijkstra(legs: Array, slowness: Array, times: Array, least: Array) -> tuple[Array, ...]:
    """Dijkstra's algorithm for all sources at once, starting from a straight leg to each point."""

    def settle(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        times, previous, least, done = state
        point = jnp.where(done, jnp.inf, times).argmin().astype(jnp.int32)
        through = times[point] + legs[point]
        better = through < times
        return (
            jnp.where(better, through, times),
            jnp.where(better, point, previous),
            jnp.where(better, jnp.minimum(least[point], slowness[point]), least),
            done | (jnp.arange(len(done)) == point),
        )

    def from_source(times: Array, least: Array) -> tuple[Array, ...]:
        start = times, jnp.full(len(times), STATION, jnp.int32), least, jnp.zeros(len(times), bool)
        return lax.fori_loop(0, len(times), settle, start)[:3]

    return jax.vmap(from_source)(times, least)
