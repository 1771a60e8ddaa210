"""A mesh whose rows pass level beneath a cliff.

Rows that hung from the ground would plunge with the cliff, and a wave could not cross them there.
So they hang from a gentle slope that rises from its toe. A second set fills the ground above that
slope, and pinches out wherever there is none.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from diffrefr.models.grid.conforming import CLIFF, Ground
from diffrefr.models.map_grid import Shape
from diffrefr.survey import Floats

_GENTLE = 0.5  # slope
_FILM = 0.1  # of the top row's height, which the rows that pinch out keep between them all


def has_cliff(surface: Floats, spacing: float) -> bool:
    return any(
        np.abs(np.diff(surface, axis=a)).max() > CLIFF * spacing for a in range(surface.ndim)
    )


def shape(of_nodes: Shape) -> Shape:
    return (*of_nodes[:-1], 2 * of_nodes[-1] - 1)


def ground(
    surface: Array, spacing: tuple[Array, ...], rows: Float[Array, " rows"], velocity: Array
) -> Ground:
    """Build the cliff mesh's ground from velocities on rows that hang from the surface."""
    height = (surface - _gentle(surface, spacing))[..., None]
    upper = jnp.minimum(rows.at[-1].set(jnp.inf), height)
    upper += _FILM * rows[1] * np.linspace(0, 1, len(rows))
    depth = jnp.concatenate([upper, upper[..., -1:] + rows[1:]], axis=-1)
    row = jnp.clip(jnp.sum(depth[..., None] >= rows, axis=-1) - 1, 0, len(rows) - 2)
    share = jnp.minimum((depth - rows[row]) / (rows[row + 1] - rows[row]), 1.0)
    above, beneath = (jnp.take_along_axis(velocity, row + side, axis=-1) for side in (0, 1))
    speed = above + share * (beneath - above)
    return Ground(depth, speed, speed)


def _gentle(surface: Array, spacing: tuple[Array, ...]) -> Array:
    """The highest surface beneath this one that is nowhere steep."""
    for axis, step in enumerate(spacing):
        rise = _GENTLE * step * np.indices(surface.shape)[axis]
        ahead = lax.cummin(surface - rise, axis) + rise
        surface = jnp.minimum(ahead, lax.cummin(surface + rise, axis, reverse=True) - rise)
    return surface
