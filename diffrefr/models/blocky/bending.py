"""Ray bending: sliding a ray's crossings along their edges to minimize its time (Fermat).

That time is convex in the crossings, and each meets only its two neighbours, so a Newton step is
one tridiagonal solve.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Shares = Float[Array, "stops routes"]
_STEPS = 40
_LEAST_CAUTION = 1e-6
TINY = 1e-6  # m, so that a leg of no length has derivatives


class Path(NamedTuple):
    """Stops from the receiver to the source. Each can slide a share of its ``edge`` from its
    ``start``; the edge is zero for one that is fixed. The first axis of both holds x and z."""

    start: Float[Array, "2 stops routes"]
    edge: Float[Array, "2 stops routes"]
    slowness: Float[Array, "legs routes"]

    def legs(self, shares: Shares) -> tuple[Array, Array]:
        """The vector and the length of each leg."""
        leg = jnp.diff(self.start + shares * self.edge, axis=1)
        return leg, jnp.sqrt(leg[0] ** 2 + leg[1] ** 2 + TINY**2)

    def time(self, shares: Shares) -> Float[Array, " routes"]:
        return jnp.sum(self.slowness * self.legs(shares)[1], axis=0)

    def step(self, shares: Shares, caution: Any) -> Shares:
        """One step: Newton's for a ``caution`` of 0, and Weiszfeld's, which never overshoots, for
        1."""
        leg, length = self.legs(shares)
        before, after = self.edge[:, :-1], self.edge[:, 1:]
        pull = [jnp.sum(leg * edge, axis=0) / length for edge in (before, after)]

        def curvature(one: int, two: int) -> Array:
            product = jnp.sum((before, after)[one] * (before, after)[two], axis=0)
            return self.slowness / length * (product - (1 - caution) * pull[one] * pull[two])

        def at_stops(on_first: Array, on_second: Array) -> Array:
            return jnp.pad(on_first, ((0, 1), (0, 0))) + jnp.pad(on_second, ((1, 0), (0, 0)))

        slope = at_stops(-self.slowness * pull[0], self.slowness * pull[1])
        diagonal = at_stops(curvature(0, 0), curvature(1, 1))
        free = (diagonal > 0) & ((shares > 0) | (slope < 0)) & ((shares < 1) | (slope > 0))
        beside = -curvature(0, 1) * (free[:-1] & free[1:])
        matrix = lax.stop_gradient((jnp.where(free, diagonal, 1.0), beside))
        return _tridiagonal(*matrix, -slope * free)


def least_time(path: Path, shares: Shares) -> Shares:
    """Find the crossings of least time, without derivatives."""
    eps = jnp.finfo(shares.dtype).eps

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, shares, time, caution, _ = state
        tried = jnp.clip(shares + path.step(shares, caution), 0.0, 1.0)
        new = path.time(tried)
        better = new <= time * (1 + 2 * eps)
        settled = (jnp.abs(new - time) <= 4 * eps * time) & (caution < 1e-2)
        caution = jnp.clip(caution * jnp.where(better, 0.1, 30.0), _LEAST_CAUTION, 1.0)
        shares, time = jnp.where(better, tried, shares), jnp.where(better, new, time)
        return count + 1, shares, time, caution, settled.all()

    time = path.time(shares)
    start = 0, shares, time, jnp.full_like(time, 1e-2), jnp.asarray(False)
    return lax.while_loop(lambda state: (state[0] < _STEPS) & ~state[-1], improve, start)[1]


def following(path: Path, shares: Shares) -> Shares:
    """Attach the implicit derivative to the least-time crossings. It affects only the second
    derivatives of the time."""
    step = path.step(shares, _LEAST_CAUTION)
    return shares + (step - lax.stop_gradient(step))


def _tridiagonal(diagonal: Array, beside: Array, right: Array) -> Array:
    """Thomas's algorithm along the first axis, for all routes at once."""

    def eliminate(last: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[Any, Any]:
        below, middle, above, value = row
        pivot = jnp.maximum(middle - below * last[0], _LEAST_CAUTION * middle)
        reduced = above / pivot, (value - below * last[1]) / pivot
        return reduced, reduced

    def substitute(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] * later
        return value, value

    zero = jnp.zeros_like(right[0])
    rows = jnp.vstack([zero, beside]), diagonal, jnp.vstack([beside, zero]), right
    return lax.scan(substitute, zero, lax.scan(eliminate, (zero, zero), rows)[1], reverse=True)[1]
