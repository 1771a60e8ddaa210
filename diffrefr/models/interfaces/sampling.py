"""Sampling an interface model and its ray coverage on vertical columns."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.models.compilation import quick_jit
from diffrefr.models.gathers import InParts, summed
from diffrefr.models.grid.conforming import ConformingMedium
from diffrefr.models.grid.jacobian import EikonalJacobian
from diffrefr.models.interfaces.model import InterfaceModel
from diffrefr.models.jacobian import Jacobian, SumJacobian
from diffrefr.models.queries import horizons_of
from diffrefr.models.sampling import (
    COVERED,
    NO_PICKS,
    Field,
    SampledModel,
    Stored,
    Support,
    Volume,
    refractors,
)
from diffrefr.models.water import in_numbers
from diffrefr.survey import Floats, Points, Survey

_WITHIN = 0.02  # of its time, that a ray must spend in a unit to count as reaching it

profiles = quick_jit(0)(InterfaceModel.profiles)


def sample(
    model: InterfaceModel, survey: Survey, weights: Floats, jacobian: Jacobian | InParts
) -> SampledModel:
    whole = restored(model, {})
    rows = jacobian.first if isinstance(jacobian, SumJacobian) else jacobian  # without time terms
    (lengths, by_thickness), times = summed(partial(_seen, model.coarse), rows, weights)

    rays, deepest = lengths / whole.node_spacing, model.interface_rows[-1] + model.refractors
    # Rays cross all the ground above the deepest, and a head wave tells of the row beneath it.
    covered = np.flip(np.maximum.accumulate(np.flip(rays > COVERED, -1), axis=-1), -1)
    covered[..., 1:] |= covered[..., :-1] & (np.arange(covered.shape[-1] - 1) >= deepest)
    within = times > _WITHIN * np.asarray(survey.times)
    return replace(
        whole,
        coverage=by_thickness * whole.velocity[:-1],
        branch=np.max(within.T * np.arange(len(within)), axis=1),
        volume=whole.volume._replace(covered=covered, rays=rays),
    )


def restored(model: InterfaceModel, stored: Stored) -> SampledModel:
    shape, spacing = model.surface.shape, model.grid.node_spacing(model.surface.shape)
    x, y = model.grid.nodes(shape)
    tops, speeds = (a.reshape(-1, *shape) for a in horizons_of(model.coarse, Points.at(x, y, 0.0)))
    depths, velocity = (np.asarray(a, float) for a in profiles(model.coarse))
    coverage = stored.get("coverage", np.ones(tops[1:].shape))
    covered = stored.get("covered", np.ones(depths.shape)) > 0
    volume = Volume(np.asarray(model.surface, float)[..., None] - depths, velocity, covered)
    return SampledModel(
        *(x, y, tops, speeds, coverage, NO_PICKS, volume, spacing),
        horizons=refractors(model.refractors),
        water=in_numbers(model.water),
        fields={"thickness": Field("m", Support.HORIZONS)},
        facts={
            "top_velocities": [
                round(float(np.median(velocity[..., row + unit])), 1)
                for unit, row in enumerate(model.interface_rows)
            ]
        },
    )


@quick_jit(0)
def _seen(
    model: InterfaceModel, jacobian: Jacobian, weights: Array
) -> tuple[tuple[Array, Array], Array]:
    """The length of ray at each node of the columns, Σ |∂t/∂h| for each thickness, and each pick's
    time in each unit."""
    sums, units = jacobian.column_sums(weights, 1), len(model.velocity)
    still = {name: jnp.zeros((units, *values.shape)) for name, values in model.values().items()}
    times = jax.vmap(jacobian.matvec)(still | {"velocity": -jnp.diag(model.velocity)})
    if isinstance(jacobian, EikonalJacobian):
        above, beneath = ConformingMedium.ray_lengths(model.mesh(), jacobian.onto_table(weights))
        lengths = model.on_profiles(above, beneath)
    else:  # too large to record: a unit counts as reached wherever rays cross its top or bottom
        crossed = jnp.moveaxis(sums["thickness"], 0, -1) * model.velocity[:-1]
        unit = np.searchsorted(
            model.interface_rows[1:] + np.arange(units - 1),
            np.arange(model.ground_shape[-1] + units - 1),
        )
        lengths = (
            crossed[..., np.minimum(unit, units - 2)] * model.grid.spacing(model.surface.shape)[0]
        )
    return (lengths, sums["thickness"]), times
