"""A table of slope picks as data for a problem."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, require
from diffrefr.survey import Floats, Points, Stations, Survey

KINDS = (
    "source_x",
    "source_z",
    "receiver_x",
    "receiver_z",
    "time_ms",
    "source_slope_ms_km",
    "receiver_slope_ms_km",
)
_ERRORS = ("error_ms", "source_slope_error_ms_km", "receiver_slope_error_ms_km")
_INCLINES = ("source_incline", "receiver_incline")
COLUMNS = (*KINDS, *_ERRORS, *_INCLINES)
MAP_COLUMNS = ("source_map_x", "source_map_y", "receiver_map_x", "receiver_map_y")
UNITS = np.array([1, 1, 1, 1, 1e-3, 1e-6, 1e-6])
FEWEST = 20


class SlopePicks(NamedTuple):
    """A row for each pick, in metres and seconds. ``data`` and ``errors`` have a column for each
    of ``KINDS``, and ``inclines`` has the ground's dz/dx at the source and at the receiver."""

    data: Floats
    errors: Floats
    inclines: Floats

    @classmethod
    def of(cls, table: pd.DataFrame, position_error: float) -> Self:
        require(table, pd.DataFrame, "a table of picks, as from dr.pick_slopes,")
        if absent := [name for name in (*KINDS, *_ERRORS) if name not in table]:
            raise InputError(f"the slope picks have no column {absent[0]}")
        if len(table) < FEWEST:
            raise InputError(f"stereotomography needs {FEWEST} picks, and there are {len(table)}")
        filled = table.reindex(columns=list(COLUMNS), fill_value=0.0)
        values = filled.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64)
        if len(bad := np.argwhere(~np.isfinite(values))):
            raise InputError(f"pick {bad[0, 0] + 1} has no number for {COLUMNS[bad[0, 1]]}")
        errors = np.column_stack([np.full((len(values), 4), position_error), values[:, 7:10]])
        if not ((errors > 0).all() and (values[:, 4] > 0).all()):
            raise InputError("the times and errors of slope picks must be positive")
        return cls(UNITS * values[:, :7], UNITS * errors, values[:, 10:])

    def select(self, picks: np.ndarray) -> "SlopePicks":
        return SlopePicks(*(part[picks] for part in self))

    @property
    def seconds(self) -> Floats:
        """The factor that converts each kind of datum to seconds, so that all kinds have the same
        typical error as the time."""
        typical = np.median(self.errors, axis=0)
        return typical[4] / typical

    @property
    def survey(self) -> Survey:
        """The data as a survey with one row per datum, in seconds. The source index is the pick,
        and the receiver index is the kind of datum."""

        def labels(count: int) -> Stations:
            none = np.zeros(count)
            return Stations(tuple(map(str, range(count))), Points.at(none, 0, 0), none, none)

        pick, kind = np.indices(self.data.shape, np.int32).reshape(2, -1)
        values, errors = ((self.seconds * part).ravel() for part in (self.data, self.errors))
        return Survey(labels(len(self.data)), labels(len(KINDS)), pick, kind, values, errors)
