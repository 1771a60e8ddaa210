"""From polygons to shared nodes and edges, in NumPy. They must fill a section."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.survey import Floats, Indices

Ring = tuple[int, ...]
OUTSIDE = -1
MAX_NODES = 400  # the search costs the cube of this
_SAME = 1e-5  # of the section's size: places this close are one
STEEP = 2.0  # the slope beyond which an edge is a contact, and no part of an interface


@dataclass(frozen=True)
class Tiling:
    """How blocks join. It stays the same as nodes move.

    Attributes:
        rings: Each block's nodes, anticlockwise.
        movable: How many nodes can move. They come first, interface by interface.
        joined: Whether each of those, but the last, is on one interface with the next.
    """

    rings: tuple[Ring, ...]
    movable: int
    joined: tuple[bool, ...]

    @cached_property
    def edges(self) -> Indices:
        """One row an edge: its two nodes, and the blocks on its left and on its right."""
        sides = _sides(self.rings)
        rows = [(a, b, left, sides.get((b, a), OUTSIDE)) for (a, b), left in sides.items()]
        return np.array([row for row in rows if row[3] == OUTSIDE or row[0] < row[1]], np.int32)

    @cached_property
    def rivals(self) -> Indices:
        """Pairs of edges that share a block but no node, as four nodes a row."""
        pairs = {(*e, *f) for ring in self.rings for e, f in combinations(_round(ring), 2)}
        return np.array(sorted(p for p in pairs if len(set(p)) == 4), np.int32).reshape(-1, 4)


def tile(polygons: Sequence[ArrayLike], names: Sequence[str]) -> tuple[Tiling, Floats, Floats]:
    """Build the tiling, its nodes, and each movable node's projection onto its allowed moves.

    A node inside is free. One where blocks meet on a straight stretch of the outline slides along
    that. The others shape the ground, and stay.
    """
    outlines = [_outline(polygon, name) for polygon, name in zip(polygons, names, strict=True)]
    if (count := sum(map(len, outlines))) > 4 * MAX_NODES:
        raise InputError(
            f"the blocks have {count} corners in all, and the limit is {4 * MAX_NODES}"
        )
    near = _SAME * np.ptp(np.vstack(outlines), axis=0).max()
    nodes, rings = _shared(outlines, near)
    if len(nodes) > MAX_NODES:
        raise InputError(f"the blocks have {len(nodes)} nodes, and the limit is {MAX_NODES}")
    rings = [_simple(nodes, ring, name, near) for ring, name in zip(rings, names, strict=True)]
    _check_cover(nodes, rings, names, near)

    sides = _sides(rings)
    following = _boundary(nodes, sides)
    inner = [(a, b) for a, b in sides if (b, a) in sides]
    freedom = {a: np.eye(2) for a, _ in inner if a not in following}
    for before, node in following.items():
        dx, dz = nodes[following[node]] - nodes[before]
        straight = _apart(nodes[node], nodes[before], nodes[following[node]]) <= near
        if straight and any(a == node for a, _ in inner):
            level = abs(dx) >= abs(dz)
            freedom[node] = np.array([[1, 0], [dz / dx, 0]] if level else [[0, dx / dz], [0, 1]])
    chains = _interfaces(nodes, inner, {n for n, f in freedom.items() if f[1, 1]})
    order = [node for chain in chains for node in chain]
    joined = [node != chain[-1] for chain in chains for node in chain]
    order += sorted(set(freedom) - set(order))
    joined += [False] * (len(order) - len(joined))
    moves = np.array([freedom[node] for node in order], float).reshape(-1, 2, 2)
    order += sorted(set(range(len(nodes))) - set(order))
    number = np.argsort(order)
    renumbered = tuple(tuple(number[list(ring)].tolist()) for ring in rings)
    return Tiling(renumbered, len(moves), tuple(joined[:-1])), nodes[order], moves


def _outline(polygon: ArrayLike, name: str) -> Floats:
    try:
        points = np.asarray(polygon, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3 or not np.isfinite(points).all():
        raise InputError(f"{name} needs at least three corners, each a finite [x, elevation]")
    return points


def _shared(outlines: list[Floats], near: float) -> tuple[Floats, list[Ring]]:
    """One node for each place. A node that lies on another block's edge becomes a corner of it."""
    points = np.vstack(outlines)
    first = (np.abs(points[:, None] - points).max(axis=2) <= near).argmax(axis=1)
    kept, number = np.unique(first, return_inverse=True)
    nodes, rings = points[kept], []
    for corners in np.split(number, np.cumsum([len(o) for o in outlines])[:-1]):
        ring: list[int] = []
        for a, b in _round(corners.tolist()):
            if a != b:
                on = [
                    n for n in np.flatnonzero(_apart(nodes, nodes[a], nodes[b]) <= near) if n != b
                ]
                ring += sorted(map(int, on), key=lambda n: math.dist(nodes[n], nodes[a]))
        rings.append(tuple(ring))
    return nodes, rings


def _simple(nodes: Floats, ring: Ring, name: str, near: float) -> Ring:
    if len(ring) < 3 or _apart(nodes[list(ring)], *_farthest(nodes[list(ring)])).max() <= near:
        raise InputError(f"{name} has no area")
    repeated = [node for node in ring if ring.count(node) > 1]
    place = nodes[repeated[0]] if repeated else _crossing(nodes, _round(ring), _round(ring))
    if place is not None:
        raise InputError(
            f"{name} crosses or touches itself {_at(place)}; list its corners in order around it"
        )
    (x, z), (next_x, next_z) = nodes[list(ring)].T, nodes[[*ring[1:], ring[0]]].T
    return ring if np.sum((x - next_x) * (z + next_z)) > 0 else ring[::-1]


def _check_cover(nodes: Floats, rings: list[Ring], names: Sequence[str], near: float) -> None:
    """Check that down every vertical, each block begins where the one above it ends."""
    advice = "neighbours must share their corners, and a block cannot lie inside another"
    for (one, first), (two, second) in combinations(zip(names, rings, strict=True), 2):
        if (place := _crossing(nodes, _round(first), _round(second))) is not None:
            raise InputError(f"{one} and {two} overlap {_at(place)}; {advice}")
    stops = np.unique(nodes[:, 0])
    for x in ((stops[1:] + stops[:-1]) / 2)[np.diff(stops) > near]:
        spans = []
        for name, ring in zip(names, rings, strict=True):
            levels = sorted(_levels(nodes, ring, x))
            spans += [
                (low, high, name) for low, high in zip(levels[::2], levels[1::2], strict=True)
            ]
        spans.sort()
        if not spans:
            raise InputError(f"the blocks leave a gap from top to bottom near x = {x:g}")
        for (_, top, lower), (bottom, _, upper) in pairwise(spans):
            there = _at([x, (top + bottom) / 2])
            if bottom < top - near:
                raise InputError(f"{lower} and {upper} overlap {there}; {advice}")
            if bottom > top + near:
                raise InputError(f"there is a gap between {upper} and {lower} {there}; {advice}")


def _boundary(nodes: Floats, sides: dict[tuple[int, int], int]) -> dict[int, int]:
    """The next node along the outline of the section, which must be one loop."""
    edges = [(a, b) for a, b in sides if (b, a) not in sides]
    following = dict(edges)
    loop = [edges[0][0]]
    while following[loop[-1]] not in loop:
        loop.append(following[loop[-1]])
    if len(loop) < len(edges):
        place = nodes[next((a for a, b in edges if a not in loop or following[a] != b), loop[0])]
        raise InputError(f"the blocks fall into parts, or leave a gap, {_at(place)}")
    return following


def _interfaces(nodes: Floats, edges: list[tuple[int, int]], free: set[int]) -> list[list[int]]:
    """Chains from left to right, the highest first. At a junction, the most level way goes on."""
    slopes = defaultdict(float)
    for a, b in edges:
        dx, dz = nodes[b] - nodes[a]
        if {a, b} <= free and abs(dz) < STEEP * dx:
            slopes[a, b] = abs(dz) / dx
    following: dict[int, int] = {}
    for a, b in sorted(slopes, key=slopes.__getitem__):
        if a not in following and b not in following.values():
            following[a] = b
    chains = [[node] for node in sorted(free - set(following.values()))]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return sorted(chains, key=lambda chain: -nodes[chain, 1].mean())


def _sides(rings: Sequence[Ring]) -> dict[tuple[int, int], int]:
    return {edge: block for block, ring in enumerate(rings) for edge in _round(ring)}


def _round(ring: Sequence[int]) -> list[tuple[int, int]]:
    return list(zip(ring, [*ring[1:], ring[0]], strict=True))


def _levels(nodes: Floats, ring: Ring, x: float) -> list[float]:
    ends = (nodes[list(edge)][np.argsort(nodes[list(edge), 0])].T for edge in _round(ring))
    return [float(np.interp(x, xs, zs)) for xs, zs in ends if xs[0] < x < xs[1]]


def _farthest(points: Floats) -> tuple[Floats, Floats]:
    one = points[np.hypot(*(points - points[0]).T).argmax()]
    return one, points[np.hypot(*(points - one).T).argmax()]


def _apart(points: Floats, a: Floats, b: Floats) -> Floats:
    """The distance of points from the segment between ``a`` and ``b``."""
    share = np.clip((points - a) @ (b - a) / ((b - a) @ (b - a)), 0, 1)
    return np.linalg.norm(points - a - np.multiply.outer(share, b - a), axis=-1)


def _crossing(
    nodes: Floats, first: list[tuple[int, int]], second: list[tuple[int, int]]
) -> Floats | None:
    def side(p: Floats, q: Floats, r: Floats) -> Floats:
        return (q - p)[..., 0] * (r - p)[..., 1] - (q - p)[..., 1] * (r - p)[..., 0]

    (a, b), (c, d) = nodes[np.array(first).T][:, :, None], nodes[np.array(second).T][:, None]
    start, end = side(c, d, a), side(c, d, b)
    hits = np.argwhere((start * end < 0) & (side(a, b, c) * side(a, b, d) < 0))
    if not len(hits):
        return None
    i, j = hits[0]
    return a[i, 0] + (b - a)[i, 0] * start[i, j] / (start[i, j] - end[i, j])


def _at(place: Floats | list[float]) -> str:
    return "near x = {:g}, elevation {:g}".format(*np.round(place, 2) + 0.0)
