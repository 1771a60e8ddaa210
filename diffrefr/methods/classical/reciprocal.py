"""Plus-minus (Hagedoorn, 1959) and the generalized reciprocal method, GRM (Palmer, 1981).

With the forward time at Y, the reverse time at X and the reciprocal time, midway between X and Y

    velocity function = (forward - reverse + reciprocal) / 2, whose slope is the slowness,
    time-depth = (forward + reverse - reciprocal - XY · slowness) / 2.

Plus-minus is the case XY = 0 (Jhajhria, 2009, 1.2).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, needs_values
from diffrefr.methods.classical.depths import ClassicalResult, interpreted
from diffrefr.methods.classical.head_waves import HeadWaves, head_waves
from diffrefr.methods.classical.reversed import Pair, check_line, reversed_pairs
from diffrefr.qc.decomposition import places
from diffrefr.robust import group_medians
from diffrefr.survey import Floats, Survey, line_frame

_MAX_SCAN = 20  # separations


class _Analysis(NamedTuple):
    """At one XY, with the median over the pairs at each position."""

    x: Floats
    minus: Floats
    delays: Floats
    slowness: float


@needs_values
def plus_minus(
    survey: Survey,
    *,
    shots: Sequence[str] | None = None,
    top_velocity: float | None = None,
    min_offset: float | None = None,
) -> ClassicalResult:
    """Depths beneath the receivers of a line that have head waves from both sides.

    Args:
        shots: The ids of a forward and a reverse shot. Default: each shot with its three farthest
            partners, and the median over those pairs.
        top_velocity, min_offset: As for :func:`delay_times`.
    """
    return plus_minus_of(head_waves(check_line(survey), top_velocity, min_offset), shots)


@needs_values
def grm(
    survey: Survey,
    *,
    xy: float | None = None,
    shots: Sequence[str] | None = None,
    top_velocity: float | None = None,
    min_offset: float | None = None,
) -> ClassicalResult:
    """Like :func:`plus_minus`, from rays that leave the refractor at about one point.

    Args:
        xy: The distance between the two receivers, m. Default: the multiple of the receiver
            spacing with the straightest velocity function. Among those within a fifth of the
            straightest, it is the nearest to 2 · depth · tan(critical angle).
    """
    return grm_of(head_waves(check_line(survey), top_velocity, min_offset), shots, xy)


def plus_minus_of(waves: HeadWaves, shots: Sequence[str] | None) -> ClassicalResult:
    return _interpreted("plus-minus", waves, reversed_pairs(waves, shots), 0.0)


def grm_of(waves: HeadWaves, shots: Sequence[str] | None, xy: float | None) -> ClassicalResult:
    if xy is not None and not 0 <= xy < math.inf:
        raise InputError(f"XY must be zero or more, not {xy:g}")
    pairs = reversed_pairs(waves, shots)
    plain = _interpreted("grm", waves, pairs, 0.0)
    critical = math.asin(plain.top_velocity / plain.velocity)
    expected = max(2 * plain.table.normal_depth_m.median() * math.tan(critical), 0.0)
    longest = max(4, math.ceil(2 * expected / waves.spacing))
    tried = waves.spacing * np.arange(0, longest + 1, math.ceil(longest / _MAX_SCAN))
    low, high = plain.table.distance_m.iloc[[0, -1]]
    rows = []
    for separation in tried:
        if found := _analysis(pairs, separation):
            inside = (found.x >= low) & (found.x <= high)  # so that all are judged alike
            if inside.sum() >= 3:
                sizes = [
                    _about_line(found.x[inside], v[inside]) for v in (found.minus, found.delays)
                ]
                rows.append((separation, *(1e3 * size for size in sizes), 1 / found.slowness))
    scan = pd.DataFrame(rows, columns=["xy_m", "roughness_ms", "detail_ms", "velocity"])
    if xy is None:
        alike = scan.xy_m[scan.roughness_ms <= 1.2 * scan.roughness_ms.min() + 0.005].to_numpy()
        xy = float(alike[np.abs(alike - expected).argmin()])
    return replace(_interpreted("grm", waves, pairs, xy), xy=xy, scan=scan)


def _about_line(x: Floats, values: Floats) -> float:
    return float(np.std(values - np.polyval(np.polyfit(x - x[0], values, 1), x - x[0])))


def _analysis(pairs: list[Pair], xy: float) -> _Analysis | None:
    parts = []
    for number, (forward, reverse, reciprocal) in enumerate(pairs):
        ahead = forward.at(reverse.x + xy)
        both = np.isfinite(ahead)
        minus = (ahead - reverse.times + reciprocal) / 2
        plus = (ahead + reverse.times - reciprocal) / 2
        if both.sum() >= 2:
            parts.append(
                np.column_stack([reverse.x + xy / 2, minus, plus, 0 * plus + number])[both]
            )
    if not parts:
        return None
    x, minus, plus, owner = np.vstack(parts).T
    pair = np.unique(owner, return_inverse=True)[1]

    def centred(values: Floats) -> Floats:
        return values - (np.bincount(pair, values) / np.bincount(pair))[pair]

    # One slope for all pairs; each has its own constant.
    slowness = float(centred(x) @ minus / (centred(x) @ centred(x)))
    if slowness <= 0:
        return None
    points, point = np.unique(x, return_inverse=True)
    level = minus - slowness * x
    bends = np.zeros(len(points))
    for _ in range(20):  # line the pairs up where they overlap
        bends = group_medians(point, centred(level - bends[point]) + bends[point], len(points))
    delays = group_medians(point, plus, len(points)) - xy * slowness / 2
    bends += np.mean((level - bends[point])[pair == 0])
    return _Analysis(points, slowness * points + bends, delays, slowness)


def _interpreted(method: str, waves: HeadWaves, pairs: list[Pair], xy: float) -> ClassicalResult:
    if (found := _analysis(pairs, xy)) is None:
        raise InputError(f"at an XY of {xy:g} m, the forward and reverse times give no velocity")
    survey = waves.survey
    origin, axis = line_frame(survey.ground.xy)
    phones = places(survey)[1]
    along = (phones[:, :2] - origin) @ axis
    order = np.argsort(along)
    at = np.column_stack([np.interp(found.x, along[order], v) for v in phones[order].T])
    result = interpreted(method, waves, at, found.delays, found.slowness)
    ids = survey.sources.ids
    return replace(
        result,
        table=result.table.assign(minus_ms=1e3 * found.minus),
        pairs=tuple((ids[pair.forward.shot], ids[pair.reverse.shot]) for pair in pairs),
    )
