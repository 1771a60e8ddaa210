"""Layer velocities and intercept times from the trend of the picks with offset.

Over level layers the first arrivals are the lower envelope of one straight line a layer, each
with a slowness p and an intercept τ (Jhajhria, 2009, 2.6).
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.survey import FASTEST_ROCK, Floats, Indices

PICKS_PER_LAYER = 5
MAX_REFRACTORS = 4  # that are found unasked
MIN_CONTRAST = 1.15  # between the velocities of layers that are found unasked

_BINS = 40
_SWEEPS = 4
_DECAYS = 12
_FLOOR = 0.003  # of the median time: no bin is more accurate
_SIGNIFICANT = 25.0
_LEAST_SPAN = 1.7  # of a branch, far offset over near: a shorter one is just a rounded corner
_LEAST_SHARE = 0.1  # of the picks, on the deepest branch


class Trend(NamedTuple):
    """The median time in bins of offset, how far to trust each, and how many picks it has."""

    offset: Floats
    time: Floats
    error: Floats
    picks: Floats


class _BrokenLine(NamedTuple):
    slowness: Floats
    crossovers: Floats
    misfit: float  # χ²


def trend(offset: Floats, time: Floats, stations: Sequence[Indices]) -> Trend:
    """The time curve of a typical place: each station's own delay is taken out first.

    Otherwise lateral changes would blur the corners of the curve (Jhajhria, 2009, 2.1).
    ``stations`` holds the source and the receiver of each pick.
    """
    members = _bins(offset)
    offsets = np.array([np.median(offset[m]) for m in members])
    for index in (*_SWEEPS * tuple(stations), None):
        times = np.array([np.median(time[m]) for m in members])
        typical = np.interp(offset, offsets, times)
        spread = np.median(np.abs(time - typical))
        if index is not None:
            share = np.minimum(typical / np.quantile(typical, 0.25), 1.0)  # short rays feel less
            excess = share * np.clip(time - typical, -4 * spread, 4 * spread)
            time = (
                time
                - share * (np.bincount(index, excess) / (np.bincount(index, share**2) + 1))[index]
            )

    counts = np.array([len(m) for m in members], float)
    scatter = 1.4826 * spread / np.sqrt(max(1 - len(counts) / len(time), 0.25))
    return Trend(
        offsets, times, np.hypot(scatter / np.sqrt(counts), _FLOOR * np.median(times)), counts
    )


def _bins(offset: Floats) -> list[Indices]:
    """The picks in each bin. Bins are even in √offset, so that the short branches near the shot
    get their share, and one with too few picks for a median joins the next."""
    root = np.sqrt(offset)
    number = np.minimum((root - root.min()) / (np.ptp(root) + 1e-12) * _BINS + 1e-6, _BINS - 1)
    fewest = min(5, len(offset) // _BINS)
    bins: list[Indices] = []
    for b in np.unique(number.astype(int)):
        members = np.flatnonzero(number.astype(int) == b)
        bins.append(np.append(bins.pop(), members) if bins and len(bins[-1]) < fewest else members)
    return bins


def layer_slownesses(curve: Trend, refractors: int | None) -> Floats:
    """The slowness of each layer from the top down: the slopes of a broken line through the trend.

    Unless their number is given, refractors are added while each lowers χ² by 25 (five standard
    deviations) and by a fifth, and there are five picks for each layer. Where more are asked for
    than the trend shows, the widest gaps in velocity are split.
    """
    slowness, misfit = None, np.inf
    most = min(MAX_REFRACTORS, max(int(curve.picks.sum()) // PICKS_PER_LAYER - 1, 1))
    for fit, _, new in islice(_ever_finer_fits(curve), refractors or most):
        if refractors is None and misfit - new < max(_SIGNIFICANT, misfit / 5):
            break
        slowness, misfit = fit, new
    if slowness is None:
        raise InputError(
            "the picks show no refractor: their apparent velocity does not increase with offset, "
            "and head waves need velocities that increase downward"
        )
    while len(slowness) <= (refractors or 0):
        gap = int(np.argmax(slowness[:-1] / slowness[1:]))
        slowness = np.insert(slowness, gap + 1, np.sqrt(slowness[gap] * slowness[gap + 1]))
    return slowness


def intercepts(curve: Trend, slowness: Floats) -> Floats:
    """τ(p): the intercept of the line of each slowness that touches the trend from above.

    The trend is smoothed by its broken line first, or its noise would lift every intercept.
    """
    fits = list(islice(_ever_finer_fits(curve), len(slowness) - 1))
    offset, time = curve.offset, curve.time
    if fits:
        offset = np.append(fits[-1].crossovers, offset[-1])
        time = np.cumsum(fits[-1].slowness * np.diff(offset, prepend=0.0))
    tau = np.max(time - slowness[1:, None] * offset, axis=1)
    return np.append(0.0, np.maximum(tau, 0.0))


def _ever_finer_fits(curve: Trend) -> Iterator[_BrokenLine]:
    """The best concave broken line from the origin, with 1, 2, ... corners.

    The corners are the crossover distances. They are searched one at a time, in turns.
    """
    x = curve.offset
    candidates = np.sort(np.concatenate([x[:-1], (x[:-2] + x[1:-1]) / 2]))
    farthest = x[np.searchsorted(np.cumsum(curve.picks), (1 - _LEAST_SHARE) * curve.picks.sum())]
    candidates = candidates[candidates <= farthest]
    knots: list[float] = []
    while 2 * len(knots) + 3 <= len(x):
        knots.append(0.0)
        for index in [-1, *(3 * list(range(len(knots))))]:
            nearby = np.minimum(knots[index] * np.linspace(0.9, 1.1, 41), farthest)
            trials = np.tile(knots, (len(candidates) + len(nearby), 1))
            trials[:, index] = np.append(candidates, nearby)
            slowness, misfits = _broken_lines(curve, np.sort(trials, axis=1))
            best = misfits.argmin()
            knots = list(trials[best])
        if not np.isfinite(misfits[best]):
            return
        yield _BrokenLine(slowness[best], np.sort(knots), float(misfits[best]))


def _broken_lines(curve: Trend, knots: Floats) -> tuple[Floats, Floats]:
    """Slownesses and χ² for each row of crossover distances. χ² is inf unless velocity rises."""
    edges = np.pad(knots, ((0, 0), (1, 1)), constant_values=(0.0, np.inf))[:, None]
    design = np.clip(curve.offset[:, None], edges[..., :-1], edges[..., 1:]) - edges[..., :-1]
    design /= curve.error[:, None]
    target = curve.time / curve.error
    slowness = np.linalg.pinv(design) @ target
    misfit = np.sum(((design @ slowness[..., None])[..., 0] - target) ** 2, axis=1)
    rising = (slowness[:, :-1] >= MIN_CONTRAST * slowness[:, 1:]).all(axis=1)
    rising &= (slowness[:, -1] > 1 / FASTEST_ROCK) & (knots[:, 0] > 0)
    rising &= (knots[:, 1:] >= _LEAST_SPAN * knots[:, :-1]).all(axis=1)
    return slowness, np.where(rising, misfit, np.inf)


def thicknesses(slowness: Floats, taus: Floats, least: Floats) -> Floats:
    """The Herglotz-Wiechert inversion for layers: strip τ(p) from the top down.

    τₙ = 2 Σₖ hₖ √(pₖ² - pₙ²), over the layers k above refractor n. ``taus`` has one row a
    refractor, and no layer comes out thinner than its entry in ``least``.
    """
    found: list[Floats] = []
    for n, intercept in enumerate(taus, 1):
        vertical = 2 * np.sqrt(slowness[:n] ** 2 - slowness[n] ** 2)
        above = sum(h * q for h, q in zip(found, vertical, strict=False))
        found.append(np.maximum((intercept - above) / vertical[-1], least[n - 1]))
    return np.array(found)


def smooth_profile(curve: Trend) -> tuple[Floats, Floats, Floats]:
    """Offsets, and the depth and the velocity at which the ray to each turns.

    The slope of the trend is fitted as a sum of decaying exponentials, which can only fall, and
    goes into the Herglotz-Wiechert integral.
    """
    from scipy.optimize import nnls  # slow to import

    lengths = np.geomspace(curve.offset[0], 2 * curve.offset[-1], _DECAYS)
    least = 1 / FASTEST_ROCK
    design = -lengths * np.expm1(-curve.offset[:, None] / lengths)
    design = np.column_stack([design, curve.offset]) / curve.error[:, None]
    *sizes, constant = nnls(design, (curve.time - least * curve.offset) / curve.error)[0]
    offset = curve.offset[-1] * np.linspace(0, 1, 200) ** 2
    slowness = least + constant + np.exp(-offset[:, None] / lengths) @ sizes
    angles = np.arccosh(np.maximum(slowness / slowness[:, None], 1.0))
    return offset, np.trapezoid(angles, offset, axis=1) / np.pi, 1 / slowness
