"""Sampling a layered model and its ray coverage on vertical columns."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.models.compilation import quick_jit
from diffrefr.models.gathers import InParts, summed
from diffrefr.models.jacobian import Jacobian, Values
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.queries import horizons_of
from diffrefr.models.sampling import (
    NO_PICKS,
    REACHED,
    Field,
    SampledModel,
    Stored,
    Support,
    Volume,
    between,
    refractors,
    stacked,
)
from diffrefr.models.water import in_numbers
from diffrefr.survey import Floats, Indices, Points, Survey


def sample(
    model: LayeredModel, survey: Survey, weights: Floats, jacobian: Jacobian | InParts
) -> SampledModel:
    velocity = model.node_arrays()[1]
    by_thickness, by_velocity = summed(_sensitivities, jacobian, weights)
    # The deepest layer in which a ray spends any time.
    branch = len(velocity) - 1 - np.argmax(by_velocity[::-1] != 0, axis=0)
    branch *= by_velocity.any(axis=0)  # the wave through water has none
    # A ray end that crosses a layer is delayed by at most its slowness for each metre.
    return _on_columns(model, by_thickness * velocity[:-1], branch)


def restored(model: LayeredModel, stored: Stored) -> SampledModel:
    return _on_columns(model, stored.get("coverage", np.ones(model.thickness.shape)), NO_PICKS)


def _on_columns(model: LayeredModel, coverage: Floats, branch: Indices) -> SampledModel:
    tops, velocity = model.node_arrays()
    x, y = model.grid.nodes(tops.shape[1:])
    volume, facts = _volume(tops, velocity, coverage), {}
    if model.gradient is not None:
        gradient = np.asarray(model.gradient, float)
        beneath = np.moveaxis(tops.repeat(2, axis=0), 0, -1) - volume.z
        volume = volume._replace(velocity=volume.velocity * (1 + gradient.repeat(2) * beneath))
        velocity = horizons_of(model, Points.at(x, y, 0.0))[1].reshape(tops.shape)
        facts["gradients_per_s"] = (gradient * np.asarray(model.velocity)).round(2).tolist()
    return SampledModel(
        *(x, y, tops, velocity, coverage, branch),
        volume=volume,
        facts=facts,
        node_spacing=model.grid.node_spacing(model.surface.shape),
        horizons=refractors(model.refractors),
        water=in_numbers(model.water),
        fields={"thickness": Field("m", Support.HORIZONS)},
    )


def _volume(tops: Floats, velocity: Floats, coverage: Floats) -> Volume:
    """Rays run between the places where they cross a refractor. The half-space goes on for a fifth
    of the depth to it."""
    covered = between(coverage > REACHED)
    covered = np.concatenate([covered.any(axis=0, keepdims=True), covered])
    deepest = tops[-1][covered[0]].min() if covered.any() else tops.min()
    bottom = np.minimum(tops[-1], deepest - 0.2 * (tops.max() - deepest))
    return stacked(np.concatenate([tops, bottom[None]]), velocity, covered)


@quick_jit(0)
def _sensitivities(jacobian: Jacobian, weights: Array) -> tuple[Array, Array]:
    """Σ |∂t/∂h| for each thickness, and ∂t/∂v for each layer and pick."""
    sums: Values = jacobian.column_sums(weights, 1)
    still = jax.tree.map(jnp.zeros_like, sums)
    units = jnp.eye(len(sums["velocity"]), dtype=weights.dtype)
    by_velocity = jax.lax.map(lambda unit: jacobian.matvec(still | {"velocity": unit}), units)
    return sums["thickness"], by_velocity
