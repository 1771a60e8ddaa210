"""The stations and first-break picks of a survey, held in NumPy arrays.

Lengths are in metres and times in seconds. z is elevation, positive up.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diffrefr.errors import InputError, require

Floats = NDArray[np.float64]
Indices = NDArray[np.integer]
Field = Callable[[Floats, Floats], Floats]  # a value at each x and y
_Coded = tuple[NDArray[np.str_], Indices]

VELOCITY_RANGE = (20.0, 10_000.0)  # m/s, of any velocity that a user gives
FASTEST_ROCK = 8000.0  # m/s, near the surface
_CACHED = 2**15  # rows whose temporaries stay in the processor's cache


def local_origin(xy: Floats) -> Floats:
    """A point near ``xy`` that float32 holds exactly, so that two origins subtract exactly."""
    return 16.0 * np.round((xy.min(axis=0) + xy.max(axis=0)) / 32.0)


@dataclass(frozen=True, eq=False)
class Points:
    """A set of points in space, such as the places at which to query a model.

    Build one with `Points.at`. Map positions are stored as a nearby origin plus offsets from it, so
    that large coordinates such as UTM keep their precision when JAX computes in float32.

    Attributes
    ----------
    xy : numpy.ndarray, shape (n_points, 2)
        The map coordinates x and y of each point, in m.
    z : numpy.ndarray, shape (n_points,)
        The elevation of each point in m, positive up.
    origin : numpy.ndarray, shape (2,)
        A map position near the points, in m.
    local : numpy.ndarray, shape (n_points, 2)
        The map position of each point relative to ``origin``, in m. In code that JAX traces, such
        as `Model.traveltimes`, use ``origin`` and ``local`` instead of ``xy``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> points = dr.Points.at([500_010.25, 500_020.25], 6_200_000, 85)
    >>> points.xy.tolist()
    [[500010.25, 6200000.0], [500020.25, 6200000.0]]
    """

    origin: Floats
    local: Floats
    z: Floats

    @classmethod
    def at(cls, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Points:
        """Make points from map coordinates and elevations.

        Parameters
        ----------
        x, y : array_like
            The map coordinates, in m.
        z : array_like
            The elevations in m, positive up.

        Returns
        -------
        Points
            One point for each element of the three arrays, after they have been broadcast against
            each other and flattened.

        Examples
        --------
        Three points on one vertical:

        >>> import diffrefr as dr
        >>> dr.Points.at(60, 0, [50, 45, 40]).z.tolist()
        [50.0, 45.0, 40.0]
        """
        x, y, z = (np.ravel(a).astype(np.float64) for a in np.broadcast_arrays(x, y, z))
        xy = np.column_stack([x, y])
        origin = local_origin(xy)
        return cls(origin, xy - origin, z)

    @property
    def xy(self) -> Floats:
        """Map coordinates, one row a point."""
        return np.asarray(self.origin, np.float64) + np.asarray(self.local, np.float64)


class Water(NamedTuple):
    """A lake, river or sea that covers the ground of a survey or a model.

    The water covers all ground that is lower than its level. Its level and velocity are taken as
    known, and are not inverted for. Where there is water, the surface elevation of a station or a
    model is the elevation of the bed.

    Parameters
    ----------
    level : float
        The elevation of the water surface, in m.
    velocity : float, optional
        The velocity of sound in the water, in m/s. Default: 1500.

    Examples
    --------
    A model whose ground, at an elevation of 50 m, lies under 5 m of water:

    >>> import diffrefr as dr
    >>> grid, lake = dr.MapGrid.at([0, 0], [100]), dr.Water(level=55, velocity=1480)
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [1700, 3000], water=lake)
    >>> model.velocity_at(dr.Points.at(50, 0, [52, 45])).round().tolist()
    [1480.0, 1700.0]
    """

    level: float
    velocity: float = 1500.0


@dataclass(frozen=True, eq=False)
class Stations:
    """The sources or the receivers of a survey.

    ``ground`` is the point on the solid surface at each station. ``depth`` is measured down from
    that point, so it is negative for a station in the water. An unknown uphole time is 0.
    """

    ids: tuple[str, ...]
    ground: Points
    depth: Floats
    uphole_time: Floats

    def __len__(self) -> int:
        return len(self.depth)

    @property
    def xy(self) -> Floats:
        """Map coordinates, one row a station."""
        return self.ground.xy

    @property
    def elevation(self) -> Floats:
        """Surface elevation."""
        return self.ground.z

    def select(self, rows: Indices | slice) -> Stations:
        ground = replace(self.ground, local=self.ground.local[rows], z=self.ground.z[rows])
        ids = self.ids[rows] if isinstance(rows, slice) else tuple(self.ids[n] for n in rows)
        return Stations(ids, ground, self.depth[rows], self.uphole_time[rows])

    @property
    def has_uphole(self) -> NDArray[np.bool_]:
        """Which stations have both a depth and an uphole time."""
        return (self.uphole_time > 0) & (self.depth > 0)

    @property
    def points(self) -> Points:
        """Where the stations are: the surface elevation less the depth."""
        return replace(self.ground, z=self.ground.z - self.depth)


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """The first-break picks of a line or a 3D survey, with their sources and receivers.

    Read a survey from a file with `read_picks`, or build one with `Survey.from_arrays`. Each source
    and each receiver is stored once, as a *station*, and each pick holds the indices of its two
    stations. ``len(survey)`` is the number of picks. A survey is not changed in place: `select`
    returns a new one.

    Attributes
    ----------
    times : numpy.ndarray, shape (n_picks,)
        The first-break time of each pick, in s.
    errors : numpy.ndarray, shape (n_picks,), or None
        The standard error of each pick in s, or None if the picks came without errors.
    offsets : numpy.ndarray, shape (n_picks,)
        The horizontal distance from the source to the receiver of each pick, in m.
    source_index : numpy.ndarray of int, shape (n_picks,)
        The index of each pick's source in ``sources``.
    receiver_index : numpy.ndarray of int, shape (n_picks,)
        The index of each pick's receiver in ``receivers``.
    sources : stations
        The sources. ``len()`` counts them, and these attributes have one entry for each:

        - ``ids``: the names, as strings.
        - ``xy``: the map coordinates, in m.
        - ``elevation``: the elevation of the ground at the station, in m. Under water, this is the
          elevation of the bed.
        - ``depth``: the depth below the ground, in m. It is negative for a station in the water.
        - ``uphole_time``: the uphole time in s, or 0 if it is not known.
        - ``points``: the stations themselves, at their depths, as `Points`.
        - ``ground``: the points on the ground at the stations, as `Points`.
    receivers : stations
        The receivers, with the same attributes as the sources.
    dimensions : int
        2 for a line, even a crooked one, and 3 for stations that cover an area.
    dropped : dict of str to int
        The number of rows of the pick file that were left out, for each reason.
    notes : tuple of str
        What `read_picks` inferred about the file, such as its units.
    warnings : tuple of str
        What `read_picks` found suspicious in the file. Read these before you invert.

    See Also
    --------
    read_picks : Read a survey from a pick file.
    check_picks : Look for mistimed shots, wrong geometry and outliers.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> survey
    <Survey: 624 picks, 13 sources, 48 receivers>
    >>> survey.dimensions
    2

    Index a station array to get one value for each pick, such as the position of its source:

    >>> survey.sources.xy[survey.source_index].shape
    (624, 2)

    Keep the picks of the first shot:

    >>> len(survey.select(survey.source_index == 0))
    48
    """

    sources: Stations
    receivers: Stations
    source_index: Indices
    receiver_index: Indices
    times: Floats
    errors: Floats | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    water: Water | None = None
    topography: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def from_arrays(
        cls,
        sources: ArrayLike,
        receivers: ArrayLike,
        times: ArrayLike = 0.0,
        *,
        source_depths: ArrayLike = 0.0,
        receiver_depths: ArrayLike = 0.0,
        uphole_times: ArrayLike = 0.0,
        errors: ArrayLike | None = None,
        source_ids: ArrayLike | None = None,
        receiver_ids: ArrayLike | None = None,
        water: Water | None = None,
    ) -> Survey:
        """Build a survey from arrays with one row for each pick.

        Rows with the same position and depth, and the same id if ids are given, share a station.
        Each of the times, depths and errors may be one number for all picks.

        Parameters
        ----------
        sources, receivers : array_like, shape (n_picks, 3) or (3,)
            The x, y and ground elevation of each pick's source and receiver, in m. A single row
            applies to every pick. For a line along x, set y to 0.
        times : array_like, optional
            The first-break times, in s. The default, 0, suits a survey that only gives the geometry
            for `traveltimes`.
        source_depths, receiver_depths : array_like, optional
            The depths below the ground in m, negative for a station in the water. Default: 0.
        uphole_times : array_like, optional
            The uphole time of each pick's source, in s. The default, 0, means unknown.
        errors : array_like, optional
            The standard errors of the picks in s, which must be positive. Default: none.
        source_ids, receiver_ids : array_like, shape (n_picks,), optional
            The names of each pick's stations. By default, stations are numbered from 1 in the order
            in which they appear.
        water : Water, optional
            Water over the ground. The ground elevations are then those of its bed.

        Returns
        -------
        Survey
            The picks, in the order given.

        Raises
        ------
        InputError
            If the arrays do not have one row for each pick, or a value is not finite.

        Examples
        --------
        One shot into three geophones:

        >>> import diffrefr as dr
        >>> geophones = [[10, 0, 50], [20, 0, 50], [30, 0, 51]]
        >>> survey = dr.Survey.from_arrays([0, 0, 50], geophones, [0.020, 0.040, 0.054])
        >>> survey
        <Survey: 3 picks, 1 sources, 3 receivers>
        >>> survey.offsets.tolist()
        [10.0, 20.0, 30.0]
        """
        try:
            ends = np.broadcast_arrays(*np.atleast_2d(sources, receivers))
            count = len(ends[0])
            given = (times, uphole_times, 1.0 if errors is None else errors)
            time, uphole, error = (np.full(count, a, np.float64) for a in given)
            depths = [np.full(count, a, np.float64) for a in (source_depths, receiver_depths)]
        except ValueError:
            raise InputError("a survey's arrays need numbers, and one row for each pick") from None
        if count == 0 or ends[0].shape != (count, 3):
            raise InputError("sources and receivers need rows of x, y and elevation")
        if not all(np.isfinite(a).all() for a in (*ends, time, *depths, uphole, error)):
            raise InputError("a survey's positions, times and errors must be finite")
        if (error <= 0).any():
            raise InputError("pick errors must be positive")
        shots, source_index = distinct_stations(
            [*ends[0].T], depths[0], uphole, _coded(source_ids, count)
        )
        phones, receiver_index = distinct_stations(
            [*ends[1].T], depths[1], 0 * uphole, _coded(receiver_ids, count)
        )
        own_errors = None if errors is None else error
        return cls(
            shots, phones, source_index, receiver_index, time, own_errors, water=checked(water)
        )

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        stations = f"{len(self.sources)} sources, {len(self.receivers)} receivers"
        return f"<Survey: {len(self)} picks, {stations}>"

    def select(self, picks: NDArray[np.bool_] | Indices) -> Survey:
        """Return a survey with only some of the picks.

        Parameters
        ----------
        picks : numpy.ndarray of bool or int
            A mask with one flag for each pick, or the indices of the picks to keep.

        Returns
        -------
        Survey
            The selected picks. All stations are kept, even if they have no pick left, so station
            indices do not change.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in (10, 20, 30)])
        >>> survey.select(survey.offsets < 25)
        <Survey: 2 picks, 1 sources, 3 receivers>
        """
        return replace(
            self,
            source_index=self.source_index[picks],
            receiver_index=self.receiver_index[picks],
            times=self.times[picks],
            errors=None if self.errors is None else self.errors[picks],
        )

    def compacted(self) -> Survey:
        """Without the stations that have no pick."""
        shots, shot = np.unique(self.source_index, return_inverse=True)
        phones, phone = np.unique(self.receiver_index, return_inverse=True)
        sources, receivers = self.sources.select(shots), self.receivers.select(phones)
        return replace(
            self,
            sources=sources,
            receivers=receivers,
            source_index=shot.astype(np.int32),
            receiver_index=phone.astype(np.int32),
        )

    @property
    def offsets(self) -> Floats:
        """Horizontal distance from source to receiver of each pick, m."""
        apart = self.sources.xy[self.source_index] - self.receivers.xy[self.receiver_index]
        return np.hypot(*apart.T)

    @property
    def distances(self) -> Floats:
        """Straight distance from source to receiver of each pick, m."""
        rise = self.sources.points.z[self.source_index]
        return np.hypot(self.offsets, rise - self.receivers.points.z[self.receiver_index])

    @property
    def ground(self) -> Points:
        """The surface at every source, then at every receiver."""
        xy = np.concatenate([self.sources.xy, self.receivers.xy])
        elevation = np.concatenate([self.sources.elevation, self.receivers.elevation])
        return Points.at(xy[:, 0], xy[:, 1], elevation)

    @property
    def dimensions(self) -> int:
        """2 for a line, even a crooked one, and 3 for stations that cover an area.

        A line is at least four times as long as it is wide, and nine in ten stations lie, across
        it, within 5% of the longest offset of the next station along it.
        """
        xy = self.ground.local
        axis = principal_axis(xy)
        along, across = xy @ axis, xy @ [-axis[1], axis[0]]
        if np.ptp(across) > 0.25 * np.ptp(along):
            return 3
        jumps = np.abs(np.diff(across[np.argsort(along)]))
        return 2 if np.quantile(jumps, 0.9) <= 0.05 * self.offsets.max() else 3


def checked(water: Water | None) -> Water | None:
    """Validate the water that a user gave, and return it with plain floats."""
    if water is None:
        return None
    require(water, Water, "water, as from dr.Water(level, velocity),")
    low, high = VELOCITY_RANGE
    if not np.isfinite(water.level) or not low <= water.velocity <= high:
        raise InputError(f"water needs a finite level, and a velocity of {low:g} to {high:g} m/s")
    return Water(float(water.level), float(water.velocity))


def ground_rows(survey: Survey) -> tuple[Indices, Indices]:
    """The index of each pick's source and receiver in :attr:`Survey.ground`."""
    return survey.source_index, len(survey.sources) + survey.receiver_index


def principal_axis(xy: Floats) -> Floats:
    """The unit vector along which points spread most, pointing east rather than west."""
    centred = xy - xy.mean(axis=0)
    if not np.ptp(xy, axis=0).any():  # a single hole
        return np.array([1.0, 0.0])
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return axis if (round(axis[0], 9), axis[1]) > (0, 0) else -axis


def runs_along_x(xy: Floats) -> bool:
    """Whether the points lie along the x axis, to within about a degree."""
    return bool(np.ptp(xy[:, 1]) <= 0.02 * np.ptp(xy[:, 0]))


def line_frame(xy: Floats) -> tuple[Floats, Floats]:
    """The origin and the unit vector of distance along a line. Distance is x if the line runs along
    x, and otherwise is measured from the line's first point."""
    axis, centre = principal_axis(xy), xy.mean(axis=0)
    if runs_along_x(xy):
        return np.array([0.0, centre[1]]), np.array([1.0, 0.0])
    return centre + ((xy - centre) @ axis).min() * axis, axis


def rows_by(key: Indices) -> list[Indices]:
    """Group row numbers by their value of ``key``, in increasing order of that value."""
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def distinct_rows(columns: Sequence[NDArray]) -> tuple[Indices, Indices]:
    """Find the unique rows: the index of each one's first occurrence, and each row's group.

    Groups are numbered in order of appearance. Rows are hashed, which takes linear time, and then
    compared. Rows whose hashes collided are hashed again. The first round uses only the first
    column, which is often enough, and needs no hash if that column holds small integers.
    """
    keys = [np.unique(c, return_inverse=True)[1] if c.dtype.kind in "UO" else c for c in columns]
    rng, lead = np.random.default_rng(0), keys[0]
    coded = lead.dtype.kind == "i" and 0 <= lead.min(initial=0) <= lead.max(initial=0) < len(lead)
    owner, pending = _rivals(keys, lead if coded else _hashed([lead], rng))
    while len(pending):
        rest = [key[pending] for key in keys]
        rivals, differing = _rivals(rest, _hashed(rest, rng))
        owner[pending], pending = pending[rivals], pending[differing]
    first = np.flatnonzero(owner == np.arange(len(owner), dtype=np.int32))
    number = np.empty(len(owner), np.int32)
    number[first] = np.arange(len(first))
    return first, number[owner]


def _hashed(keys: list[NDArray], rng: np.random.Generator) -> Indices:
    mixed = np.zeros(1, np.uint64)
    for key in keys:
        bits = np.add(key, 0.0, dtype=np.float64).view(np.uint64) if key.dtype.kind == "f" else key
        mixed = np.bitwise_xor(mixed ^ (mixed >> 32), bits, dtype=np.uint64, casting="unsafe")
        mixed *= 2 * rng.integers(2**63, dtype=np.uint64) + 1
    mixed >>= 64 - min(len(mixed).bit_length() + 1, 22)
    return mixed.view(np.int64)


def _rivals(keys: list[NDArray], slot: Indices) -> tuple[Indices, Indices]:
    """The first row in each row's hash slot, and the rows that differ from that first row."""
    rows = np.arange(len(slot), dtype=np.int32)
    earliest = np.full(int(slot.max(initial=0)) + 1, len(slot), np.int32)
    np.minimum.at(earliest, slot, rows)
    rivals, differs = earliest[slot], np.zeros(len(slot), bool)
    varied = [key for key in keys if key is not slot and key.strides != (0,)]
    for start in range(0, len(slot), _CACHED):
        part = slice(start, start + _CACHED)
        theirs = rivals[part].astype(np.intp)
        for key in varied:
            differs[part] |= key[part] != key.take(theirs)
    return rivals, np.flatnonzero(differs & (rivals != rows) if differs.any() else [])


def distinct_stations(
    position: Sequence[Floats], depth: Floats, uphole_time: Floats, ids: _Coded | None
) -> tuple[Stations, Indices]:
    """Find the unique stations in order of appearance, and the station index of each row.

    Rows share a station if their id, depth and ``position`` (x, y and z) are equal. ``ids`` is a
    pair: the unique names, and the index of each row's name.
    """
    keys = [*position, depth]
    first, index = distinct_rows(keys if ids is None else [ids[1], *keys])
    labels = np.arange(1, len(first) + 1) if ids is None else ids[0][ids[1][first]]
    uphole = np.zeros(len(first))
    if uphole_time.any():
        np.maximum.at(uphole, index, uphole_time)
    ground = Points.at(*(values[first] for values in position))
    return Stations(tuple(map(str, labels)), ground, depth[first], uphole), index


def _coded(ids: ArrayLike | None, count: int) -> _Coded | None:
    if ids is None:
        return None
    if (names := np.asarray(ids).astype(str)).shape != (count,):
        raise InputError("station ids need one entry for each pick")
    return np.unique(names, return_inverse=True)
