"""Find mislocated shots and shifted receiver patterns in a 3D survey (Jhajhria, 2009, 2.5).

Each shot is compared with the times that the other shots predict. If it fits badly on some receiver
line, two corrections are tried: moving the shot, and shifting each of its receiver lines. The one
with the lower cost is kept, if it explains most of the misfit.
"""

from dataclasses import replace

import numpy as np

from diffrefr.qc.decomposition import Decomposition, decompose, lengths, places
from diffrefr.qc.layout import Interpolator, Lines
from diffrefr.qc.relocation import (
    FEWEST_PICKS,
    GAIN,
    MAX_SHIFT,
    Expected,
    GeometryCorrection,
    Search,
    room_to_gain,
)
from diffrefr.robust import cost, group_medians
from diffrefr.survey import Floats, Indices, Points, Survey

_FEW_SHOTS = 10  # shots per receiver, below which one faulty shot biases the receiver terms
_MANY_SHOTS = 20
_UNUSUAL = 5.0  # times the move that suits the median shot


def geometry_corrections(
    survey: Survey, parts: Decomposition, lines: Lines, near: Interpolator
) -> list[GeometryCorrection]:
    """Find the corrections in two passes.

    A faulty shot biases the times predicted for the others. So the clearest faults are corrected
    first, and the search is repeated with the decomposition that results.
    """
    found = _geometry_corrections(survey, parts, lines, near)
    if not found:
        return found
    clearest = max(correction.gain for correction in found) / 2
    cleaner = mended(survey, [correction for correction in found if correction.gain >= clearest])[0]
    found = _geometry_corrections(survey, decompose(cleaner), lines, near)
    if np.median(np.bincount(survey.receiver_index)) < _FEW_SHOTS:  # some of the bias remains
        found = [
            correction for correction in found if correction.gain >= max(r.gain for r in found) / 2
        ]
    return found


def _geometry_corrections(
    survey: Survey, parts: Decomposition, lines: Lines, near: Interpolator
) -> list[GeometryCorrection]:
    shots, phones = places(survey)
    shot, phone, count = survey.source_index, survey.receiver_index, len(shots)
    shapes = replace(parts.receivers, values=near(shots[:, :2])(parts.receivers.values))
    expected = Expected(parts, phones, shapes, near)
    left, spread = expected.residual(survey.times, shot, shots[shot], phone)
    levels = group_medians(shot, left, count)
    misfit = (left - levels[shot]) / spread
    size = np.bincount(shot, minlength=count)
    # Without their own curves, even sound shots fit less well than the decomposition says.
    slack = max(
        1.0, 1.4826 * float(np.median(group_medians(shot, np.abs(misfit), count)[size > 0]))
    )
    costs = cost(misfit / slack)
    usual = float(np.median(np.bincount(shot, costs, count)[size > 0] / size[size > 0]))
    usual = max(usual, 0.5)

    runs, run = np.unique(shot * np.int64(len(phones)) + lines.line[phone], return_inverse=True)
    poor = np.bincount(run, room_to_gain(costs, usual)) > 0
    poor &= np.bincount(run, costs - usual) > GAIN
    suspects = np.unique(runs[poor] // len(phones))
    suspects = suspects[size[suspects] >= FEWEST_PICKS]
    if not len(suspects):
        return []
    order, ends = np.argsort(shot, kind="stable"), np.cumsum(size)
    sound = np.setdiff1d(np.flatnonzero(size >= FEWEST_PICKS), suspects)
    shifts = np.arange(-MAX_SHIFT, MAX_SHIFT + 1)
    search = Search(survey, expected, lines, lines.shifted(shifts), shots, slack, usual)

    def rows(n: int) -> Indices:
        return order[ends[n] - size[n] : ends[n]]

    natural = [
        lengths(search.move(n, rows(n), np.zeros(2))) for n in sound[:: 1 + len(sound) // 20]
    ]
    least = max(0.25 * lines.spacing, _UNUSUAL * np.median(natural) if natural else 0.0)
    tried = (search.correction(int(n), rows(n), poor[run[rows(n)]], least) for n in suspects)
    found = [correction for correction in tried if correction]
    sound = np.setdiff1d(
        np.flatnonzero(size >= FEWEST_PICKS), [correction.shot for correction in found]
    )

    def corrected(correction: GeometryCorrection) -> GeometryCorrection:
        """Remove the apparent move that dipping ground gives to the neighbouring shots too."""
        if not correction.move.any() or len(sound) < _MANY_SHOTS:
            return correction
        place = shots[correction.shot, :2] + correction.move
        beside = sound[np.argsort(lengths(shots[sound, :2] - place))[:3]]
        drift = np.median([search.move(n, rows(n), np.zeros(2)) for n in beside], axis=0)
        uphole = survey.sources.uphole_time
        level = float(np.median((levels + uphole)[beside]) - uphole[correction.shot])
        correction = correction._replace(move=correction.move - drift)
        return correction._replace(move=search.timely(correction, level, 2 * least))

    return [corrected(correction) for correction in found]


def mended(survey: Survey, found: list[GeometryCorrection]) -> tuple[Survey, Indices]:
    """The survey after the corrections, and which of its picks still have a receiver."""
    xy, phone = survey.sources.xy, survey.receiver_index.copy()
    for correction in found:
        xy[correction.shot] += correction.move
        phone[correction.picks] = correction.receivers
    return relisted(survey, xy, phone)


def relisted(survey: Survey, xy: Floats, phone: Indices) -> tuple[Survey, Indices]:
    """Move the shots to ``xy`` and give the picks to the receivers ``phone``. Returns that survey
    without the picks whose receiver is -1, and the rows that were kept."""
    ground = Points.at(xy[:, 0], xy[:, 1], survey.sources.elevation)
    kept = np.flatnonzero(phone >= 0)
    sources = replace(survey.sources, ground=ground)
    return replace(survey, sources=sources, receiver_index=phone).select(kept), kept
