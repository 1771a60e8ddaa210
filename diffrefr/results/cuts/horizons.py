"""The boundaries and the top of rock beneath some points, with their 95% intervals."""

from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.models.sampling import Flags, SampledModel
from diffrefr.results.columns import Columns, column_xy
from diffrefr.results.views.base import View
from diffrefr.survey import Floats

_Z_95 = 1.96


class Surface(NamedTuple):
    """A surface's elevation beneath each point, and whether rays reach it there."""

    z: Floats
    reached: Flags

    @property
    def seen(self) -> Floats:
        """The elevation, and NaN where no ray reached."""
        return np.where(self.reached, self.z, np.nan)


class Band(NamedTuple):
    """The elevations between which a surface lies with a probability of 95%, or else NaN."""

    lower: Floats
    upper: Floats


def check_number(sampled: SampledModel, number: int) -> None:
    if not 1 <= number <= len(sampled.horizons):
        raise InputError(f"there is no refractor {number}; the model has {len(sampled.horizons)}")


def boundary(columns: Columns, number: int) -> Surface:
    """A horizon, from 1 at the top."""
    check_number(columns.sampled, number)
    return Surface(columns.tops[number], columns.reached[number - 1])


def rock(view: View, columns: Columns) -> Surface:
    horizon, velocity = view.rock
    if horizon is not None:
        return boundary(columns, horizon)
    assert velocity is not None
    return Surface(*columns.contour(velocity))


def bands(view: View, columns: Columns) -> list[Band]:
    """The 95% band of each boundary above the rock, and then of the rock. There are no bands
    without error bars, or beyond the stations."""
    if view.deviations is None:
        return []
    stations, of_rock, above = view.deviations
    surfaces = [*(boundary(columns, n + 1) for n in range(len(above))), rock(view, columns)]
    spreads = _Z_95 * _between_stations(stations, np.array([*above, of_rock]), columns)
    return [
        Band(surface.z - spread, np.minimum(surface.z + spread, columns.tops[0]))
        for surface, spread in zip(surfaces, spreads, strict=True)
    ]


def _between_stations(stations: Floats, values: Floats, columns: Columns) -> Floats:
    nodes = column_xy(columns.sampled).reshape(-1, 2)
    known, wanted = stations - nodes[0], columns.xy - nodes[0]
    if columns.sampled.x.ndim == 2:
        from scipy.interpolate import griddata  # slow to load, and a line needs none

        return griddata(known, values.T, wanted).T
    known, wanted = (xy @ (nodes[-1] - nodes[0]) for xy in (known, wanted))
    order = np.argsort(known)
    return np.array([np.interp(wanted, known[order], v[order], np.nan, np.nan) for v in values])


def water(level: float, columns: Columns) -> Surface:
    """The water surface, wherever it is above the ground."""
    return Surface(np.full(len(columns.xy), level), columns.inside & (columns.tops[0] < level))
