"""Match the stations of traces to those of other tables, by position."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from diffrefr.errors import InputError
from diffrefr.io.records.records import Records
from diffrefr.io.sps import canonical_id
from diffrefr.survey import Floats, Indices, Stations, Survey, distinct_rows, ground_rows

SAME_PLACE = 0.5  # m


class Finder:
    """Finds the nearest station within a distance. Ids decide among stations at one position."""

    def __init__(self, xy: Floats, ids: list[str], within: float) -> None:
        self.tree, self.within = KDTree(xy), within
        self.place = distinct_rows(list(xy.T))[1]
        self.twins = {
            (place, canonical_id(name)): n
            for n, (place, name) in enumerate(zip(self.place.tolist(), ids, strict=True))
        }
        self.crowded = np.bincount(self.place)[self.place] > 1

    def __call__(self, xy: Floats, ids: np.ndarray | None) -> Indices:
        """The index of the matching station for each point, or -1 where there is none."""
        distance, found = self.tree.query(xy)
        for row in np.flatnonzero(self.crowded[found]) if ids is not None else ():
            assert ids is not None
            found[row] = self.twins.get(
                (self.place[found[row]], canonical_id(str(ids[row]))), found[row]
            )
        return np.where(distance <= self.within, found, -1)


def finder_in(table: pd.DataFrame, kind: str, column: str, within: float) -> tuple[Finder, Floats]:
    """A finder for the stations of one kind in a table of statics, and their statics in s."""
    if absent := {"kind", "id", "x", "y", column} - set(table.columns):
        raise InputError(f"the statics have no column {sorted(absent)[0]}")
    mine = table[table.kind == kind]
    if not len(mine) or not np.isfinite(mine[["x", "y", column]].to_numpy(float)).all():
        raise InputError(f"the statics need {kind}s, each with a place and a finite {column}")
    if not within >= 0:
        raise InputError(
            f"the distance within which stations match must be 0 or more, not {within}"
        )
    finder = Finder(mine[["x", "y"]].to_numpy(float), [str(name) for name in mine.id], within)
    return finder, mine[column].to_numpy(float) / 1e3


def unmatched(kind: str, xy: Floats, within: float) -> InputError:
    return InputError(
        f"the {kind} at x = {xy[0]:.10g}, y = {xy[1]:.10g} has no static within {within:g} m; "
        "check the geometry, or allow a larger distance with --within"
    )


def station_values(survey: Survey, table: pd.DataFrame, column: str, within: float) -> Floats:
    """A column of a table of statics in s, for each source of a survey and then each receiver."""
    values = []
    for kind, stations in (("source", survey.sources), ("receiver", survey.receivers)):
        find, known = finder_in(table, kind, column, within)
        if ((found := find(stations.xy, np.array(stations.ids))) < 0).any():
            raise unmatched(kind, stations.xy[found.argmin()], within)
        values.append(known[found])
    return np.concatenate(values)


def by_traces(survey: Survey, by_station: Floats) -> Floats:
    shot, phone = ground_rows(survey)
    return by_station[shot] + by_station[phone]


def traces_of(picks: Survey, traces: Survey, live: np.ndarray) -> Indices:
    """The live trace of each pick, or -1."""

    def among(mine: Stations, theirs: Stations) -> Indices:
        return Finder(theirs.xy, list(theirs.ids), 0.02)(mine.xy, np.array(mine.ids))

    shot = among(picks.sources, traces.sources)[picks.source_index]
    phone = among(picks.receivers, traces.receivers)[picks.receiver_index]
    rows = np.flatnonzero(live)
    keys = zip(
        traces.source_index[rows].tolist(), traces.receiver_index[rows].tolist(), strict=True
    )
    index = dict(zip(keys, rows.tolist(), strict=True))
    return np.array([index.get(key, -1) for key in zip(shot.tolist(), phone.tolist(), strict=True)])


def times_by_trace(picks: Survey, records: Records) -> Floats:
    """The pick of each trace, or NaN."""
    rows, times = (
        traces_of(picks, records.survey, records.fields["live"]),
        np.full(records.traces, np.nan),
    )
    if (rows < 0).any():
        raise InputError(f"{(rows < 0).sum()} of the picks belong to no trace of {records.name}")
    times[rows] = picks.times
    return times
