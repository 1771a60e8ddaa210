"""Search for the position, or the receivers, that best fit the picks of one shot."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffrefr.qc.curves import Curves
from diffrefr.qc.decomposition import Decomposition, lengths
from diffrefr.qc.layout import Interpolator, Lines
from diffrefr.robust import cost, robust_weight
from diffrefr.survey import Floats, Indices, Survey

FEWEST_PICKS = 8  # of a shot whose geometry is judged
MAX_SHIFT = 24  # stations, for one line; a whole pattern may be off by any distance
GAIN = 30.0  # the least reduction in χ² that a correction must bring
LEFT = 0.4  # the largest share of the cost that may remain after a correction
_SOUND = 4.0  # the largest cost of a corrected pick, over the usual cost
_ONE_SIDED = 2.5  # summed variance of direction cosines, below which a move looks like a delay
_CORNER = 0.75  # length of the mean direction to the receivers; 0.64 at a straight edge


def room_to_gain(costs: Floats, usual: float) -> Floats:
    """A value per pick whose sum is positive if a correction could lower the costs enough. No
    correction is expected to bring them under half the ``usual`` cost."""
    return LEFT * costs - 0.5 * usual


class GeometryCorrection(NamedTuple):
    """A proposed correction to the geometry of one shot.

    Attributes:
        picks: The rows of the shot's picks.
        move: The shot's displacement in x and y, m. Zero if the receivers change instead.
        receivers: The corrected receiver of each pick, or -1 if there is none.
        steps: By how many stations each pick is shifted. None for a shift across the lines.
        scatter: The scatter of the residuals before and after, s. None on a line.
        gain: The reduction in χ².
        doubtful: Whether the other kind of correction (a move or a shift) fits about as well.
        conclusive: Whether the evidence is strong enough for the correction to be applied.
    """

    shot: int
    picks: Indices
    move: Floats
    receivers: Indices
    steps: Indices | None
    scatter: tuple[float, float] | None
    gain: float
    doubtful: bool = False
    conclusive: bool = True


@dataclass(frozen=True)
class Expected:
    """Predicts a shot's times, apart from a constant. The shot's own term would absorb its geometry
    error, so the terms of the receivers around it are used instead."""

    parts: Decomposition
    phones: Floats
    shapes: Curves
    near: Interpolator

    def with_shot(self, shot: int, place: Floats) -> "Expected":
        values = self.shapes.values.copy()
        values[shot] = self.near(place[None])(self.parts.receivers.values)[0]
        return replace(self, shapes=replace(self.shapes, values=values))

    def residual(
        self, time: Floats, shot: Indices | int, at: Floats, phone: Indices
    ) -> tuple[Floats, Floats]:
        """What is left of the times of shots ``at`` some places, and its standard deviation."""
        distance = lengths(at - self.phones[phone])
        expected = self.parts.trend(0, distance) + self.parts.receivers(phone, distance)
        return time - expected - self.shapes(shot, distance), self.parts.spread(distance)


@dataclass(frozen=True)
class Search:
    """``shifted`` has a row of receivers for each shift. ``slack`` widens every standard
    deviation, and ``usual`` is the cost of a sound pick."""

    survey: Survey
    expected: Expected
    lines: Lines
    shifted: Indices
    shots: Floats
    slack: float
    usual: float

    def correction(
        self, shot: int, picks: Indices, on_poor_line: NDArray[np.bool_], least_move: float
    ) -> GeometryCorrection | None:
        phone, still = self.survey.receiver_index[picks], np.zeros(2)
        before, scatter = self._fit(shot, picks, still, phone)
        moved, move, steps = self, still, np.zeros(len(picks), int)
        if room_to_gain(before, self.usual).sum() > 0:
            moved, move = self._best_place(shot, picks)
            steps = self._steps(shot, picks)
        else:  # nothing that changes all of its picks can explain enough
            level = np.median(self._left(shot, picks, still, phone)[0])
            steps[on_poor_line] = self._steps(shot, picks[on_poor_line], float(level))
            if not steps.any():
                return None
        # Each option pays for its free parameters. A shift is a whole number, so it pays least.
        options: list[tuple[Floats, Indices, Indices | None, float]] = [
            (still, self.shifted[steps + MAX_SHIFT, phone], steps, 0.0)
        ]
        if lengths(move) > least_move:
            options.append((move, phone, None, 4.0))
            options.append((still, self._snapped(phone, -move), None, 8.0))
        tried = []
        for move, receivers, steps_of, price in options:
            after, left = (moved if move.any() else self)._fit(shot, picks, move, receivers)
            changed = (receivers != phone) | move.any()
            gain, rest = (before - after).sum(), after[changed].sum()
            if steps_of is not None:
                price += 8.0 * (len(np.unique(steps_of)) - 1)
            fits = rest < min(LEFT * before[changed].sum(), _SOUND * self.usual * changed.sum())
            if gain > GAIN and fits:
                # A move also absorbs local geology. For fairness, allow a shift a slight move too.
                slight = self.move(
                    shot, picks[receivers >= 0], still, phone=receivers[receivers >= 0]
                )
                if not move.any() and lengths(slight) < least_move:
                    after = min(after, self._fit(shot, picks, slight, receivers)[0], key=np.sum)
                correction = GeometryCorrection(
                    shot, picks, move, receivers, steps_of, (scatter, left), gain
                )
                tried.append((after.sum() + price, correction))
        if not tried:
            return None
        score, best = min(tried, key=lambda pair: pair[0])
        rivals = [s for s, other in tried if other.move.any() != best.move.any()]
        return best._replace(doubtful=bool(min(rivals, default=np.inf) < score + 10))

    def move(
        self,
        shot: int,
        picks: Indices,
        move: Floats,
        phone: Indices | None = None,
    ) -> Floats:
        """Gauss-Newton steps, in those directions in which the receivers surround the shot."""
        phone = self.survey.receiver_index[picks] if phone is None else phone
        step = 0.02 * self.lines.spacing
        for _ in range(12):
            left, spread = self._left(shot, picks, move, phone)
            slopes = [self._left(shot, picks, move + step * e, phone)[0] - left for e in np.eye(2)]
            misfit = (left - np.median(left)) / spread
            weight = robust_weight(misfit / max(1.0, 1.5 * np.median(np.abs(misfit)))) / spread**2
            weight /= weight.sum()
            toward = self.expected.phones[phone, :2] - self.shots[shot, :2] - move
            toward /= lengths(toward)[:, None] + 1e-9
            toward -= weight @ toward
            variance, axes = np.linalg.eigh((toward.T * weight) @ toward)
            axes = axes[:, variance > min(_ONE_SIDED / len(picks), 0.1)]
            design = np.column_stack([np.ones(len(left)), np.transpose(slopes) @ axes / step])
            root = np.sqrt(weight)
            solved = np.linalg.lstsq(design * root[:, None], left * root)[0]
            change = -axes @ solved[1:]
            move = move + change
            if lengths(change) < step:
                break
        return move if axes.size else np.zeros(2)

    def _best_place(self, shot: int, picks: Indices) -> tuple["Search", Floats]:
        """Find the best move, starting both from the listed position and from the receivers with
        the earliest picks."""
        phone = self.survey.receiver_index[picks]
        earliest = self.expected.phones[phone[np.argsort(self.survey.times[picks])[:3]], :2]
        starts = np.zeros(2), np.median(earliest, axis=0) - self.shots[shot, :2]
        return min(
            (self._relocated(shot, picks, start) for start in starts),
            key=lambda f: f[0]._fit(shot, picks, f[1], phone)[0].sum() + 1e-3 * lengths(f[1]),
        )

    def _relocated(self, shot: int, picks: Indices, move: Floats) -> tuple["Search", Floats]:
        """The best move, and the search for a shot that stands on the ground there."""
        for _ in range(3):
            search = replace(
                self, expected=self.expected.with_shot(shot, self.shots[shot, :2] + move)
            )
            move = search.move(shot, picks, move)
        return search, move

    def timely(self, correction: GeometryCorrection, level: float, limit: float) -> Floats:
        """Resolve the trade-off between position and delay at a corner of the survey. Returns the
        move that leaves no delay other than the constant ``level``, if it is within ``limit`` of
        the correction's own move."""
        shot, picks, move, phone = correction[:4]
        toward = self.expected.phones[phone, :2] - self.shots[shot, :2] - move
        heading = np.mean(toward / (lengths(toward)[:, None] + 1e-9), axis=0)
        if lengths(heading) < _CORNER:
            return move
        here, there = (
            np.median(self._left(shot, picks, m, phone)[0]) for m in (move, move + heading)
        )
        change = heading * (level - here) / (there - here or np.inf)
        return move + change if lengths(change) < limit else move

    def _left(
        self, shot: int, picks: Indices, move: Floats, phone: Indices
    ) -> tuple[Floats, Floats]:
        at = self.shots[shot] + [*move, 0.0]
        left, spread = self.expected.residual(self.survey.times[picks], shot, at, phone)
        return left, self.slack * spread

    def _fit(self, shot: int, picks: Indices, move: Floats, phone: Indices) -> tuple[Floats, float]:
        """The cost of each pick, and their scatter. One with no receiver counts as mediocre."""
        left, spread = self._left(shot, picks, move, phone)
        there = phone >= 0
        if there.mean() < 0.5:
            return np.full(len(picks), np.inf), np.inf
        left -= np.median(left[there])
        left -= np.average(left[there], weights=(robust_weight(left / spread) / spread**2)[there])
        costs = np.where(there, cost(left / spread), 2 * self.usual)
        return costs, 1.4826 * float(np.median(np.abs(left[there])))

    def _steps(self, shot: int, picks: Indices, settled: float | None = None) -> Indices:
        """The shift of each pick's line: the whole pattern's, unless its own is far better.

        Where the pattern is known to be right, ``settled`` is the constant in its residuals.
        """
        phone = self.survey.receiver_index[picks]
        line = np.unique(self.lines.line[phone], return_inverse=True)[1]
        member, column = np.eye(line.max() + 1)[line], np.arange(len(picks))
        options = self.shifted[:, phone]
        left, spread = self._left(shot, picks, np.zeros(2), options)
        there = options >= 0
        barred = np.where(there @ member < 0.5 * member.sum(axis=0), 1e9, 0.0)

        def costs(level: Floats | float) -> Floats:
            return np.where(there, cost((left - level) / spread), 2 * self.usual) @ member

        def by_line(whole: int, level: float) -> Indices:
            table = costs(level)
            own = (table + barred).min(axis=0)
            better = (table[whole] - own > GAIN) & (own < LEFT * table[whole])
            return np.where(better, (table + barred).argmin(axis=0), whole)

        if settled is not None:
            return by_line(MAX_SHIFT, settled)[line] - MAX_SHIFT
        rows = there.any(axis=1)
        levels = np.zeros((len(left), 1))
        levels[rows, 0] = np.nanmedian(np.where(there, left, np.nan)[rows], axis=1)
        whole = int(np.argmin(costs(levels).sum(axis=1) + 1e9 * (there.mean(axis=1) < 0.5)))
        best = np.full(line.max() + 1, whole)
        for _ in range(3):
            best = by_line(whole, np.median(left[best[line], column][there[best[line], column]]))
        return best[line] - MAX_SHIFT

    def _snapped(self, phone: Indices, move: Floats) -> Indices:
        """The receivers that stand where these would if they were moved."""
        from scipy.spatial import KDTree

        xy = self.expected.phones[:, :2]
        distance, nearest = KDTree(xy).query(xy[phone] + move)
        return np.where(distance < 0.5 * self.lines.spacing, nearest, -1)
