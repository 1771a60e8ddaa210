"""Lines over a known refractor, for the studies of regularization."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import diffrefr as dr

Depth = Callable[[np.ndarray], np.ndarray]
NOISE = 1e-3
VELOCITIES = [600.0, 2200.0]
EARTHS: dict[str, Depth] = {
    "smooth": lambda x: 12 + 3 * np.sin(x / 35) + 1.5 * np.cos(x / 17),
    "faulted": lambda x: 9.0 + 6 * (x > 100) - 3.5 * (x > 200),
}


def line(shots: np.ndarray, phones: np.ndarray, reach: float = np.inf) -> dr.Survey:
    """Every shot into every geophone within reach, on level ground."""
    s, r = np.nonzero((np.abs(shots[:, None] - phones) <= reach) & (shots[:, None] != phones))
    return dr.Survey.from_arrays(*(np.outer(x, [1, 0, 0]) for x in (shots[s], phones[r])))


def model_on(
    x: np.ndarray, thickness: list[np.ndarray], velocities: list[float], **options: int
) -> dr.LayeredModel:
    grid = dr.MapGrid.at([x[0], 0], [np.ptp(x)])
    return dr.LayeredModel(grid, 0 * x, np.array(thickness), velocities, **options)


def picks_through(model: dr.Model, survey: dr.Survey, noise: float, seed: int) -> dr.Survey:
    times = np.asarray(dr.traveltimes(model, survey), float)
    return replace(survey, times=times + np.random.default_rng(seed).normal(0, noise, len(times)))


def case(earth: str, seed: int) -> tuple[dr.LayeredModel, dr.Survey]:
    """300 m, 61 geophones and 11 shots, with 1 ms of noise. The true nodes are 0.5 m apart."""
    x = np.linspace(-20, 320, 681)
    truth = model_on(x, [EARTHS[earth](x)], VELOCITIES, path_samples=64)
    survey = line(np.arange(0, 301, 30) + 2.5, np.arange(0, 301, 5.0))
    return truth, picks_through(truth, survey, NOISE, seed)


def start_for(survey: dr.Survey, spacing: float = 5.0) -> dr.Model:
    return dr.starting_model(
        survey, 1, node_spacing=spacing, lateral_velocities=False, time_terms=False
    )


def depth_at(model: dr.Model, x: np.ndarray) -> np.ndarray:
    return -np.asarray(model.base_elevation(dr.Points.at(x, 0, 0), None))


def depth_error(model: dr.Model, other: dr.Model) -> float:
    """RMS along the line, m."""
    x = np.arange(5, 295, 0.5)
    return float(np.sqrt(np.mean((depth_at(model, x) - depth_at(other, x)) ** 2)))
