"""Interpolating a model's nodes onto a finer mesh, on which travel times are more accurate."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.models.map_grid import Shape


def check_cells(cells: int) -> None:
    if not isinstance(cells, int) or cells < 1:
        raise InputError(f"the mesh needs a whole number of cells from 1, not {cells}")


def check_order(order: int) -> None:
    if order not in (1, 2):
        raise InputError(f"the order of the times must be 1 or 2, not {order}")


def refined(shape: Shape, cells: int) -> Shape:
    """The shape of a mesh with ``cells`` cells between two nodes along each axis."""
    return tuple(cells * (count - 1) + 1 for count in shape)


def resampled(values: Any, shape: Shape) -> Array:
    """Linear interpolation onto another number of nodes along each axis."""
    for axis, count in enumerate(shape):
        if (given := values.shape[axis]) != count:
            weights: Any = 1 - np.abs(np.linspace(0, given - 1, count)[:, None] - np.arange(given))
            found = jnp.tensordot(values, weights.clip(0), (axis, 1), precision="highest")
            values = jnp.moveaxis(found, -1, axis)
    return values
