"""Pairs of shots that face each other along a line, and their reciprocal times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError, require
from diffrefr.methods.classical.head_waves import HeadWaves
from diffrefr.survey import Floats, Survey, line_frame

_REACH = 2.5  # receiver spacings, over which times are interpolated or extended
_PARTNERS = 3  # of a shot, the farthest


class Branch(NamedTuple):
    """A shot's head waves on one side of it, in order of position."""

    shot: int
    x: Floats
    times: Floats
    reach: float

    def at(self, x: Floats) -> Floats:
        """Interpolate the times at positions. NaN beyond the picks, and in wide gaps."""
        after = np.searchsorted(self.x, x - 1e-6).clip(max=len(self.x) - 1)
        picked = np.abs(self.x[after] - x) < 1e-5
        between = (x > self.x[0]) & (x < self.x[-1])
        between &= self.x[after] - self.x[after - 1] <= 1.5 * self.reach
        return np.where(picked | between, np.interp(x, self.x, self.times), np.nan)

    def toward(self, x: float) -> float:
        """The time at another shot, which may stand a little beyond the picks."""
        end = 0 if x < self.x[0] else -1
        if self.x[0] <= x <= self.x[-1] or abs(x - self.x[end]) > self.reach:
            return float(self.at(np.array([x]))[0])
        near = np.argsort(np.abs(self.x - x))[:8]
        slope = np.polyfit(self.x[near] - x, self.times[near], 1)[0]
        return float(self.times[end] + slope * (x - self.x[end]))


class Pair(NamedTuple):
    """``reciprocal`` is the time from either shot to the other, s."""

    forward: Branch
    reverse: Branch
    reciprocal: float


def check_line(survey: Survey) -> Survey:
    require(survey, Survey, "a survey, as from dr.read_picks,")
    if survey.dimensions != 2:
        raise InputError("plus-minus and GRM need a line; for an area, use delay times")
    return survey


def reversed_pairs(waves: HeadWaves, shots: Sequence[str] | None) -> list[Pair]:
    """The two shots that are named, or each shot with its farthest few partners."""
    survey = waves.survey
    check_line(survey)
    origin, axis = line_frame(survey.ground.xy)
    shot_x, phone_x = ((s.xy - origin) @ axis for s in (survey.sources, survey.receivers))
    chosen = range(len(shot_x)) if shots is None else _named(survey.sources.ids, shots)
    sides: tuple[list[Branch], list[Branch]] = [], []
    for shot in chosen:
        rows = np.flatnonzero(waves.picks & (survey.source_index == shot))
        x, same = np.unique(phone_x[survey.receiver_index[rows]].round(6), return_inverse=True)
        times = np.bincount(same, waves.times[rows]) / np.bincount(same)
        for side, part in zip(sides, (x > shot_x[shot], x < shot_x[shot]), strict=True):
            if part.sum() >= 3:
                side.append(Branch(shot, x[part], times[part], _REACH * waves.spacing))

    pairs = {}
    for mine, theirs in (sides, sides[::-1]):
        for one in mine:
            partners = 0
            for other in sorted(theirs, key=lambda b: -abs(shot_x[b.shot] - shot_x[one.shot])):
                forward, reverse = (one, other) if mine is sides[0] else (other, one)
                if partners < _PARTNERS and (pair := _pair(forward, reverse, shot_x)):
                    pairs[forward.shot, reverse.shot] = pair
                    partners += 1
    if not pairs:
        who = "no two shots have" if shots is None else f"shots {' and '.join(shots)} do not have"
        raise InputError(
            f"{who} head waves at three common receivers between them, and a pick near the other "
            "shot for the reciprocal time; the delay-time method needs neither"
        )
    return [pairs[key] for key in sorted(pairs)]


def _pair(forward: Branch, reverse: Branch, shot_x: Floats) -> Pair | None:
    start, end = shot_x[forward.shot], shot_x[reverse.shot]
    if (
        forward.x[0] >= reverse.x[-1]
        or min(end - forward.x[-1], reverse.x[0] - start) > forward.reach
    ):
        return None
    times = [time for time in (forward.toward(end), reverse.toward(start)) if np.isfinite(time)]
    common = np.isfinite(forward.at(reverse.x)).sum()
    return Pair(forward, reverse, float(np.mean(times))) if times and common >= 3 else None


def _named(ids: tuple[str, ...], shots: Sequence[str]) -> list[int]:
    if isinstance(shots, str) or len(shots) != 2:
        raise InputError("name two shots, one at each end")
    if unknown := [name for name in shots if name not in ids]:
        raise InputError(f"there is no shot '{unknown[0]}'; the shots are {', '.join(ids)[:200]}")
    return [ids.index(name) for name in shots]
