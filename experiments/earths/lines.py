"""A line over a random earth: its truth, and its picks by fast marching (scikit-fmm)."""

from typing import NamedTuple

import numpy as np
import skfmm
from scipy.interpolate import RegularGridInterpolator

import diffrefr as dr
from experiments.earths.grounds import KINDS, Ground, Profile, undulation

_CELLS = 16  # of the solver's, between two geophones
_START = 4  # cells: the radius within which times are straight rays'


class Line(NamedTuple):
    """Attributes:
    points, velocity: Sixty places beneath each geophone but the outer tenths, down to the rays'
        reach, and the true velocity there.
    x, rock_depth: Those geophones, and the true depth to rock, if there is a boundary.
    """

    kind: str
    survey: dr.Survey
    points: dr.Points
    velocity: np.ndarray
    x: np.ndarray
    rock_depth: np.ndarray | None


def draw(seed: int) -> Line:
    """The kinds of ground take turns. Spacing, relief, noise and trigger errors are random."""
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    spacing = rng.choice([1.0, 2.0, 3.0, 5.0])
    phones = spacing * np.arange(48)
    shots, length = spacing * np.linspace(-0.5, 47.5, 13), phones[-1]
    ground, hills, relief = (
        KINDS[kind](rng, length),
        undulation(rng, length, 0.4),
        rng.uniform(0, 0.012),
    )

    def surface(x: np.ndarray) -> np.ndarray:
        return 100 + relief * length * hills(x)

    times, reach = first_arrivals(ground, surface, shots, phones)
    noise = rng.uniform(2e-4, 5e-4) * np.sqrt(spacing) + 0.005 * times
    triggers = rng.choice([0, 4e-4]) * rng.normal(size=(len(shots), 1))
    picks = np.maximum(rng.normal(times, noise) + triggers, times / 3)
    s, r = (a.ravel() for a in np.meshgrid(shots, phones, indexing="ij"))
    ends = (np.column_stack([x, 0 * x, surface(x)]) for x in (s, r))

    x = phones[5:-5]
    depth = reach * (np.arange(60)[:, None] + 0.5) / 60
    return Line(
        kind,
        dr.Survey.from_arrays(*ends, picks.ravel()),
        dr.Points.at(x, 0, surface(x) - depth),
        ground.velocity(x + 0 * depth, depth + 0 * x).ravel(),
        x,
        None if ground.rock_depth is None else ground.rock_depth(x),
    )


def first_arrivals(
    ground: Ground, surface: Profile, shots: np.ndarray, phones: np.ndarray, cells: int = _CELLS
) -> tuple[np.ndarray, float]:
    """The time from each shot to each geophone, and the depth that rays reach."""
    cell, length = (phones[1] - phones[0]) / cells, np.ptp(phones)
    x = np.arange(
        min(shots[0], phones[0]) - 2 * cells * cell,
        max(shots[-1], phones[-1]) + 2 * cells * cell,
        cell,
    )
    z = np.arange(surface(x).min() - 0.3 * length, surface(x).max() + 4 * cell, cell)
    depth = surface(x)[:, None] - z
    velocity = ground.velocity(x[:, None], np.maximum(depth, 0.0))
    air, fields = depth < -2 * cell, []
    for shot in shots:
        apart = np.hypot(x[:, None] - shot, z - surface(shot))
        marched = skfmm.travel_time(
            np.ma.array(apart - _START * cell, mask=air), velocity, [cell, cell]
        )
        near = velocity[apart < _START * cell].mean()
        fields.append(
            np.where(
                apart < _START * cell, apart / near, marched.filled(np.nan) + _START * cell / near
            )
        )
    at = np.column_stack([phones, surface(phones)])
    times = np.array([RegularGridInterpolator((x, z), field)(at) for field in fields])
    # The ray between the end shots runs where the sum of their times is least.
    between = (x > shots[0]) & (x < shots[-1])
    path = np.nanargmin((fields[0] + fields[-1])[between], axis=1)
    return times, float(np.take_along_axis(depth[between], path[:, None], axis=1).max())
