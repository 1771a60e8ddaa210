"""The eikonal equation in one corner of a cell: a node, and one neighbour along each axis.

The node's time is the least, over the points between those neighbours, of the time interpolated
there plus that of the straight path on. That holds for the obtuse corners of sloping ground too.
:func:`arrival` solves for it, and :meth:`Corner.gradient` is the equation that it solves.
Everything here works on whole arrays of corners.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from operator import add
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

Vector = Sequence[Any]
_PER_TRIANGLE = 5  # coefficients


class Corner(NamedTuple):
    """The edges from the neighbours to the node. The last one is vertical.

    Lengths are in any unit. Each times its edge's slowness makes a corner in which a ray's length
    is its time.

    Attributes:
        runs: Each edge's length in map view, or the height of the vertical one.
        slopes: Of the other edges; positive where they tilt the way that the vertical one points.
    """

    runs: Vector
    slopes: Vector

    def gradient(self, rises: Vector) -> tuple[Array, list[Array]]:
        """The slowness at which the node is so much later than each neighbour, squared, and half
        the derivative of that by each rise. It is 0 for a neighbour that sends no ray."""
        *rates, steep = (rise / run for rise, run in zip(rises, self.runs, strict=True))
        # The vertical slowness of a ray that runs along the other edges. With two of them, one
        # counts if the ray along the other alone would arrive too late.
        pairs = list(zip(rates, self.slopes, strict=True))
        alone = [slope * _larger(rate, 0.0) / (1 + slope**2) for rate, slope in pairs]
        rivals = alone[::-1] if len(pairs) == 2 else [0.0]
        used = [
            jnp.where(r > s * rival, s, 0.0) for (r, s), rival in zip(pairs, rivals, strict=True)
        ]
        grazing = _dot(used, rates) / (1 + _dot(used, used))

        climb = _larger(steep, grazing)
        level = [_larger(rate - slope * climb, 0.0) for rate, slope in pairs]
        vertical = jnp.where(steep > grazing, _larger(climb - _dot(self.slopes, level), 0.0), 0.0)
        parts = [part / run for part, run in zip([*level, vertical], self.runs, strict=True)]
        return _dot(level, level) + climb**2, parts

    def coefficients(self) -> list[Array]:
        """The coefficients of the equation that :func:`arrival` solves."""
        rises = [run * slope for run, slope in zip(self.runs, self.slopes, strict=False)]
        axes = range(len(rises))
        edges = [[*(self.runs[a] * (a == b) for b in axes), rises[a]] for a in axes]
        edges.append([*(0.0 for _ in axes), self.runs[-1]])
        edges.reverse()  # measured from the vertical neighbour, flat cells keep their digits
        found = [c for pair in combinations(edges, 2) for c in _triangle(*pair)]
        return found + _tetrahedron(edges) if len(edges) == 3 else found


def arrival(coefficients: Vector, times: Vector, factor: Array) -> Array:
    """The node's time from its neighbours', at a slowness of ``factor``.

    This is the solver's inner loop. It is written so that XLA makes one vector kernel of it.
    """
    times, found = times[::-1], []
    for number, (first, second) in enumerate(combinations(times, 2)):
        low, high, foot, height, tilt = coefficients[_PER_TRIANGLE * number :][:_PER_TRIANGLE]
        # Beyond these limits on the lag, the ray runs along an edge.
        lag = _smaller(_larger(second - first, low * factor), high * factor)
        across = jnp.sqrt(height * factor * factor - tilt * lag * lag)
        found.append(_smaller(first, second - lag) + foot * lag + across)
    by_faces = reduce(_smaller, found)
    if len(times) == 2:
        return by_faces

    foot1, foot2, height, tilt11, tilt12, tilt22, root11, root12, root22 = coefficients[-9:]
    lag1, lag2 = times[1] - times[0], times[2] - times[0]
    along = jnp.square(root11 * lag1 + root12 * lag2) + jnp.square(root22 * lag2)
    across = jnp.sqrt(height * factor * factor - along)  # NaN fails the test below
    share1 = foot1 * across - tilt11 * lag1 - tilt12 * lag2
    share2 = foot2 * across - tilt12 * lag1 - tilt22 * lag2
    inside = _smaller(_smaller(share1, share2), across - share1 - share2) >= 0
    return jnp.where(inside, times[0] + foot1 * lag1 + foot2 * lag2 + across, by_faces)


# A plane wave reaches the node later than the foot of the perpendicular from it to the base, by
# the height times the slowness across the base. The lags give the slowness along the base.


def _triangle(first: Vector, second: Vector) -> list[Array]:
    base = _difference(first, second)
    span, near, far = _dot(base, base), _dot(first, first), _dot(second, second)
    foot = _dot(first, base) / span
    plumb = _difference(first, [foot * part for part in base])
    height = _dot(plumb, plumb)
    low = _dot(second, base) / jnp.sqrt(far)
    high = _dot(first, base) / jnp.sqrt(near)
    return [low, high, foot, height, height / span]


def _tetrahedron(edges: Sequence[Vector]) -> list[Array]:
    one, two = (_difference(edges[0], edge) for edge in edges[1:])
    g11, g12, g22 = _dot(one, one), _dot(one, two), _dot(two, two)
    area = g11 * g22 - g12**2
    on1, on2 = _dot(edges[0], one), _dot(edges[0], two)
    foot1, foot2 = (g22 * on1 - g12 * on2) / area, (g11 * on2 - g12 * on1) / area
    plumb = [e - foot1 * a - foot2 * b for e, a, b in zip(edges[0], one, two, strict=True)]
    height = _dot(plumb, plumb)
    tilts = [height * g / area for g in (g22, -g12, g11)]
    root = jnp.sqrt(tilts[0])
    roots = [root, tilts[1] / root, jnp.sqrt(height / g22)]
    return [foot1, foot2, height, *tilts, *roots]


def _difference(first: Vector, second: Vector) -> list[Array]:
    return [a - b for a, b in zip(first, second, strict=True)]


def _dot(first: Vector, second: Vector) -> Array:
    return reduce(add, (a * b for a, b in zip(first, second, strict=True)))


# One instruction each, where jnp.minimum and jnp.maximum take three to pass on a NaN.


def _smaller(first: Any, second: Any) -> Array:
    return jnp.where(first < second, first, second)


def _larger(first: Any, second: Any) -> Array:
    return jnp.where(first > second, first, second)
