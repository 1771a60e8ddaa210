"""A grid model on columns, with what the rays reach of it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.models.compilation import quick_jit
from diffrefr.models.gathers import InParts, summed
from diffrefr.models.grid.model import GridModel
from diffrefr.models.jacobian import Jacobian
from diffrefr.models.queries import horizons_of
from diffrefr.models.sampling import COVERED, Field, Horizon, SampledModel, Support, Volume
from diffrefr.survey import Floats, Points, Survey

_RESOLVABLE = 0.1  # of the grid's length. Its nodes are far finer than what the picks resolve
_DIVING = 0.1  # of its time, that a ray must spend beneath the base to count as reaching it


def sample(
    model: GridModel, survey: Survey, weights: Floats, jacobian: Jacobian | InParts
) -> SampledModel:
    x, y = model.grid.nodes(model.surface.shape)
    tops, layers = (a.reshape(2, *x.shape) for a in horizons_of(model, Points.at(x, y, 0.0)))
    velocity = np.asarray(model.velocity, float)
    beneath = np.asarray(model.depths) >= (tops[0] - tops[1])[..., None]
    sums, deep = summed(partial(_seen, -velocity * beneath), jacobian, weights)
    lengths = sums * velocity**2
    z = elevations(model)
    spacing = model.grid.node_spacing(model.surface.shape)
    rays = lengths / spacing
    volume = Volume(z, velocity, rays > COVERED, rays)
    coverage = np.sum(rays * (z <= tops[1, ..., None] + 1e-3), axis=-1)[None]
    branch = (deep > _DIVING * np.asarray(survey.times)).astype(int)
    speeds = volume.velocity[volume.covered] if volume.covered.any() else volume.velocity
    facts = {
        "nodes": list(z.shape),
        "velocity_range": [round(float(speeds.min())), round(float(speeds.max()))],
        "covered_depth_m": round(float(np.max((z[..., :1] - z) * volume.covered)), 1),
    }
    return SampledModel(
        *(x, y, tops, layers, coverage, branch, volume, spacing),
        horizons=(Horizon("Base contour", contour_velocity=float(layers[1].flat[0])),),
        fields={"velocity": Field("m/s", Support.VOLUME, resolvable=_RESOLVABLE)},
        facts=facts,
    )


def elevations(model: GridModel) -> Floats:
    """Of every node, m."""
    return np.asarray(model.surface, float)[..., None] - np.asarray(model.depths, float)


@quick_jit(0)
def _seen(change: Array, jacobian: Jacobian, weights: Array) -> tuple[Array, Array]:
    """Σ |∂t/∂v| at each node, and what a change of the velocities does to each pick's time."""
    sums = jacobian.column_sums(weights, 1)
    still = jax.tree.map(jnp.zeros_like, sums)
    return sums["velocity"], jacobian.matvec(still | {"velocity": change})
