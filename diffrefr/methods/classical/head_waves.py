"""Telling head waves from the arrivals before them, and fitting them with delay times.

A head wave takes its shot's delay, plus its receiver's, plus its offset over the refractor's
velocity. Fitting that, and choosing the picks that it explains, are done in turn.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import lsmr

from diffrefr.boreholes import in_holes
from diffrefr.errors import InputError, require
from diffrefr.io.geometry_checks import follows_offset
from diffrefr.qc.decomposition import lengths, places
from diffrefr.qc.layout import interpolator, receiver_lines
from diffrefr.robust import group_sums, mad_std, regression, robust_weight
from diffrefr.survey import Floats, Survey

_ROUNDS = 10
_CONTRAST = 1.1  # the least ratio of the two velocities
_NO_REFRACTOR = "the picks show no refractor: their apparent velocity does not increase with offset"
_NO_DIRECT = "no pick is a direct arrival; give the top velocity with --top-velocity"

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class HeadWaves:
    """The picks that are head waves, and their delay-time fit.

    Attributes:
        picks: Which picks are head waves.
        times: The time of every pick, corrected to a surface shot, s.
        top_velocity: The velocity of the upper layer, m/s.
        slowness: The refractor's slowness against horizontal distance, s/m.
        delays: The delay time of each receiver, s. NaN for one that has no head-wave pick.
        spacing: The receiver spacing, m.
        rms: The RMS residual of the head waves about the fit, s.
    """

    survey: Survey
    picks: Flags
    times: Floats
    top_velocity: float
    slowness: float
    delays: Floats
    spacing: float
    rms: float
    warnings: tuple[str, ...]


def head_waves(survey: Survey, top_velocity: float | None, min_offset: float | None) -> HeadWaves:
    require(survey, Survey, "a survey, as from dr.read_picks,")
    if top_velocity is not None and not 20 <= top_velocity <= 10_000:
        raise InputError(f"the top velocity must be 20 to 10000 m/s, not {top_velocity:g}")
    if (
        len(survey) < 8
        or len(np.unique(survey.sources.xy[np.unique(survey.source_index)], axis=0)) < 2
    ):
        raise InputError("the classical methods need eight picks, and shots at two or more places")
    if survey.water is not None or np.any(survey.receivers.depth):
        raise InputError(
            "the classical methods need receivers on dry ground, and these are buried or in "
            "water; use invert"
        )
    if in_holes(survey.sources).any():
        raise InputError(
            "the classical methods cannot use shots at several depths down a hole; use invert"
        )
    if not follows_offset(survey):
        raise InputError("the times hardly grow with offset, so correct the coordinates first")
    shots, phones = places(survey)
    offset, depth = survey.offsets, survey.sources.depth[survey.source_index]
    distance = lengths(shots[survey.source_index] - phones[survey.receiver_index])
    spacing = receiver_lines(survey.receivers, survey.dimensions == 2).spacing
    far = offset >= (min_offset or 0.0)
    head = far if min_offset else offset >= _crossover(offset, distance, survey.times)
    upper, weight, slowness = ~head, np.ones(len(survey)), 0.0

    for _ in range(_ROUNDS):
        if head.sum() < 4:
            raise InputError(f"just {head.sum()} picks are head waves; try a smaller --min-offset")
        top = 1 / top_velocity if top_velocity else _top_slowness(distance, survey.times, upper)
        burial = depth * math.sqrt(max(top**2 - slowness**2, 0.0))
        times = survey.times + burial
        fitted, delays, slowness = _delay_fit(survey, times, head * weight, spacing)
        if top_velocity and not _CONTRAST * slowness < top:
            raise InputError(
                f"the top velocity must be well below the refractor's, {1 / slowness:.0f} m/s"
            )
        residual = times - fitted
        spread = max(mad_std(residual[head]), 0.005 * np.median(times))
        weight = robust_weight(residual / (2 * spread))
        # A layer between the two gives picks that are earlier than either predicts.
        crossover = 2 * np.nanmedian(delays) / max(top - slowness, 1e-9)
        between = (residual < -3 * spread) & (offset < crossover)
        direct = (distance * top <= fitted - burial) | between
        head, upper = (
            far & ~direct & (np.abs(residual) < 8 * spread),
            direct if direct.any() else upper,
        )
    if not 0 < _CONTRAST * slowness < top or head.sum() < 4:
        raise InputError(_NO_REFRACTOR)

    if top_velocity is None and not (direct & (residual < -3 * spread)).any():
        raise InputError(_NO_DIRECT)
    warnings = []
    if not _reversed(survey, head):
        warnings.append(
            "Few receivers have head waves from opposite sides, so the refractor's velocity "
            "cannot be separated from its dip, and is uncertain."
        )
    if top_velocity is None and _bends(distance[upper], survey.times[upper]):
        warnings.append(
            "The arrivals before the head waves do not lie on a straight line, so there is more "
            f"than one layer above the refractor. Depths use {1 / top:.0f} m/s for all of those "
            "layers (see --top-velocity)."
        )
    rms = float(np.sqrt(np.mean(residual[head] ** 2)))
    return HeadWaves(survey, head, times, 1 / top, slowness, delays, spacing, rms, tuple(warnings))


def _crossover(offset: Floats, distance: Floats, times: Floats) -> float:
    """The offset that best parts the picks into a line through the origin and a faster one."""
    offset, distance, times = (a[:: 1 + len(times) // 3000] for a in (offset, distance, times))
    best, least = None, math.inf
    for corner in np.unique(np.quantile(offset, np.linspace(0.05, 0.95, 30) ** 2, method="higher")):
        near = offset < corner
        if not near.any() or np.ptp(offset[~near]) == 0:
            continue
        top = _top_slowness(distance, times, near)
        intercept, slope = regression(np.vander(offset[~near], 2, True), times[~near])
        misfit = np.abs(times - np.where(near, top * distance, intercept + slope * offset)).sum()
        if misfit < least and _CONTRAST * slope < top:
            best, least = float(corner), misfit
    if best is None:
        raise InputError(_NO_REFRACTOR)
    return best


def _top_slowness(distance: Floats, times: Floats, upper: Flags) -> float:
    """The slope of a line through the origin, by least squares without the wild picks."""
    if not upper.any():
        raise InputError(_NO_DIRECT)
    ratio = times[upper] / distance[upper]
    middle = np.quantile(ratio, 0.5, weights=distance[upper], method="inverted_cdf")
    return float(np.average(ratio, weights=(abs(ratio / middle - 1) < 0.25) * distance[upper] ** 2))


def _reversed(survey: Survey, head: Flags) -> bool:
    """Whether three receivers have head waves from different directions."""
    shot, phone = survey.source_index[head], survey.receiver_index[head]
    toward = survey.receivers.xy[phone] - survey.sources.xy[shot]
    toward /= lengths(toward)[:, None] + 1e-9
    total = np.column_stack([group_sums(phone, v, len(survey.receivers)) for v in toward.T])
    return bool(np.sum(lengths(total) < 0.95 * np.bincount(phone, None, len(total))) >= 3)


def _bends(distance: Floats, times: Floats) -> bool:
    near = distance <= np.quantile(distance, 0.25)
    ratio = times / distance
    return len(times) >= 12 and bool(np.median(ratio[near]) > 1.3 * np.median(ratio))


def _delay_fit(
    survey: Survey, times: Floats, weight: Floats, spacing: float
) -> tuple[Floats, Floats, float]:
    """The fitted time of every pick, the receivers' delays, and the slowness.

    A shot among the receivers is tied to their delay there. Otherwise any constant could pass
    from the shots to the receivers.
    """
    shot, phone, offset = survey.source_index, survey.receiver_index, survey.offsets
    shots, phones, line = len(survey.sources), len(survey.receivers), survey.dimensions == 2
    seen = np.flatnonzero(np.bincount(phone, weight, phones) > 0)
    near = interpolator(survey.receivers.xy[seen], line)
    around = near(survey.sources.xy)
    tied = 1 / (1 + (10 * around.outside / spacing) ** 2)
    used = np.flatnonzero(weight)

    def matrix(columns: list[np.ndarray], values: list[Floats], scale: Floats) -> sparse.csr_array:
        entries = np.column_stack(np.broadcast_arrays(*values)) * scale[:, None]
        starts = np.arange(len(scale) + 1) * len(columns)
        parts = entries.ravel(), np.column_stack(columns).ravel(), starts
        return sparse.csr_array(parts, shape=(len(scale), shots + phones + 1))

    one, root = np.ones(len(used)), np.sqrt(weight[used])
    last = np.full(len(used), shots + phones)
    picks = matrix([shot[used], shots + phone[used], last], [one, one, offset[used]], root)
    idle = np.bincount(shot, weight, shots) == 0
    ties = matrix(
        [np.arange(shots), *(shots + seen[around.stations]).T],
        [-np.ones(shots), *around.weights.T],
        np.where(idle, 1.0, tied / tied.max()),
    )
    system = sparse.vstack([picks, ties])
    size = np.sqrt((system * system).sum(axis=0)) + 1e-30
    right = np.append(times[used] * root, np.zeros(shots))
    solution = lsmr(system / size, right, atol=1e-11, btol=1e-11, maxiter=5000)[0] / size
    known = solution[shots:-1][seen]
    delays = near(survey.receivers.xy)(known)
    delays[seen] = known
    fitted = solution[shot] + delays[phone] + solution[-1] * offset
    return fitted, np.where(np.isin(np.arange(phones), seen), delays, np.nan), float(solution[-1])
