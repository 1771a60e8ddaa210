"""Surveys down holes, under water and over cliffs, with times by fast marching (scikit-fmm)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import skfmm
from scipy.interpolate import RegularGridInterpolator

import diffrefr as dr

Section = Callable[[np.ndarray, np.ndarray], np.ndarray]  # the velocity at x and z; NaN in the air
_START = 4  # cells: the radius within which times are straight rays'


class Layout(NamedTuple):
    """Stations as rows of x and elevation, in a known earth."""

    velocity: Section
    ground: Callable[[np.ndarray], np.ndarray]
    shots: np.ndarray
    phones: np.ndarray
    water: dr.Water | None = None

    def survey(self, noise: float = 0.0, seed: int = 0, cell: float = 0.1) -> dr.Survey:
        """Every shot into every receiver that is a metre away or more."""
        shot, phone = np.indices((len(self.shots), len(self.phones))).reshape(2, -1)
        apart = np.hypot(*(self.shots[shot] - self.phones[phone]).T) >= 1
        times = self.first_arrivals(cell).ravel()[apart]
        (sx, sz), (gx, gz) = self.shots[shot[apart]].T, self.phones[phone[apart]].T
        return dr.Survey.from_arrays(
            np.column_stack([sx, 0 * sx, self.ground(sx)]),
            np.column_stack([gx, 0 * gx, self.ground(gx)]),
            times + noise * np.random.default_rng(seed).standard_normal(len(times)),
            source_depths=self.ground(sx) - sz,
            receiver_depths=self.ground(gx) - gz,
            water=self.water,
        )

    def first_arrivals(self, cell: float) -> np.ndarray:
        stations = np.vstack([self.shots, self.phones])
        low, high = stations.min(axis=0), stations.max(axis=0)
        x = np.arange(low[0] - 3, high[0] + 3, cell)
        z = np.arange(low[1] - max(0.2 * (high - low)[0], 5), high[1] + 3, cell)
        velocity = self.velocity(x[:, None] + 0 * z, z + 0 * x[:, None])
        for axis, step in ((1, 1), (1, 1), (0, 1), (0, -1)):  # so that stations have ground around
            velocity = np.where(np.isnan(velocity), np.roll(velocity, step, axis), velocity)
        air, times = np.isnan(velocity), []
        for shot in self.shots:
            apart = np.hypot(x[:, None] - shot[0], z - shot[1])
            slowness = np.nanmean(1 / velocity[apart < _START * cell])
            front = np.ma.array(apart - _START * cell, mask=air)
            field = skfmm.travel_time(front, np.nan_to_num(velocity, nan=1.0), [cell, cell])
            field = field.filled(np.nan) + _START * cell * slowness
            times.append(RegularGridInterpolator((x, z), field)(self.phones))
        return np.array(times)


def along(x: np.ndarray, z: np.ndarray | float) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(x, z)).astype(float)


def level(x: np.ndarray) -> np.ndarray:
    return 50.0 + 0 * x


def two_layers(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Soil on rock that dips a little."""
    return np.where(z > 50, np.nan, np.where(z > 43 - 0.03 * x, 700.0, 2600.0))


def downhole() -> Layout:
    """Shots at the collar and beside it."""
    return Layout(two_layers, level, along(np.array([0, 3]), 50), along(0, 50 - np.arange(1, 25)))


def uphole() -> Layout:
    return Layout(
        two_layers, level, along(20, 50 - np.arange(1, 21, 1.5)), along(np.arange(0, 41, 4), 50)
    )


def spread_and_hole() -> Layout:
    phones = np.vstack([along(np.arange(0, 60, 2.5), 50), along(31, 50 - np.arange(2, 19, 2))])
    return Layout(two_layers, level, along(np.arange(-1.25, 60, 10), 50), phones)


def crosshole(seed: int) -> Layout:
    """A slow or a fast body between two holes, in ground that stiffens with depth."""
    rng = np.random.default_rng(seed)
    width, deepest = rng.uniform(15, 30), rng.uniform(25, 40)
    place = np.array([width, -deepest]) * rng.uniform(0.35, 0.65, 2) + [0, 50]
    size, factor = np.array([width, deepest]) * rng.uniform(0.12, 0.22, 2), (0.7, 1.4)[seed % 2]
    top, gain = rng.uniform(1200, 2500), rng.uniform(0, 0.015)

    def velocity(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        inside = np.hypot((x - place[0]) / size[0], (z - place[1]) / size[1]) < 1
        return np.where(z > 50, np.nan, top * (1 + gain * (50 - z)) * np.where(inside, factor, 1))

    z = 50 - np.linspace(1, deepest, rng.integers(14, 25))
    return Layout(velocity, level, along(0, z), along(width, z))


def lake(floating: str = "shots", shore: bool = False) -> Layout:
    """Mud on rock. The ``"shots"``, the ``"receivers"``, ``"both"`` or ``"neither"`` float."""

    def bed(x: np.ndarray) -> np.ndarray:
        return 17 - 3 * np.sin(x / 32) + (np.maximum(22 - x, 0) / 3.5 if shore else 0)

    def velocity(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        ground = np.where(z > 7 + 0.02 * x, 1750.0, 3800.0)
        return np.where(z <= bed(x), ground, np.where(z <= 20, 1460.0, np.nan))

    def placed(x: np.ndarray, kind: str) -> np.ndarray:
        return along(x, np.maximum(bed(x), 20) if floating in (kind, "both") else bed(x))

    stations = placed(np.arange(2, 96, 10), "shots"), placed(np.arange(0, 96, 4), "receivers")
    return Layout(velocity, bed, *stations, dr.Water(20.0, 1460.0))


def quarry(height: float = 9.0, width: float = 1.5, soil: float = 0.0) -> Layout:
    """Rock of 3,000 m/s, with so much soil above the face."""

    def ground(x: np.ndarray) -> np.ndarray:
        return np.interp(x, [30, 30 + width], [50, 50 - height])

    def velocity(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.where(z > ground(x), np.nan, np.where(z > 50 - soil, 800.0, 3000.0))

    x = np.r_[np.arange(0, 31, 2.5), 30 + width + np.arange(0, 28, 2.5)]
    shots = np.array([-1, 9, 19, 28.5, 34 + width, 43 + width, 58 + width])
    return Layout(velocity, ground, along(shots, ground(shots)), along(x, ground(x)))
