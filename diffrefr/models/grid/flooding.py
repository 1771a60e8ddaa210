"""Rows of water on top of a mesh, so that its bed is a sharp boundary."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.models.grid.conforming import Ground
from diffrefr.models.map_grid import Shape
from diffrefr.survey import Water

_CELLS = 4  # down the water
_FILM = 0.02  # of the node spacing: on dry ground the rows keep this much, above the stations


def rows(water: Water | None) -> int:
    return 0 if water is None else _CELLS


def shape(water: Water | None, of_ground: Shape) -> Shape:
    return (*of_ground[:-1], of_ground[-1] + rows(water))


def top(water: Water | None, bed: Array, spacing: Array) -> Array:
    """The elevation of the top of the mesh, including any water."""
    return bed if water is None else jnp.maximum(water.level, bed + _FILM * spacing)


def flooded(water: Water | None, ground: Ground, bed: Array, top: Array) -> Ground:
    """Add rows of water to ``ground``, given each column's ``bed`` and mesh ``top`` elevations."""
    if water is None:
        return ground
    dry = jnp.minimum(ground.beneath[..., :1], water.velocity)
    speed = jnp.where(bed[..., None] < water.level, water.velocity, dry) * np.ones(_CELLS + 1)
    thickness = (top - bed)[..., None]
    return Ground(
        jnp.concatenate([thickness * np.arange(_CELLS) / _CELLS, thickness + ground.depth], -1),
        jnp.concatenate([speed, ground.above[..., 1:]], -1),
        jnp.concatenate([speed[..., 1:], ground.beneath], -1),
    )
