"""A 3D survey over a known earth, with the faults that field picks have."""

import numpy as np
import pandas as pd

from diffrefr.models.base import traveltimes
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.map_grid import MapGrid
from diffrefr.results.interpretation import Interpretation
from diffrefr.statics.datum import station_statics
from diffrefr.survey import Floats, Points, Survey

VELOCITIES = (600.0, 1600.0, 2800.0)
_CORNER = np.array([500_000.0, 6_000_000.0])


def true_model() -> LayeredModel:
    """Rolling ground with a buried channel, over two refractors."""
    grid = MapGrid.at(_CORNER - 100, [1400, 1100])
    x, y = (nodes - start for nodes, start in zip(grid.nodes((71, 56)), _CORNER, strict=True))
    surface = 320 + 7 * np.sin(x / 210) * np.cos(y / 260) + x / 150
    channel = np.exp(-(((y - 450 - 160 * np.sin(x / 260)) / 130) ** 2))
    thickness = [13 + 9 * channel, 38 + 9 * np.sin(x / 190 + 1) * np.sin(y / 230)]
    return LayeredModel(grid, surface, np.array(thickness), np.array(VELOCITIES), path_samples=8)


def pick_table(model: LayeredModel) -> pd.DataFrame:
    """Picks in the native layout: 1 ms of noise, 2% cycle skips, and shot 30 late by 12 ms."""
    rng = np.random.default_rng(1)

    def stations(x: Floats, y: Floats) -> Floats:
        xy = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        xy = np.round(_CORNER + xy + rng.normal(0, 2, xy.shape), 1)
        z = model.grid.sample(model.surface[None], Points.at(xy[:, 0], xy[:, 1], 0.0))[0]
        return np.column_stack([xy, np.round(np.asarray(z, float), 2)])

    receivers = stations(np.arange(0.0, 1201, 30), np.arange(0.0, 901, 150))
    sources = stations(np.arange(45.0, 1200, 140), np.arange(25.0, 900, 95))
    depth = np.round(rng.uniform(3, 6, len(sources)), 1)
    s, r = np.nonzero(np.linalg.norm((sources[:, None] - receivers)[..., :2], axis=2) < 650)
    survey = Survey.from_arrays(sources[s], receivers[r], source_depths=depth[s])
    time = 1e3 * np.asarray(traveltimes(model, survey), float) + rng.normal(0, 1, len(s))
    time += (rng.random(len(s)) < 0.02) * rng.uniform(18, 30, len(s)) + 12 * (s + 1 == 30)
    uphole = 1e3 * depth / VELOCITIES[0] + rng.normal(0, 0.2, len(depth))

    def columns(end: str, index: np.ndarray, position: Floats) -> dict[str, np.ndarray]:
        names = (f"{end}_{name}" for name in ("id", "x", "y", "elevation"))
        return dict(zip(names, (index + 1, *position[index].T), strict=True))

    shot = columns("source", s, sources) | {"source_depth": depth[s], "uphole_ms": uphole[s]}
    return pd.DataFrame(shot | columns("receiver", r, receivers) | {"time_ms": time})


def statics_error_ms(truth: LayeredModel, found: Interpretation) -> float:
    """The standard deviation of the error in the statics."""
    datum, speed = found.settings.datum_m, found.settings.replacement_velocity
    assert datum is not None and speed is not None
    true = station_statics(truth, found.survey, datum=datum, replacement_velocity=speed)
    return float(np.std(found.statics.static_ms - true.static_ms))
