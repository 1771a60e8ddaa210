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
    """The velocity analysis at one XY, as the median over the shot pairs at each position."""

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
    """Find the depth to one refractor along a line by the plus-minus method (Hagedoorn, 1959).

    The minus times of forward and reverse shots give the refractor's velocity. The plus times give
    a depth beneath each receiver that has head waves from both sides. Velocity and depth are
    corrected for the mean dip. See :doc:`/guides/classical`.

    Parameters
    ----------
    survey : Survey
        The picks of a line with reversed shots, and with receivers on dry ground.
    shots : sequence of str, optional
        The ids of one forward and one reverse shot. Default: each shot is paired with its three
        farthest partners, and the result is the median over the pairs.
    top_velocity : float, optional
        The velocity of the layer above the refractor, in m/s. Default: the slope of a line through
        the origin and the arrivals that precede the head waves.
    min_offset : float, optional
        The smallest offset at which a pick may be a head wave from the refractor, in m. Default:
        the crossover distance at the main bend in the travel-time curves.

    Returns
    -------
    ClassicalResult
        An object with these attributes:

        - ``table`` (pandas.DataFrame): a row for each depth point, with ``x``, ``y`` and
          ``elevation`` in m, the delay time ``delay_ms``, the vertical ``depth_m``, the
          ``normal_depth_m`` at right angles to the refractor, and the ``refractor_elevation``. A
          line also has ``distance_m``. Plus-minus and GRM add ``minus_ms``, which is half the minus
          time, or the velocity analysis function.
        - ``top_velocity``, ``velocity`` (float): the velocities of the layer and of the refractor,
          in m/s.
        - ``mean_depth`` (float): the mean vertical depth to the refractor, in m.
        - ``dip_degrees`` (float): the mean dip, positive where the refractor descends with distance
          along the line. It is 0 for a 3D survey.
        - ``head_waves`` (numpy.ndarray of bool): which picks were treated as head waves.
        - ``pairs`` (tuple): the ids of each forward and reverse shot that were used. It is empty
          for the delay-time method.
        - ``xy`` (float or None): the XY distance of GRM, in m.
        - ``scan`` (pandas.DataFrame or None): for each ``xy_m`` that GRM tried, the
          ``roughness_ms`` of the velocity analysis function, the ``detail_ms`` of the time-depths,
          and the refractor's ``velocity``.
        - ``warnings`` (tuple of str): reasons to doubt the result.

    Raises
    ------
    InputError
        If the survey is 3D, the picks show no refractor, or no pair of shots has a reciprocal time
        and overlapping head waves.

    See Also
    --------
    grm, delay_times

    Examples
    --------
    Three shots over 5 m of soil at 500 m/s, on rock at 2000 m/s:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> s, r = np.meshgrid([-1.0, 47.0, 95.0], np.arange(0.0, 96.0, 2.0))
    >>> offset = abs(r - s).ravel()
    >>> times = np.minimum(offset / 500, offset / 2000 + 2 * 5 * np.sqrt(500**-2 - 2000**-2))
    >>> survey = dr.Survey.from_arrays(np.outer(s, [1, 0, 0]), np.outer(r, [1, 0, 0]), times)
    >>> found = dr.plus_minus(survey)
    >>> round(found.top_velocity), round(found.velocity), round(found.mean_depth, 1)
    (500, 2000, 5.0)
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
    """Find the depth to one refractor by the generalized reciprocal method (Palmer, 1981).

    GRM combines forward and reverse times at two receivers a distance XY apart, so that both rays
    leave the refractor at about the same point. Each depth belongs to the point midway between the
    two receivers. With an XY of zero, it is the plus-minus method. See :doc:`/guides/classical`.

    Parameters
    ----------
    survey : Survey
        The picks of a line with reversed shots, and with receivers on dry ground.
    xy : float, optional
        The distance XY between the two receivers, in m. Default: the multiple of the receiver
        spacing with the straightest velocity analysis function. Among distances whose roughness is
        within a fifth of the least, the one nearest to 2 · depth · tan(critical angle) is taken.
    shots : sequence of str, optional
        The ids of one forward and one reverse shot. Default: each shot is paired with its three
        farthest partners, and the result is the median over the pairs.
    top_velocity : float, optional
        The velocity of the layer above the refractor, in m/s. Default: the slope of a line through
        the origin and the arrivals that precede the head waves.
    min_offset : float, optional
        The smallest offset at which a pick may be a head wave from the refractor, in m. Default:
        the crossover distance at the main bend in the travel-time curves.

    Returns
    -------
    ClassicalResult
        An object with these attributes:

        - ``table`` (pandas.DataFrame): a row for each depth point, with ``x``, ``y`` and
          ``elevation`` in m, the delay time ``delay_ms``, the vertical ``depth_m``, the
          ``normal_depth_m`` at right angles to the refractor, and the ``refractor_elevation``. A
          line also has ``distance_m``. Plus-minus and GRM add ``minus_ms``, which is half the minus
          time, or the velocity analysis function.
        - ``top_velocity``, ``velocity`` (float): the velocities of the layer and of the refractor,
          in m/s.
        - ``mean_depth`` (float): the mean vertical depth to the refractor, in m.
        - ``dip_degrees`` (float): the mean dip, positive where the refractor descends with distance
          along the line. It is 0 for a 3D survey.
        - ``head_waves`` (numpy.ndarray of bool): which picks were treated as head waves.
        - ``pairs`` (tuple): the ids of each forward and reverse shot that were used. It is empty
          for the delay-time method.
        - ``xy`` (float or None): the XY distance of GRM, in m.
        - ``scan`` (pandas.DataFrame or None): for each ``xy_m`` that GRM tried, the
          ``roughness_ms`` of the velocity analysis function, the ``detail_ms`` of the time-depths,
          and the refractor's ``velocity``.
        - ``warnings`` (tuple of str): reasons to doubt the result.

    Raises
    ------
    InputError
        If the survey is 3D, the picks show no refractor, or no pair of shots has a reciprocal time
        and overlapping head waves.

    See Also
    --------
    plus_minus, delay_times

    Examples
    --------
    Three shots over 5 m of soil at 500 m/s, on rock at 2000 m/s:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> s, r = np.meshgrid([-1.0, 47.0, 95.0], np.arange(0.0, 96.0, 2.0))
    >>> offset = abs(r - s).ravel()
    >>> times = np.minimum(offset / 500, offset / 2000 + 2 * 5 * np.sqrt(500**-2 - 2000**-2))
    >>> survey = dr.Survey.from_arrays(np.outer(s, [1, 0, 0]), np.outer(r, [1, 0, 0]), times)
    >>> found = dr.grm(survey)
    >>> found.xy, round(found.velocity), round(found.mean_depth, 1)
    (2.0, 2000, 5.0)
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
