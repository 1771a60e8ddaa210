"""Boreholes, as figures show them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from diffrefr.boreholes import hole_numbers, in_holes
from diffrefr.results.views.base import Layout
from diffrefr.survey import Floats, Indices, Stations, Survey, ground_rows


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
    """The stations of each hole, from the top down. A lone buried one has a hole of its own."""
    number = hole_numbers(stations)
    down = np.argsort(stations.depth, kind="stable")
    strings = [down[number[down] == hole] for hole in np.unique(number[number >= 0])]
    return [*strings, *np.flatnonzero((number < 0) & (stations.depth > 0))[:, None]]


def has_strings(layout: Iterable[Stations]) -> bool:
    """Whether any hole has stations at several depths."""
    return any(in_holes(stations).any() for stations in layout)


def is_upright(layout: Layout | None) -> bool:
    """Whether a survey in holes is so deep for its width that a wide figure would be empty."""
    if layout is None or not has_strings(layout):
        return False
    deepest = max(stations.depth.max() for stations in layout)
    return bool(np.hypot(*np.ptp(layout.xy, axis=0)) < 2 * deepest)


def hole_ends(survey: Survey) -> HoleEnds:
    sources, receivers = survey.sources, survey.receivers
    hole = np.r_[hole_numbers(sources), hole_numbers(receivers)]
    shot, phone = ground_rows(survey)
    by_receiver = hole[phone] >= 0
    down, other = np.where(by_receiver, phone, shot), np.where(by_receiver, shot, phone)
    return HoleEnds(hole[down], np.r_[sources.depth, receivers.depth][down], other)
