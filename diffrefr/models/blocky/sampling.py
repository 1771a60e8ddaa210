"""Sampling a blocky model and its ray coverage on vertical columns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from diffrefr.models.blocky.model import BlockyModel
from diffrefr.models.compilation import quick_jit
from diffrefr.models.jacobian import Jacobian, padded_rows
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

_COLUMNS = 200
_BESIDE = 2e-5  # of the section's length: a column on each side of a node keeps contacts sharp


class _Columns(NamedTuple):
    along: Floats
    x: Floats
    y: Floats
    tops: Floats
    velocity: Floats


def sample(model: BlockyModel, survey: Survey, weights: Floats, jacobian: Jacobian) -> SampledModel:
    columns = _columns(model)
    along, x, y, tops, _ = columns

    # A ray that turns on an interface tells of it for about half a node spacing each way.
    paths = model.ray_paths(survey)
    pick = np.repeat(np.arange(len(paths)), [max(len(path) - 2, 0) for path in paths])
    turns = np.vstack([path[1:-1] for path in paths])
    column = np.searchsorted(along, along[0] + np.hypot(turns[:, 0] - x[0], turns[:, 1] - y[0]))
    column = np.minimum(column, len(along) - 1)
    refractor = np.abs(tops[:, column] - turns[:, 2]).argmin(axis=0)
    counts, branch = np.zeros(tops.shape), np.zeros(len(paths), int)
    np.add.at(counts, (refractor, column), weights[pick])
    np.maximum.at(branch, pick, refractor)
    coverage = counts[1:] @ (np.abs(along[:, None] - along) <= 0.6 * model.node_spacing)
    for n in range(1, len(coverage)):  # an interface that repeats the one above
        coverage[n] = np.where(tops[n + 1] == tops[n], coverage[n - 1], coverage[n])
    crossed = _crossed(jacobian, padded_rows(weights, jacobian))
    return _sampled(model, columns, coverage, branch, crossed)


def restored(model: BlockyModel, stored: Stored) -> SampledModel:
    """Sample a saved model. A blocky model's file holds no ray coverage."""
    columns = _columns(model)
    coverage, crossed = np.ones(columns.tops[1:].shape), np.ones(len(model.velocity), bool)
    return _sampled(model, columns, coverage, NO_PICKS, crossed)


def _columns(model: BlockyModel) -> _Columns:
    nodes = model.nodes()
    left, right = nodes[:, 0].min(), nodes[:, 0].max()
    beside = np.add.outer(nodes[:, 0], _BESIDE * (right - left) * np.array([-1, 1]))
    along = np.unique(
        np.r_[np.linspace(left, right, _COLUMNS), np.clip(beside, left, right).ravel()]
    )
    x, y, _ = model.on_map(np.column_stack([along, along])).T
    return _Columns(along, x, y, *horizons_of(model, Points.at(x, y, 0.0)))


def _sampled(
    model: BlockyModel, columns: _Columns, coverage: Floats, branch: Indices, crossed: ArrayLike
) -> SampledModel:
    along, x, y, tops, velocity = columns
    speeds = np.asarray(model.velocity, float).round(1).tolist()
    return SampledModel(
        *(x, y, tops, velocity, coverage, branch),
        volume=_volume(model, along, coverage, crossed),
        node_spacing=model.node_spacing,
        horizons=refractors(len(coverage)),
        water=in_numbers(model.water),
        fields={"node_depth": Field("m", Support.SITES)},
        sites=model.on_map(model.nodes()[: model.tiling.movable]),
        outlines=[model.on_map(np.vstack([corners, corners[:1]])) for corners in model.polygons()],
        facts={"block_names": list(model.names), "block_velocities": speeds},
    )


def _volume(model: BlockyModel, along: Floats, coverage: Floats, crossed: ArrayLike) -> Volume:
    """Cut at every edge, contacts too. A block is covered where rays cross it and are near."""
    levels, there = map(np.asarray, _levels(model, along - model.corner[0]))
    levels = -np.sort(np.where(there, -levels, np.inf), axis=1)[:, : there.sum(axis=1).max()].T
    bottom = np.where(levels > -np.inf, levels, np.inf).min(axis=0)
    levels = np.maximum(levels, bottom).astype(float)
    middles = (levels[1:] + levels[:-1]) / 2
    places = np.broadcast_to(along - model.corner[0], middles.shape).ravel(), middles.ravel()
    blocks = np.asarray(_blocks(model, places)).reshape(middles.shape)
    near = between(np.any(coverage > REACHED, axis=0, keepdims=True)) | (coverage <= REACHED).all()
    covered = np.asarray(crossed)[blocks] & near
    return stacked(levels + model.corner[1], np.asarray(model.velocity, float)[blocks], covered)


_levels = quick_jit(0)(lambda model, x: model.section().levels(x))
_blocks = quick_jit(0)(lambda model, places: model.section().block_at(places))
_crossed = quick_jit(0)(lambda jacobian, weights: jacobian.column_sums(weights, 1)["velocity"] > 0)
