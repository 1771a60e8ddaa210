"""Vertical columns in which velocity is linear between nodes. A jump is two nodes at one depth.

``depths`` has one row for each column, or one for all.
"""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from diffrefr.models.grid.mesh import mean_slowness

Columns = Float[Array, "points rows"]


def velocity_at(depths: Array, columns: Columns, depth: Float[Array, " points"]) -> Array:
    """The velocity at a depth in each column: the lower one at a jump, constant past the ends."""
    heights, below = jnp.diff(depths), depth[:, None] - depths[..., :-1]
    shares = jnp.where(heights > 0, jnp.clip(below / _nonzero(heights), 0.0, 1.0), below >= 0)
    return columns[:, 0] + jnp.sum(shares * jnp.diff(columns, axis=1), axis=1)


def time_to(depths: Array, columns: Columns, depth: Float[Array, " points"]) -> Array:
    """The vertical time from the top of each column down to a depth, s."""
    heights = jnp.diff(depths)
    crossed = jnp.clip(depth[:, None] - depths[..., :-1], 0.0, heights)
    upper, gain = columns[:, :-1], jnp.diff(columns, axis=1) * crossed / _nonzero(heights)
    inside = crossed * mean_slowness(upper, upper + gain)
    above, below = jnp.minimum(depth, 0.0), jnp.maximum(depth - depths[..., -1], 0.0)
    return above / columns[:, 0] + inside.sum(axis=1) + below / columns[:, -1]


def contour_depth(depths: Array, columns: Columns, velocity: ArrayLike) -> Array:
    """The thickness of all the ground in each column that is slower than a velocity, m.

    Where velocity rises with depth, that is the depth to the contour. Unlike the first place that
    is this fast, it does not leap up to a thin fast lens, and so it changes continuously.
    """
    upper, lower = columns[:, :-1], columns[:, 1:]
    slow, fast = jnp.minimum(upper, lower), jnp.maximum(upper, lower)
    crossing = (slow < velocity) & (velocity <= fast)
    shares = jnp.where(
        crossing, (velocity - slow) / jnp.where(crossing, fast - slow, 1.0), fast < velocity
    )
    return jnp.sum(shares * jnp.diff(depths), axis=1)


def _nonzero(heights: Array) -> Array:
    return jnp.where(heights > 0, heights, 1.0)
