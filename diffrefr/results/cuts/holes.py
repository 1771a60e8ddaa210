"""Which buried stations share a hole."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from diffrefr.results.views.base import Layout
from diffrefr.survey import Floats, Indices, Stations, Survey, ground_rows

_LEAN = 0.3  # the most that a hole goes sideways for each unit of depth
_SAME_PLACE = 0.05
_LEAST_STRING = 3  # stations, that make a hole more than a shot hole


class HoleEnds(NamedTuple):
    """The end of each pick that is down a hole: the receiver, or else the source.

    Attributes:
        hole, depth: Of that end. The hole is -1 if neither is.
        other: The station at the other end, counted over the sources and then the receivers.
    """

    hole: Indices
    depth: Floats
    other: Indices


def holes(stations: Stations) -> list[Indices]:
    """The stations of each hole, from the top down. A hole may lean."""
    buried = np.flatnonzero(stations.depth > 0)
    xy, depth = stations.xy, stations.depth
    if not len(buried):
        return []
    crowded = _crowded(xy[buried], _LEAN * np.ptp(depth[buried]) + _SAME_PLACE)
    alone, buried = buried[~crowded], buried[crowded]  # most shot holes need no search
    found: list[list[int]] = []
    ends = np.empty((len(buried), 3))  # x, y and depth of the deepest so far in each
    for station in buried[np.argsort(depth[buried], kind="stable")]:
        here = *xy[station], depth[station]
        east, north, down = (here - ends[: len(found)]).T
        aside = np.hypot(east, north)
        possible = np.flatnonzero(aside <= _LEAN * down + _SAME_PLACE)
        hole = possible[aside[possible].argmin()] if len(possible) else len(found)
        if hole == len(found):
            found.append([])
        found[hole].append(station)
        ends[hole] = here
    return [*map(np.array, found), *alone[:, None]]


def _crowded(xy: Floats, reach: float) -> np.ndarray:
    """Which points may have another so near. Such a pair shares a cell of one of four grids."""
    found = np.zeros(len(xy), bool)
    for shift in product((0, 0.5), repeat=2):
        cells = np.floor(xy / (2 * reach) + shift) @ [1, 1j]
        _, cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
        found |= counts[cell] > 1
    return found


def string_of(stations: Stations) -> Indices:
    """For each station the number of its hole, if that has stations at several depths, or -1."""
    numbers = np.full(len(stations), -1)
    for number, hole in enumerate(holes(stations)):
        if len(hole) > 1 and len(np.unique(stations.depth[hole])) >= _LEAST_STRING:
            numbers[hole] = number
    return numbers


def has_strings(layout: Iterable[Stations]) -> bool:
    """Whether any hole has stations at several depths."""
    return any((string_of(stations) >= 0).any() for stations in layout)


def is_upright(layout: Layout | None) -> bool:
    """Whether a survey in holes is so deep for its width that a wide figure would be empty."""
    if layout is None or not has_strings(layout):
        return False
    deepest = max(stations.depth.max() for stations in layout)
    return bool(np.hypot(*np.ptp(layout.xy, axis=0)) < 2 * deepest)


def hole_ends(survey: Survey) -> HoleEnds:
    sources, receivers = survey.sources, survey.receivers
    hole = np.r_[string_of(sources), string_of(receivers)]
    shot, phone = ground_rows(survey)
    by_receiver = hole[phone] >= 0
    down, other = np.where(by_receiver, phone, shot), np.where(by_receiver, shot, phone)
    return HoleEnds(hole[down], np.r_[sources.depth, receivers.depth][down], other)
