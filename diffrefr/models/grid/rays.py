"""Ray paths for figures: down the gradient of the times, from each pick's end to its shot."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from diffrefr.models.compilation import quick_jit
from diffrefr.models.grid import eikonal
from diffrefr.models.grid.mesh import Mesh, Places
from diffrefr.models.grid.sources import seed_times
from diffrefr.survey import Floats, Indices

_SHOTS = 16  # at a time
_MANY_NODES = 5000  # for which optimizing the solver takes less time than it saves
_STEP = 0.7  # cells
_ARRIVED = 1.0  # cells from the shot


def paths(
    mesh: Mesh, velocity: Array, rounds: int, shots: Places, shot: Any, ends: Places
) -> list[Floats]:
    """From the shot to the end of each pick, in rows of distances along the map axes and depth."""
    depths, spacing = np.asarray(mesh.depths, float), np.array([float(run) for run in mesh.spacing])
    rows = np.arange(len(depths))

    def indices(places: Places) -> Floats:
        along = np.column_stack(places.along) / spacing
        return np.column_stack([along, np.interp(places.depth, depths, rows)])

    shots, shot = jax.tree.map(np.asarray, (shots, shot))
    shots = shots._replace(depth=np.clip(shots.depth, 0, depths[-1]))
    starts, finishes, used = indices(shots), indices(ends), np.unique(shot)
    found: dict[int, Floats] = {}
    times_of = _of_many_nodes if mesh.size > _MANY_NODES else _of_few_nodes
    for begin in range(0, len(used), _SHOTS):
        chunk = used[begin : begin + _SHOTS]
        some = jax.tree.map(partial(np.take, indices=np.resize(chunk, _SHOTS)), shots)
        times = np.asarray(times_of(mesh, velocity, rounds, some)).T[: len(chunk)]
        picks = np.flatnonzero(np.isin(shot, chunk))
        downhill = np.stack([_downhill(mesh, own) for own in times])
        traced = _descend(
            downhill, np.searchsorted(chunk, shot[picks]), finishes[picks], starts[shot[picks]]
        )
        found.update(zip(picks.tolist(), traced, strict=True))
    return [
        np.column_stack([path[:, :-1] * spacing, np.interp(path[:, -1], rows, depths)])
        for _, path in sorted(found.items())
    ]


def _times(mesh: Mesh, velocity: Array, rounds: int, shots: Places) -> Array:
    medium = eikonal.Medium(mesh, mesh.edge_slowness(velocity), rounds)
    return eikonal.solve(medium, shots, seed_times(mesh, velocity, shots)).times


_of_few_nodes, _of_many_nodes = quick_jit(0)(_times), quick_jit(1)(_times)


def _downhill(mesh: Mesh, times: Floats) -> Floats:
    """The direction opposite to the time gradient at each node, in cells along each axis."""
    real = (slice(1, -1),) * len(mesh.shape)
    times, top = (np.reshape(a, np.add(mesh.shape, 2))[real] for a in (times, np.asarray(mesh.top)))
    runs, height = [float(run) for run in mesh.spacing], np.gradient(np.asarray(mesh.depths))
    *rises, down = np.gradient(times.astype(float))
    down /= height
    slopes = [np.gradient(top, axis=axis) / run for axis, run in enumerate(runs)]
    level = [rise / run + s * down for rise, run, s in zip(rises, runs, slopes, strict=True)]
    deeper = down + sum(slope * part for slope, part in zip(slopes, level, strict=True))
    along = (part / run for part, run in zip(level, runs, strict=True))
    return -np.stack([*along, deeper / height], axis=-1)


def _descend(downhill: Floats, field: Indices, places: Floats, shots: Floats) -> list[Floats]:
    """Each ray goes down its own ``field`` of ``downhill``, from its place to its shot."""
    last = np.array(downhill.shape[1:-1]) - 1
    trail, steps = [places], np.zeros(len(places), int)
    for _ in range(int(4 * last.sum() / _STEP)):
        going = np.flatnonzero(np.abs(places - shots).max(axis=1) > _ARRIVED)
        if not len(going):
            break
        here = places[going]
        way = interpolated(downhill, here, field[going])
        way[((here <= 0) & (way < 0)) | ((here >= last) & (way > 0))] = 0  # along the boundary
        way *= _STEP / np.maximum(np.abs(way).max(axis=1, keepdims=True), 1e-30)
        places = places.copy()
        places[going] = np.clip(here + way, 0, last)
        steps[going] += 1
        trail.append(places)
    rays = zip(shots, np.stack(trail, axis=1), steps, strict=True)
    return [np.vstack([shot, path[count::-1]]) for shot, path, count in rays]


def interpolated(nodes: Floats, places: Floats, *leading: Indices) -> Floats:
    """Interpolate at fractional indices, one row a place, on the axes after the ``leading``
    ones."""
    last = np.array(nodes.shape[len(leading) :][: places.shape[1]]) - 1
    first = np.clip(places.astype(int), 0, last - 1)
    inside, found = np.clip(places - first, 0, 1), np.zeros(())
    for side in np.ndindex((2,) * len(last)):
        share = np.where(side, inside, 1 - inside).prod(axis=1)
        found = found + (nodes[(*leading, *(first + side).T)].T * share).T
    return found
