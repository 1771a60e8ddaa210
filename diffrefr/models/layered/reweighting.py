"""Law and Trad's (2018) weights on the thickness and the slowness of layers."""

import numpy as np

from diffrefr.models.layered.model import LayeredModel
from diffrefr.survey import Field, Floats


def reweighted(
    model: LayeredModel, stretch: Field, contrast: Field, slowness: float, base: Field
) -> dict[str, Floats]:
    """New values, with each layer above the ``base`` elevation thicker by ``stretch``, and its
    slowness beyond that of the replacement larger by ``contrast``. Each is a function of x and y.

    Layers without lateral velocities take both factors in their thickness.
    """
    nodes = model.grid.nodes(model.surface.shape)
    tops = model.node_arrays()[0]
    above = (tops[:-1] + tops[1:]) / 2 > base(*nodes)
    factor = stretch(*nodes) * (contrast(*nodes) if model.variation is None else 1.0)
    values = {"thickness": np.asarray(model.thickness) * np.where(above, factor, 1.0)}
    if model.variation is not None:
        ratio = np.asarray(model.variation, np.float64)
        old = 1 / (np.asarray(model.velocity) * ratio.T).T
        new = slowness + (old - slowness) * contrast(*model.grid.nodes(ratio.shape[1:]))
        mostly = np.append(above.reshape(len(above), -1).mean(axis=1) > 0.5, False)
        values["variation"] = np.where(mostly, (ratio * old / new.clip(old / 3)).T, ratio.T).T
    return values
