"""Law and Trad's (2018) weights on the depths and the slowness of a grid."""

import numpy as np

from diffrefr.models.grid.model import GridModel
from diffrefr.survey import Field, Floats


def reweighted(
    model: GridModel, stretch: Field, contrast: Field, slowness: float, base: Field
) -> dict[str, Floats]:
    """Apply the weights as for layers. Each column is stretched down to the base, and the ground
    below the base moves down."""
    nodes, depths = model.grid.nodes(model.surface.shape), np.asarray(model.depths, np.float64)
    thick = np.maximum(np.asarray(model.surface) - base(*nodes), 0.0)[..., None]
    factor = stretch(*nodes)[..., None]
    above = depths < factor * thick
    came_from = np.where(above, depths / factor, depths - (factor - 1) * thick)
    columns = zip(
        came_from.reshape(-1, len(depths)),
        np.reshape(model.velocity, (-1, len(depths))),
        strict=True,
    )
    old = 1 / np.array([np.interp(at, depths, column) for at, column in columns]).reshape(
        above.shape
    )
    new = np.where(above, slowness + (old - slowness) * contrast(*nodes)[..., None], old)
    return {"velocity": 1 / new.clip(old / 3)}
