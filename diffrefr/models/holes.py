"""Starting velocities from stations down holes, whose times show no trend with offset."""

from typing import NamedTuple

import numpy as np

from diffrefr.boreholes import hole_numbers, level_spacing
from diffrefr.models.tau_p import MAX_REFRACTORS, MIN_CONTRAST, PICKS_PER_LAYER
from diffrefr.survey import FASTEST_ROCK, VELOCITY_RANGE, Floats, Survey

_LEAST_SPREAD = 0.2  # of the picks: with fewer at the surface, the holes give the start
_FEWEST_PICKS = 10
_BINS = 24
_SAMPLE = 5000  # picks
_STIFFNESS = 0.2  # of the usual weight on a bin, between two bins
_WORTH_A_LAYER = 0.4  # of the misfit without it, at most


class Holes(NamedTuple):
    """Attributes:
    picks: Whether each has an end down a hole.
    across: Whether most run from one hole to another.
    spacing: Of the stations there, m. Without holes, inf.
    """

    picks: np.ndarray
    across: bool
    spacing: float

    @classmethod
    def of(cls, survey: Survey) -> "Holes":
        shots, phones = hole_numbers(survey.sources), hole_numbers(survey.receivers)
        shot, phone = (shots >= 0)[survey.source_index], (phones >= 0)[survey.receiver_index]
        spacing = min(level_spacing(survey.sources, shots), level_spacing(survey.receivers, phones))
        return cls(shot | phone, bool(np.mean(shot & phone) > 0.5), spacing)

    @property
    def alone(self) -> bool:
        """Whether the surface picks are too few for a starting model, so the holes must give it."""
        rest = np.sum(~self.picks)
        return bool(self.picks.any() and rest < max(_LEAST_SPREAD * len(self.picks), _FEWEST_PICKS))


def deepest(survey: Survey) -> float:
    """The greatest depth of a station, m."""
    return float(max(np.max(survey.sources.depth), np.max(survey.receivers.depth), 0.0))


def profile(survey: Survey) -> tuple[Floats, Floats]:
    """Depths in m, and the velocity at each in m/s that fits the picks along straight rays."""
    from scipy.optimize import lsq_linear  # slow to import

    edges, paths, times = _straight_rays(survey)
    steps = np.diff(np.eye(_BINS), axis=0) * _STIFFNESS * np.sqrt(np.sum(paths**2) / _BINS)
    usual = np.median(times / paths.sum(axis=1))
    bounds = 1 / (FASTEST_ROCK * usual), 1 / (VELOCITY_RANGE[0] * usual)
    system = np.vstack([paths, steps]), np.append(times / usual, np.zeros(len(steps)))
    return (edges[1:] + edges[:-1]) / 2, 1 / (usual * lsq_linear(*system, bounds).x)


def layers(survey: Survey, refractors: int | None) -> tuple[Floats, Floats]:
    """The velocities and the thicknesses of level layers, each faster than the last.

    Unless their number is given, boundaries are added while each removes most of the misfit.
    """
    edges, paths, times = _straight_rays(survey)

    def fitted(breaks: list[int]) -> tuple[float, Floats]:
        lengths = np.add.reduceat(paths, [0, *sorted(breaks)], axis=1)
        slowness = np.asarray(np.linalg.lstsq(lengths, times)[0], np.float64)
        return float(np.sum((lengths @ slowness - times) ** 2)), slowness

    def with_best(others: list[int]) -> list[int]:
        free = (edge for edge in range(1, _BINS) if edge not in others)
        return [*others, min(free, key=lambda edge: fitted([*others, edge])[0])]

    breaks = with_best([])
    most = refractors or min(MAX_REFRACTORS, len(survey) // PICKS_PER_LAYER - 1)
    while len(breaks) < most:
        more = with_best(breaks)
        for _ in more:  # each moves to its best place among the others
            more = with_best(more[1:])
        misfit, slowness = fitted(more)
        rises = (slowness[:-1] > MIN_CONTRAST * slowness[1:]).all() and slowness[-1] > 0
        if refractors is None and not (rises and misfit < _WORTH_A_LAYER * fitted(breaks)[0]):
            break
        breaks = more
    gains = MIN_CONTRAST ** np.arange(len(breaks) + 1)
    velocity = 1 / np.clip(
        fitted(breaks)[1], gains[-1] / (gains * FASTEST_ROCK), 1 / VELOCITY_RANGE[0]
    )
    return gains * np.maximum.accumulate(velocity / gains), np.diff(edges[[0, *sorted(breaks)]])


def _straight_rays(survey: Survey) -> tuple[Floats, Floats, Floats]:
    """The edges of even bins in depth, each pick's length in each bin, and its time."""
    survey = survey.select(np.arange(0, len(survey), 1 + len(survey) // _SAMPLE))
    ends = survey.sources.depth[survey.source_index], survey.receivers.depth[survey.receiver_index]
    upper, lower = np.maximum(np.sort(ends, axis=0), 0.0)
    lower = lower + 1e-6
    edges = np.linspace(0, lower.max(), _BINS + 1)
    shares = np.diff(np.clip(edges, upper[:, None], lower[:, None])) / (lower - upper)[:, None]
    return edges, shares * survey.distances[:, None], survey.times
