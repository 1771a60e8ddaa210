"""The layout of the receivers: their lines, their spacing, and interpolation between them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from diffrefr.survey import Floats, Indices, Stations, principal_axis


class Stencil(NamedTuple):
    """For each point, the stations around it, their weights, and how far beyond them it lies."""

    stations: Indices
    weights: Floats
    outside: Floats

    def __call__(self, values: Floats) -> Floats:
        return np.einsum("pk,pk...->p...", self.weights, values[self.stations])


Interpolator = Callable[[Floats], Stencil]


def interpolator(known: Floats, line: bool) -> Interpolator:
    """Linear along a line, and over the Delaunay triangles of an area (Jhajhria, 2009, 2.2).

    A point outside them all gets its nearest station.
    """
    centre, axis = known.mean(axis=0), principal_axis(known)
    known = known - centre
    order = np.argsort(known @ axis, kind="stable")

    def along(points: Floats) -> Stencil:
        points = points - centre
        place = np.interp(points @ axis, (known @ axis)[order], np.arange(len(known)))
        before = place.astype(int)
        stations = order[np.column_stack([before, np.minimum(before + 1, len(known) - 1)])]
        weights = np.column_stack([1 + before - place, place - before])
        there = np.einsum("pk,pkd->pd", weights, known[stations])
        return Stencil(stations, weights, np.hypot(*(points - there).T))

    if line or len(known) < 4:
        return along
    from scipy.spatial import Delaunay, KDTree

    tree = KDTree(known)
    mesh = Delaunay(known, qhull_options="QJ")  # the joggle copes with stations in a row

    def over(points: Floats) -> Stencil:
        points = points - centre
        distance, nearest = tree.query(points)
        triangle = mesh.find_simplex(points)
        frame = mesh.transform[triangle]
        shares = np.einsum("pij,pj->pi", frame[:, :2], points - frame[:, 2])
        weights = np.column_stack([shares, 1 - shares.sum(axis=1)])
        inside = (triangle >= 0) & np.isfinite(weights).all(axis=1) & (distance > 1e-3)
        return Stencil(
            np.where(inside[:, None], mesh.simplices[triangle], nearest[:, None]),
            np.where(inside[:, None], weights.clip(0, 1), [1.0, 0.0, 0.0]),
            np.where(inside, 0.0, distance),
        )

    return over


@dataclass(frozen=True, eq=False)
class Lines:
    """The receivers, grouped into lines as they are cabled.

    Attributes:
        line: The line of each receiver.
        number: Each receiver's station number, which rises along a line.
        spacing: The typical distance between neighbours, m.
    """

    line: Indices
    number: Indices
    spacing: float

    def shifted(self, steps: int | Indices) -> Indices:
        """The receiver so many stations on from each, or -1. One row for each of several steps."""
        order = np.argsort(self.number, kind="stable")
        wanted = self.number + np.asarray(steps)[..., None]
        found = order[np.searchsorted(self.number[order], wanted).clip(max=len(order) - 1)]
        found = np.where(
            (self.number[found] == wanted) & (self.line[found] == self.line), found, -1
        )
        return np.where(wanted == self.number, np.arange(len(order)), found)


def receiver_lines(receivers: Stations, line: bool) -> Lines:
    """Group receivers into lines by the order of their ids if that follows their positions, and
    otherwise by their positions alone."""
    xy = receivers.xy
    if len(xy) < 2:
        return Lines(np.zeros(len(xy), int), np.zeros(len(xy), int), 1.0)
    parts = [re.split(r"(\d+)", name[:100]) for name in receivers.ids]
    keys = [[int(p) if n % 2 else p for n, p in enumerate(words)] for words in parts]
    by_id = np.array(sorted(range(len(xy)), key=keys.__getitem__))
    by_place = np.argsort(xy @ principal_axis(xy), kind="stable") if line else _chained(xy)
    named, placed = (np.hypot(*np.diff(xy[order], axis=0).T) for order in (by_id, by_place))
    follows = np.mean(named <= 1.5 * np.median(placed)) >= 0.9 * np.mean(
        placed <= 1.5 * np.median(placed)
    )
    order, gaps = (by_id, named) if follows and not line else (by_place, placed)
    spacing = float(np.median(gaps[gaps > 1e-3])) if (gaps > 1e-3).any() else 1.0
    if follows and line and by_id[0] == by_place[-1]:  # count the way that the ids do
        order, gaps = order[::-1], gaps[::-1]

    # A line ends where the next station is not ahead, or is far.
    moves = np.diff(xy[order], axis=0)
    heading = np.vstack([moves[:1], moves[:-1]])
    ahead = np.einsum("nd,nd->n", moves, heading) > 0.8 * gaps * np.hypot(*heading.T)
    ends = np.zeros(len(gaps), bool) if line else gaps > spacing * np.where(ahead, 8.0, 1.6)
    steps = np.where(gaps > 1e-3, 1, 0)
    if follows and all(len(key) > 1 for key in keys):  # numbers may be skipped with stations
        rise = np.abs(np.diff([float(keys[n][-2]) for n in order]))
        counted = np.round(rise / max(np.median(rise), 1)).clip(1, 100)
        skipped = np.abs(counted - gaps / spacing) < 0.5
        steps = np.where(skipped, counted, steps).astype(int)
    lines, numbers = np.empty(len(xy), int), np.empty(len(xy), int)
    lines[order] = np.append(0, np.cumsum(ends))
    numbers[order] = np.append(0, np.cumsum(np.where(ends, 1, steps)))
    return Lines(lines, numbers, spacing)


def _chained(xy: Floats) -> Indices:
    """The stations of an area in an order that goes from each to its neighbour ahead."""
    from scipy.spatial import KDTree

    distance, near = KDTree(xy).query(xy, min(7, len(xy)))
    links: list[list[int]] = []
    for here, (gaps, others) in enumerate(zip(distance[:, 1:], near[:, 1:], strict=True)):
        moves = xy[others] - xy[here]
        behind = others[(moves @ moves[0] < -0.7 * gaps * gaps[0]) & (gaps < 3.5 * gaps[0])]
        links.append([others[0], *behind[:1]])
    links = [[n for n in mine if here in links[n]] for here, mine in enumerate(links)]
    order, seen = [], np.zeros(len(xy), bool)
    for start in sorted(range(len(xy)), key=lambda n: (len(links[n]) == 2, *xy[n] @ [[1], [1.1]])):
        step: int | None = start
        while step is not None and not seen[step]:
            order.append(step)
            seen[step] = True
            step = next((n for n in links[step] if not seen[n]), None)
    return np.array(order)
