"""Find mislocated shots and shifted receiver patterns on a 2D line.

On a line, a step in the rock can make a correctly placed shot fit the decomposition far better
somewhere else, so the decomposition's station terms are not used. A shot is changed only if its
times violate parallelism and reciprocity with the listed geometry, and the change removes that
violation.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffrefr.qc.curves import Curves
from diffrefr.qc.layout import Lines
from diffrefr.qc.parallelism import WITNESSES, Gathers, Profile, breach, matches
from diffrefr.qc.relocation import FEWEST_PICKS, GAIN, LEFT, MAX_SHIFT, GeometryCorrection
from diffrefr.robust import cost
from diffrefr.survey import Floats, Indices, rows_by

_NOISE = 4.0  # the χ² of a breach that noise alone can give, which is not counted
_MARGIN = 10.0  # in χ², by which one explanation is clearly better than another
_APEX_ERROR = 0.2  # of the receiver spacing
_SLOW = 2.0  # times the trend: the most that the picks beside a shot may take
_STEEP = 1.5  # times the slowness beside a shot: the most that its times change along the ground
_KEPT = 0.7  # the least share of its picks that a shift leaves with a receiver
_DEEP = 0.7  # the limit of _SLOW, as a share of the time two receivers out (0.5 in even soil)
_ASTRAY = 0.75  # receiver spacings from its apex, beyond which a shot is suspect


class _Option(NamedTuple):
    """A move along the line in m, or a shift in stations, with a row of costs for each witness."""

    move: float
    step: int
    picks: Gathers
    costs: Floats
    price: float

    @property
    def score(self) -> float:
        return float(self.costs.sum()) + self.price


def line_corrections(profile: Profile, lines: Lines) -> list[GeometryCorrection]:
    """Find the corrections. A faulty shot makes its neighbours look faulty too, so the clearest
    fault is corrected first, and the other shots are then judged again."""
    survey = profile.survey
    shot, count = survey.source_index, len(survey.sources)
    costs = np.array([np.bincount(shot, _excess(row), count) for row in profile.breaches])
    second = np.sort(costs, axis=0)[-2]  # a neighbour's fault shows against that neighbour only
    suspects = second > max(GAIN, float(np.median(second)) / LEFT)
    suspects |= _far_from_earliest(profile, lines.spacing)
    suspects &= np.bincount(shot, minlength=count) >= FEWEST_PICKS
    if not suspects.any():
        return []
    rows = dict(zip(np.unique(shot).tolist(), rows_by(shot), strict=True))
    search = _Search(profile, lines, profile.shots, rows)
    first = filter(None, map(search.correction, np.flatnonzero(suspects).tolist()))
    found = []
    for suspect in sorted(first, key=lambda c: (not c.conclusive, -c.gain)):
        if correction := search.correction(suspect.shot):
            found.append(correction)
            search.mend(correction)
    return sorted(found, key=lambda c: c.shot)


def _excess(misfit: Floats) -> Floats:
    return np.fmax(cost(misfit) - _NOISE, 0.0)


def _far_from_earliest(profile: Profile, spacing: float) -> NDArray[np.bool_]:
    survey = profile.survey
    shot, count = survey.source_index, len(survey.sources)
    x, shot_x = (s.xy @ profile.axis for s in (survey.receivers, survey.sources))
    along = np.abs(x[survey.receiver_index] - shot_x[shot])
    earliest, nearest = np.full((2, count), np.inf)
    np.minimum.at(earliest, shot, survey.times)
    np.minimum.at(nearest, shot, along)
    astray = (survey.times == earliest[shot]) & (along > nearest[shot] + _ASTRAY * spacing)
    return np.bincount(shot[astray], minlength=count) > 0


@dataclass(frozen=True, eq=False)
class _Search:
    """``shots`` are in order along the line, ``rows`` has the picks of each, and ``known`` their
    gathers after the corrections so far."""

    profile: Profile
    lines: Lines
    shots: Indices
    rows: dict[int, Indices]
    known: dict[int, Gathers] = field(default_factory=dict)

    def mend(self, correction: GeometryCorrection) -> None:
        if correction.conclusive:
            move = float(correction.move @ self.profile.axis)
            self.known[correction.shot] = self._placed(correction.shot, correction.receivers, move)

    def correction(self, shot: int) -> GeometryCorrection | None:
        own, spacing = self._listed(shot), self.lines.spacing
        apex = _apex(own, self.profile.trend)
        astray = apex is not None and abs(apex - own.shot_x[0]) > _ASTRAY * spacing
        if (apex is not None and not astray) or _jumps(own, apex, self.profile.trend, spacing):
            return None
        witnesses = self._witnesses(shot)
        phone = self.profile.survey.receiver_index[self.rows[shot]]

        def against(picks: Gathers) -> Floats:
            return np.array([_disagreement(picks, other) for other in witnesses]).reshape(-1, 2)

        def option(move: float = 0.0, step: int = 0, price: float = 0.0) -> _Option:
            receivers = self.lines.shifted(step)[phone]
            picks = self._placed(shot, receivers, move)
            costs, lost = against(picks), receivers < 0
            if lost.any():  # a shift earns nothing by dropping a bad pick
                costs += listed - against(self._placed(shot, np.where(lost, -1, phone)))
            return _Option(move, step, picks, costs, price + _NOISE * lost.sum())

        listed, shifts = against(own), self._shifts(shot, phone, astray)
        options = [] if apex is None else [option(move=apex - own.shot_x[0])]
        options += [option(step=step, price=off**2) for step, off in shifts.items()]
        if not options:
            return None
        best, *others = sorted(options, key=lambda o: o.score)
        saved = listed - best.costs
        gains, reciprocal = saved.sum(axis=1), saved[:, 1].sum()
        doubtful = bool(others) and others[0].score < best.score + _MARGIN
        early = _lateness(own) - _lateness(best.picks)
        conclusive = gains.sum() + early > GAIN and 2 * np.sum(gains > 0) > len(gains)
        conclusive = conclusive and reciprocal >= 0
        if not astray:  # with no apex, only the other shots show the shift, so it must be clear
            mends = best.score < LEFT * listed.sum()
            if not (conclusive and mends and np.sum(gains > GAIN) > max(len(gains) / 2, 1)):
                return None
            conclusive, doubtful = not doubtful, False
        elif gains.sum() + early < _MARGIN:
            return None
        else:  # a stray pick far from the shot may fit another place better by chance
            conclusive = conclusive and reciprocal + early > _MARGIN
        return GeometryCorrection(
            shot,
            self.rows[shot],
            best.move * self.profile.axis,
            self.lines.shifted(best.step)[phone],
            np.full(len(phone), best.step),
            None,
            float(gains.sum()),
            bool(doubtful),
            bool(conclusive),
        )

    def _witnesses(self, shot: int) -> list[Gathers]:
        place = int(np.flatnonzero(self.shots == shot)[0])
        nearest = np.argsort(np.abs(np.arange(len(self.shots)) - place), kind="stable")
        return [self._listed(n) for n in self.shots[nearest[1 : 1 + 3 * WITNESSES]].tolist()]

    def _shifts(self, shot: int, phone: Indices, has_apex: bool) -> dict[int, float]:
        """The shifts that could be right, each with how far it leaves the apex from the shot, in
        standard deviations."""
        found, earliest = {}, phone[self.profile.survey.times[self.rows[shot]].argmin()]
        steps = np.delete(np.arange(-MAX_SHIFT, MAX_SHIFT + 1), MAX_SHIFT)
        for step, shifted in zip(steps.tolist(), self.lines.shifted(steps), strict=True):
            if np.mean(shifted[phone] >= 0) < _KEPT or shifted[earliest] < 0:
                continue
            picks = self._placed(shot, shifted[phone])
            apex = _apex(picks, self.profile.trend)
            at = picks.x[picks.time.argmin()] if apex is None else apex
            off = abs(at - picks.shot_x[0]) / self.lines.spacing
            if has_apex and off < _ASTRAY:
                found[step] = off / _APEX_ERROR
            elif not has_apex and not picks.x[1] < picks.shot_x[0] < picks.x[-2]:
                found[step] = 0.0
        return found

    def _listed(self, shot: int) -> Gathers:
        if shot not in self.known:
            self.known[shot] = self._placed(
                shot, self.profile.survey.receiver_index[self.rows[shot]]
            )
        return self.known[shot]

    def _placed(self, shot: int, phone: Indices, move: float = 0.0) -> Gathers:
        there = np.flatnonzero(phone >= 0)
        there = there[np.argsort(self.profile.rank[phone[there]], kind="stable")]
        picks = self.profile.gathers(self.rows[shot][there], phone[there], move)
        # The usual trust depends on the geometry under test, so all picks get the same.
        return picks._replace(trust=np.ones(len(there)))


def _apex(picks: Gathers, trend: Curves) -> float | None:
    """The position at which a shot's times extrapolate to zero, m. It divides the gap between the
    earliest pick and a neighbour in the ratio of their times. None if the earliest pick is at an
    end of the spread, or too late to be beside a shot."""
    first = int(picks.time.argmin())
    if first in (0, len(picks.time) - 1):
        return None
    sides = np.array([first - 1, first + 1])
    gaps, times = picks.x[sides] - picks.x[first], np.maximum(picks.time[sides], 1e-9)
    own = max(picks.time[first], 0.0)
    side = np.argmin((own + times) / np.maximum(np.abs(gaps), 1e-9))
    away = gaps[side] * own / (own + times[side])
    # The two are about as early as is usual beside a shot, or much earlier than those farther out.
    usual = trend(0, np.abs([away, gaps[side] - away])).sum()
    outer = picks.time.take([first + side - 3, first + side + 2], mode="clip").min()
    beside = own + times[side] < max(_SLOW * usual, _DEEP * outer) + picks.error[first]
    return float(picks.x[first] + away) if beside else None


def _jumps(picks: Gathers, apex: float | None, trend: Curves, spacing: float) -> bool:
    """Whether times change faster than the soil allows, around the listed place and the apex, or
    anywhere if there is none. That is a cycle skip, which hides the true apex."""
    gaps, steps = np.diff(picks.x), np.abs(np.diff(picks.time))
    allowed, near = trend(0, gaps), np.ones(len(gaps), bool)
    if apex is not None:
        across = int(np.searchsorted(picks.x[1:-1], apex))
        slowness = picks.time[across : across + 2].sum() / max(gaps[across], 1e-9)
        allowed = np.maximum(allowed, slowness * gaps)
        low, high = sorted([apex, picks.shot_x[0]])
        near = (picks.x[1:] > low - spacing) & (picks.x[:-1] < high + spacing)
    return bool(np.any(near & (steps > _STEEP * allowed + 4 * picks.error[1:])))


def _lateness(picks: Gathers) -> float:
    """The cost of the picks that are later than one farther from their shot. It counts only as far
    as the earliest pick, since ground can make times fall farther out."""
    first = picks.time.argmin()
    passed = (picks.x - picks.x[first]) * (picks.x - picks.shot_x) <= 0
    passed[np.abs(picks.x - picks.shot_x).argmin()] = True
    lead = (picks.time - picks.time[first]) / np.hypot(picks.error, picks.error[first])
    return float(cost(lead[passed & picks.clear]).sum())


def _disagreement(one: Gathers, other: Gathers) -> tuple[float, float]:
    """The cost of two shots' breaches of parallelism, and that of their reciprocal times."""
    mine, theirs = matches(one.receiver, other.receiver)
    total = _excess(breach(one.select(mine), other.select(theirs), 0 * mine)).sum()
    forward, backward = (
        np.interp(to.shot_x[0], of.x, of.time, np.nan, np.nan)
        for of, to in ((one, other), (other, one))
    )
    error = 2 * np.median(one.error)
    return float(total), float(np.nan_to_num(cost((forward - backward) / error), nan=1.0))
