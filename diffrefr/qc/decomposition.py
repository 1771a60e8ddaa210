"""Times as an offset trend, plus terms for shots and receivers, plus a residual.

That is the decomposition of Jhajhria (2009, 2.1). Here a station's term is itself a curve in
offset, because short rays do not feel the layers that delay long ones.
"""

from dataclasses import dataclass

import numpy as np

from diffrefr.qc.curves import Curves
from diffrefr.robust import group_medians, mad_std, robust_weight
from diffrefr.survey import Floats, Indices, Survey

_SWEEPS = 8
_PICKS_A_KNOT = 10
_TREND_KNOTS, _TERM_KNOTS, _SPREAD_BANDS = 32, 8, 12
_LEAST_SPREAD = 1e-3  # of the median time, so that picks without noise are not all outliers


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The fitted terms, and the residuals that they leave.

    Attributes:
        trend, shots, receivers: Curves of time in s against the straight shot-receiver distance.
        distance, residual, leverage: One value per pick. The leverage is the pick's own share in
            its fitted time.
        bands, spreads: Distances in m, and the standard deviation of a predicted time at each, s.
    """

    trend: Curves
    shots: Curves
    receivers: Curves
    distance: Floats
    residual: Floats
    leverage: Floats
    bands: Floats
    spreads: Floats

    def spread(self, distance: Floats) -> Floats:
        return np.interp(distance, self.bands, self.spreads)

    @property
    def surprise(self) -> Floats:
        """The residual that each pick would have, had it been left out of the fit."""
        return self.residual / (1 - self.leverage)

    @property
    def misfit(self) -> Floats:
        """The leave-one-out residual of each pick, in standard deviations."""
        return self.surprise / self.spread(self.distance)


def places(survey: Survey) -> tuple[Floats, Floats]:
    """x, y and z of the sources, and of the receivers."""
    shots, phones = (
        np.column_stack([s.xy, s.points.z]) for s in (survey.sources, survey.receivers)
    )
    return shots, phones


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def decompose(survey: Survey) -> Decomposition:
    """Fit the trend, the shot terms and the receiver terms in turn, by robust least squares."""
    shots, phones = places(survey)
    times, groups = survey.times, (survey.source_index, survey.receiver_index)
    distance = lengths(shots[groups[0]] - phones[groups[1]])
    bands, band = _bands(distance, min(_SPREAD_BANDS, len(times) // 40))
    least = _LEAST_SPREAD * mad_std(times) / 1.4826

    def spreads_of(residual: Floats) -> Floats:
        some = slice(None, None, 1 + len(residual) // 200_000)
        spreads = 1.4826 * group_medians(band[some], np.abs(residual[some]), len(bands))
        return np.maximum(spreads, max(least, 0.7 * mad_std(residual)))

    knots = _knots(distance, min(_TREND_KNOTS, len(times) // _PICKS_A_KNOT))
    parts = [Curves.flat(knots, 1, stiffness=1e-3)]
    for group, count in zip(groups, (len(shots), len(phones)), strict=True):
        typical = int(np.median(np.bincount(group)[group])) // _PICKS_A_KNOT
        knots = _knots(distance, min(_TERM_KNOTS, typical))
        parts.append(Curves.flat(knots, count, stiffness=0.3 if typical > 1 else 2.0, damping=1e-3))
    cells = [
        part.cells(group, distance)
        for part, group in zip(parts, (0 * groups[0], *groups), strict=True)
    ]

    # Medians come first: weights need a fit that wild picks have not pulled.
    centres, step = _bands(distance, len(parts[0].knots))
    levels = group_medians(step, times, len(centres))
    fits = [np.interp(distance, centres, levels)]
    for group, part in zip(groups, parts[1:], strict=True):
        fits.append(group_medians(group, times - sum(fits), len(part.values))[group])
    residual = times - sum(fits)
    for sweep in range(_SWEEPS):
        weight = robust_weight(
            residual / (spreads_of(residual)[band] * (2.0 if sweep < 2 else 1.3))
        )
        for n, part in enumerate(parts):
            target = residual + fits[n]
            parts[n] = part.fitted(cells[n], weight, target)
            fits[n] = parts[n].at(cells[n])
            residual = target - fits[n]
    own = np.prod([1 - part.leverage(c, weight) for part, c in zip(parts, cells, strict=True)], 0)
    leverage = np.minimum(1 - own, 0.9)
    trend, by_shot, by_receiver = parts
    spreads = spreads_of(residual / (1 - leverage))
    return Decomposition(
        trend.extended(), by_shot, by_receiver, distance, residual, leverage, bands, spreads
    )


def station_terms(survey: Survey, parts: Decomposition) -> tuple[Floats, Floats]:
    """The median over its picks of each shot's term, and of each receiver's."""
    shots, phones = (
        group_medians(index, curves(index, parts.distance), len(curves.values))
        for curves, index in (
            (parts.shots, survey.source_index),
            (parts.receivers, survey.receiver_index),
        )
    )
    return shots, phones


def _knots(distance: Floats, count: int) -> Floats:
    """Place the knots more densely at short distances, where the times bend most, but never more
    densely than the picks."""
    some = distance[:: 1 + len(distance) // 100_000]
    count = max(count, 2)
    even = np.linspace(np.sqrt(distance.min()), np.sqrt(distance.max()), count) ** 2
    knots = np.unique(np.quantile(some, np.searchsorted(np.sort(some), even[1:-1]) / len(some)))
    return np.unique([distance.min(), *knots, max(distance.max(), 1e-6) * (1 + 1e-9)])


def _bands(distance: Floats, count: int) -> tuple[Floats, Indices]:
    """The median distance of each band that has picks, and the band of each pick."""
    edges = _knots(distance, count + 1)[1:-1]
    fewest = min(20, len(distance) // max(2 * count, 1))
    kept, last = [], 0
    below = np.cumsum(np.bincount(np.searchsorted(edges, distance, "right"), None, len(edges) + 1))
    for edge, total in zip(edges, below, strict=False):
        if min(total - last, len(distance) - total) >= max(fewest, 1):
            kept.append(edge)
            last = total
    band = np.searchsorted(kept, distance, "right")
    return np.bincount(band, distance) / np.bincount(band), band
