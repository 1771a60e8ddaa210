"""The rule of parallelism, which the first arrivals of a line obey over any ground.

Two rays that cross could swap their far halves, and a first arrival is never later than another
path. So the time from one shot, less that from a shot to its right, can only rise from geophone to
geophone between the two, and can only fall outside them. A trigger delay does not change that.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from diffrefr.qc.curves import Curves
from diffrefr.qc.decomposition import Decomposition
from diffrefr.robust import robust_weight
from diffrefr.survey import Floats, Indices, Survey, principal_axis

WITNESSES = 2  # the shots on each side that a shot is compared with
_BLIND = 2.0  # times a shot's distance from the line of geophones: the rule fails within that
_ROUNDS = 4  # of reweighting
_BLOCK = 64  # shots at a time, so that a long line takes little memory


class Gathers(NamedTuple):
    """Picks on a line, sorted by shot and then by position. Every field has one value per pick.

    Attributes:
        receiver: The rank of the pick's receiver along the line.
        x, shot_x: The distances of its receiver and its shot along the line, m.
        time: Its time, corrected to a straight line, s.
        error: Its standard deviation, s.
        trust: A weight from 0 to 1. When two picks disagree, the less trusted one is blamed.
        clear: Whether it is far enough from a buried or off-line shot for the rule to hold.
    """

    receiver: Indices
    x: Floats
    shot_x: Floats
    time: Floats
    error: Floats
    trust: Floats
    clear: NDArray[np.bool_]

    def select(self, rows: Indices) -> "Gathers":
        return Gathers(**{name: field[rows] for name, field in self._asdict().items()})


@dataclass(frozen=True, eq=False)
class Profile:
    """A 2D survey, projected onto its line.

    Attributes:
        axis: The line's direction, in x and y.
        rank: The rank of each receiver along the line.
        trend: The trend of time with distance.
        error, trust: One value per pick, as in ``Gathers``.
    """

    survey: Survey
    axis: Floats
    rank: Indices
    trend: Curves
    error: Floats
    trust: Floats

    @classmethod
    def of(cls, survey: Survey, parts: Decomposition, error: Floats) -> Self:
        axis = principal_axis(survey.receivers.xy)
        rank = np.argsort(np.argsort(survey.receivers.xy @ axis, kind="stable"))
        return cls(survey, axis, rank, parts.trend, error, robust_weight(parts.misfit) + 1e-3)

    @property
    def shots(self) -> Indices:
        """The shots that have picks, in order along the line."""
        shots = np.flatnonzero(np.bincount(self.survey.source_index))
        return shots[np.argsort(self.survey.sources.xy[shots] @ self.axis, kind="stable")]

    @cached_property
    def _frame(self) -> tuple[Floats, Floats, Floats]:
        """The places along and across the line of the receivers and of the shots, and how far each
        shot is from the line of geophones, m."""
        survey, frame = self.survey, np.array([self.axis, [-self.axis[1], self.axis[0]]])
        phones, shots = (frame @ s.xy.T for s in (survey.receivers, survey.sources))
        line_y = np.interp(shots[0], *phones[:, np.argsort(self.rank)])
        return phones, shots, np.hypot(shots[1] - line_y, survey.sources.depth)

    def gathers(self, picks: Indices, phone: Indices, move: float = 0.0) -> Gathers:
        """Some picks, as if recorded at these receivers from shots moved along the line."""
        survey, shot = self.survey, self.survey.source_index[picks]
        (x, y), (shot_x, shot_y), beside = self._frame
        x, shot_x, across = x[phone], shot_x[shot] + move, y[phone] - shot_y[shot]
        along, time = np.abs(x - shot_x), survey.times[picks]
        if np.abs(across).max(initial=0.0) > 1e-3:
            time = time - self.trend(0, np.hypot(along, across)) + self.trend(0, along)
        clear = along >= _BLIND * beside[shot] - 1e-3
        return Gathers(
            self.rank[phone], x, shot_x, time, self.error[picks], self.trust[picks], clear
        )

    @cached_property
    def breaches(self) -> Floats:
        """By how many standard deviations each pick is too late for the rule of parallelism. There
        is a row for each neighbouring shot (witness), with NaN where that shot has no pick."""
        survey, shots = self.survey, self.shots
        place = np.zeros(len(survey.sources), np.int64)
        place[shots] = np.arange(len(shots))
        keys = place[survey.source_index] * len(self.rank) + self.rank[survey.receiver_index]
        order = np.argsort(keys, kind="stable")
        keys, stride = keys[order], len(self.rank)
        found = np.full((2 * WITNESSES, len(survey)), np.nan)
        for first in range(0, len(shots), _BLOCK):
            ends = np.array([0, _BLOCK, _BLOCK + WITNESSES]) + first
            start, stop, beyond = np.searchsorted(keys, ends * stride)
            rows, some = order[start:beyond], keys[start:beyond]
            picks = self.gathers(rows, survey.receiver_index[rows])
            for step in range(1, WITNESSES + 1):
                left, right = matches(some[: stop - start] + step * stride, some)
                late = breach(picks.select(left), picks.select(right), some[left] // stride)
                found[WITNESSES + step - 1, rows[left]] = late
                found[WITNESSES - step, rows[right]] = -late
        return found


def matches(wanted: Indices, ordered: Indices) -> tuple[Indices, Indices]:
    """The rows of the ``wanted`` values that are among the ``ordered``, and their rows there."""
    rows = np.searchsorted(ordered, wanted).clip(max=len(ordered) - 1)
    found = np.flatnonzero(ordered[rows] == wanted)
    return found, rows[found]


def breach(one: Gathers, other: Gathers, pair: Indices) -> Floats:
    """By how many standard deviations the picks of ``one`` are too late for those of the ``other``
    at the same receivers. ``pair`` rises from each pair of shots to the next.

    The nearest differences that obey the rule are found by isotonic regression, reweighted toward
    least absolute values.
    """
    from scipy.optimize import isotonic_regression

    found, rows = np.full(len(pair), np.nan), np.flatnonzero(one.clear & other.clear)
    if not len(rows):
        return found
    passed = (one.x > one.shot_x).astype(int) + (one.x > other.shot_x)
    sign = np.where((passed == 1) == (one.shot_x <= other.shot_x), 1.0, -1.0)[rows]
    rising, error = sign * (one.time - other.time)[rows], np.hypot(one.error, other.error)[rows]
    # Each stretch is lifted clear of the one before, so that one regression serves them all.
    rising += (3 * pair + passed)[rows] * (np.ptp(rising) + 1.0)
    weight = trust = (one.trust * other.trust)[rows] / error
    for _ in range(_ROUNDS):
        misfit = (rising - isotonic_regression(rising, weights=weight).x) / error
        weight = trust / np.maximum(np.abs(misfit), 1.0)
    found[rows] = sign * misfit
    return found
