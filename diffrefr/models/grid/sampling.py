"""Sampling a grid model and its ray coverage on vertical columns."""

from dataclasses import replace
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
from diffrefr.models.sampling import (
    COVERED,
    NO_PICKS,
    Field,
    Horizon,
    SampledModel,
    Stored,
    Support,
    Volume,
)
from diffrefr.models.water import in_numbers
from diffrefr.survey import Floats, Points, Survey

_RESOLVABLE = 0.1  # of the grid's length. Its nodes are far finer than what the picks resolve
_DIVING = 0.1  # of its time, that a ray must spend beneath the base to count as reaching it


def sample(
    model: GridModel, survey: Survey, weights: Floats, jacobian: Jacobian | InParts
) -> SampledModel:
    whole = _on_columns(model, *_horizons(model))
    tops, velocity = whole.tops, whole.volume.velocity
    beneath = np.asarray(model.depths) >= (tops[0] - tops[1])[..., None]
    sums, deep = summed(partial(_seen, -velocity * beneath), jacobian, weights)
    sampled = _with_rays(whole, sums * velocity**2 / whole.node_spacing)
    branch = (deep > _DIVING * np.asarray(survey.times)).astype(int)
    z, covered = sampled.volume.z, sampled.volume.covered
    speeds = velocity[covered] if covered.any() else velocity
    facts = {
        "nodes": list(z.shape),
        "velocity_range": [round(float(speeds.min())), round(float(speeds.max()))],
        "covered_depth_m": round(float(np.max((z[..., :1] - z) * covered)), 1),
    }
    return replace(sampled, branch=branch, facts=facts)


def restored(model: GridModel, stored: Stored) -> SampledModel:
    """Sample a saved model. Without a base velocity it has no horizon."""
    if model.base_velocity is None:
        ground, speed = (np.asarray(a, float) for a in (model.surface, model.velocity[..., 0]))
        whole = _on_columns(model, ground[None], speed[None])
    else:
        whole = _on_columns(model, *_horizons(model))
    return _with_rays(whole, stored["coverage"]) if "coverage" in stored else whole


def _horizons(model: GridModel) -> tuple[Floats, Floats]:
    x, y = model.grid.nodes(model.surface.shape)
    tops, layers = horizons_of(model, Points.at(x, y, 0.0))
    return tops.reshape(2, *x.shape), layers.reshape(2, *x.shape)


def _on_columns(model: GridModel, tops: Floats, layers: Floats) -> SampledModel:
    """Sample the model with every node marked as reached by rays."""
    x, y = model.grid.nodes(model.surface.shape)
    z, spacing = elevations(model), model.grid.node_spacing(model.surface.shape)
    volume = Volume(z, np.asarray(model.velocity, float), np.ones(z.shape, bool))
    return SampledModel(
        *(x, y, tops, layers, np.ones(tops[1:].shape), NO_PICKS, volume, spacing),
        horizons=tuple(Horizon("Base contour", float(speed.flat[0])) for speed in layers[1:]),
        water=in_numbers(model.water),
        fields={"velocity": Field("m/s", Support.VOLUME, resolvable=_RESOLVABLE)},
    )


def _with_rays(whole: SampledModel, rays: Floats) -> SampledModel:
    coverage = np.sum(rays * (whole.volume.z <= whole.tops[1:, ..., None] + 1e-3), axis=-1)
    volume = whole.volume._replace(covered=rays > COVERED, rays=rays)
    return replace(whole, coverage=coverage, volume=volume)


def elevations(model: GridModel) -> Floats:
    """The elevation of every node, m."""
    return np.asarray(model.surface, float)[..., None] - np.asarray(model.depths, float)


@quick_jit(0)
def _seen(change: Array, jacobian: Jacobian, weights: Array) -> tuple[Array, Array]:
    """Σ |∂t/∂v| at each node, and what a change of the velocities does to each pick's time."""
    sums = jacobian.column_sums(weights, 1)
    still = jax.tree.map(jnp.zeros_like, sums)
    return sums["velocity"], jacobian.matvec(still | {"velocity": change})
