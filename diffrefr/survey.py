"""Stations and picks, in NumPy. Metres and seconds; z is elevation, positive up."""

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
    """Points in space, as an origin and distances from it: both survive a cast to float32."""

    origin: Floats
    local: Floats
    z: Floats

    @classmethod
    def at(cls, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Points:
        """Points from map coordinates and elevations, broadcast and flattened."""
        x, y, z = (np.ravel(a).astype(np.float64) for a in np.broadcast_arrays(x, y, z))
        xy = np.column_stack([x, y])
        origin = local_origin(xy)
        return cls(origin, xy - origin, z)

    @property
    def xy(self) -> Floats:
        """Map coordinates, one row a point."""
        return np.asarray(self.origin, np.float64) + np.asarray(self.local, np.float64)


class Water(NamedTuple):
    """It covers all ground that is lower than its ``level`` in m. Its ``velocity`` is in m/s."""

    level: float
    velocity: float = 1500.0


@dataclass(frozen=True, eq=False)
class Stations:
    """Sources or receivers. ``ground`` is the solid surface at each, and ``depth`` is from there:
    negative for one in the water above it. An unknown uphole is 0."""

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
    """First-break picks, and the stations that they join.

    Attributes:
        sources, receivers: The stations.
        source_index, receiver_index: The stations of each pick.
        times: First-break times, s.
        errors: The picks' own errors in s, if they have any.
        dropped: How many rows of the file were left out, by reason.
        notes: What the reader inferred.
        warnings: What it doubted.
        water: Any water over the ground.
        topography: Further points of the ground, each with x, y and elevation.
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
        """A survey from one row a pick. Rows that share an id and a position share a station.

        Args:
            sources, receivers: x, y and surface elevation in m, of shape (picks, 3) or (3,).
            times, uphole_times, errors: In s, one a pick or one for all.
            source_depths, receiver_depths: In m below the surface. Negative in water.
            source_ids, receiver_ids: Names. Without them, stations are numbered from 1 in
                the order that they appear.
            water: Any water. The surface is then its bed.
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
        """The survey with only the picks that a mask or indices name. Every station stays."""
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
    """Water that a user gave, in plain numbers."""
    if water is None:
        return None
    require(water, Water, "water, as from dr.Water(level, velocity),")
    low, high = VELOCITY_RANGE
    if not np.isfinite(water.level) or not low <= water.velocity <= high:
        raise InputError(f"water needs a finite level, and a velocity of {low:g} to {high:g} m/s")
    return Water(float(water.level), float(water.velocity))


def ground_rows(survey: Survey) -> tuple[Indices, Indices]:
    """Each pick's source and receiver, among the points of :attr:`Survey.ground`."""
    return survey.source_index, len(survey.sources) + survey.receiver_index


def principal_axis(xy: Floats) -> Floats:
    """The unit vector along which points spread most, pointing east rather than west."""
    centred = xy - xy.mean(axis=0)
    if not np.ptp(xy, axis=0).any():  # a single hole
        return np.array([1.0, 0.0])
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return axis if (round(axis[0], 9), axis[1]) > (0, 0) else -axis


def runs_along_x(xy: Floats) -> bool:
    """To within about a degree."""
    return bool(np.ptp(xy[:, 1]) <= 0.02 * np.ptp(xy[:, 0]))


def line_frame(xy: Floats) -> tuple[Floats, Floats]:
    """From where, and in which direction, a line is measured: by x if it runs along x, and
    otherwise from its first point."""
    axis, centre = principal_axis(xy), xy.mean(axis=0)
    if runs_along_x(xy):
        return np.array([0.0, centre[1]]), np.array([1.0, 0.0])
    return centre + ((xy - centre) @ axis).min() * axis, axis


def rows_by(key: Indices) -> list[Indices]:
    """The rows that have each value, in order of value."""
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def distinct_rows(columns: Sequence[NDArray]) -> tuple[Indices, Indices]:
    """The first of each set of equal rows, in order of appearance, and the set of every row.

    Rows are hashed, which takes linear time, and then compared. Those that merely shared a hash
    go round again. The first round goes by the first column alone, which often settles all,
    and needs no hash if that holds small whole numbers.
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
    """For each row the earliest in the same slot, and the rows that differ from that one."""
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
    """The stations in order of appearance, and which of them each row names. Rows that share an id
    and a ``position`` of x, y and z share one. ``ids`` are some names, and which each row has."""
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
