"""Picks over a random earth, by fast marching (scikit-fmm)."""

import numpy as np
import skfmm
from scipy.interpolate import RegularGridInterpolator

from diffrefr.examples.grounds import Ground, Profile
from diffrefr.examples.lines import Line, drawn

_CELLS = 16  # of the solver's, between two geophones
_START = 4  # cells: the radius within which times are straight rays'


def draw(seed: int) -> Line:
    """One of ``dr.examples``, with times that owe nothing to this package."""
    return drawn(seed, None, first_arrivals)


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
