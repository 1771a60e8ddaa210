"""The probability of the onset at each time near an event, and the pick and error that follow."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import special

from diffrefr.survey import Floats, Indices
from diffrefr.traces.picking.network import (
    FEWEST_TRACES,
    FOLD,
    LEAD,
    ONSET,
    WINDOW,
    log_chances,
    run,
)
from diffrefr.traces.picking.onsets import signal_to_noise
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.picking.waveforms import agreement, first_swing_share
from diffrefr.traces.signals import TINY, best_path

_CONTEXT = 8.0  # periods around the windows, from which the noise and the strength are measured
_SAME_SWING = 0.3  # periods on either side of the most probable time, over which a pick is averaged
CONVENTION = 0.03  # periods: by this much, people differ on where a clean arrival begins
# Where the first swing is half the second or less, people often take the second.
_SECOND_SWING, _SWING = 0.2, 0.5  # the probability of that, and the periods by which it is later
_RISE = 0.3  # periods from an onset to its crest
_STIFF, _JUMP = 4.0, 3.0  # log probability paid for each period off the event, and at most
_LEAST = 1e-6  # the probability of any pixel
_ELSEWHERE = 2.0  # periods, the error of a pick that is on the wrong event
_HOPELESS = 1.0  # periods, the largest error of a pick that is kept
_FAINTEST = 0.5  # the least probability that the shot stands above a trace's noise
_TAILS = 3.0  # degrees of freedom of Student's t, for the error of a predicted time


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The probability distribution of the onset. Each attribute has a row for each trace.

    Attributes:
        chance: The probability of each pixel of a window. The first and the last stand for all
            earlier and later times.
        start, period: The time of the first pixel, and the period of the arrivals, s.
        trust: The probability that the window is on the first arrival, and not on another event.
        visible: The probability that the shot stands above the noise, if it arrives there.
        weak: The probability that the first swing is too weak to count, so that the second does.
        rise: The periods that the first swing takes to rise through the trace's own noise.
    """

    chance: np.ndarray
    start: Floats
    period: Floats
    trust: Floats
    visible: Floats
    weak: Floats
    rise: Floats

    @classmethod
    def near(cls, panel: Panel, guide: Floats, trust: Floats | float) -> Self:
        """Apply the onset network to a window that is flattened on ``guide``, in samples."""
        margin = _CONTEXT * panel.period
        image = panel.image(ONSET, guide.min() - margin, guide.max() + margin)
        starts = np.round(image.pixel_of(guide)).astype(int) - LEAD
        found = run(ONSET, image.cut(starts, WINDOW))
        chance = np.exp(log_chances(found.hazard)) + np.float32(_LEAST)
        cells = chance.reshape(len(chance), -1, FOLD).sum(axis=2)
        cells[:, [0, -1]] = _LEAST
        visible = (cells * special.expit(found.visible)).sum(axis=1) / cells.sum(axis=1)
        each = np.ones(len(guide))
        start, period = panel.seconds(image.sample_of(starts)), panel.period * panel.interval
        onsets = image.sample_of(starts + _best_pixels(chance))
        weak = _SECOND_SWING * np.minimum(2 * (1 - first_swing_share(panel, onsets)), 1)
        visible = 1 - (1 - visible) * (1 - agreement(panel, onsets) ** 2)
        rise = _RISE / np.maximum(signal_to_noise(panel.smoothed, onsets, panel.period), 1)
        return cls(chance, start, period * each, trust * each, visible, weak, rise)

    def where(self, keep: np.ndarray, other: Self) -> Self:
        """Take the rows that are not to be kept from another likelihood of the same traces."""
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return type(self)(*(np.where(keep, mine.T, theirs.T).T for mine, theirs in pairs))

    def within(self, centres: Floats, reach: float) -> Self:
        """Restrict each onset to within ``reach`` periods of its centre, which is in s."""
        away = np.abs(self._times() - centres[:, None]) / self.period[:, None]
        return self._weighted(away <= reach)[0]

    def given(self, predicted: Floats, spread: Floats) -> tuple[Self, Floats]:
        """Combine with independent predictions of the times and their standard errors, in s.

        Returns the combination, and for each trace the probability density of the prediction
        under this likelihood alone, which says how well the two agree.
        """
        scale = np.maximum(spread, self.period / ONSET.pixels)[:, None]

        def density(later: float) -> Floats:
            misfit = (self._times() + (later * self.period - predicted)[:, None]) / scale
            return (1 + misfit**2 / _TAILS) ** (-(_TAILS + 1) / 2) / scale

        found, fit = self._weighted(density(0))
        second = self.weak * self._weighted(density(_SWING))[1]
        return replace(found, weak=second / (second + (1 - self.weak) * fit)), fit

    def picks(self) -> tuple[Floats, Floats]:
        """The times and errors of the traces of one gather, in s, or NaN for no pick.

        A pick is the median of the most probable swing. Its error is the RMS distance to every
        other time, each by its probability, so that a rival cycle or event shows in it.
        """
        pixel, best = np.arange(WINDOW), _best_pixels(self.chance)
        swing = self.chance * (np.abs(pixel - best[:, None]) <= _SAME_SWING * ONSET.pixels)
        swing[:, [0, -1]] = 0
        below = np.cumsum(swing, axis=1) / (swing.sum(axis=1, keepdims=True) + TINY)
        pick = np.array([np.interp(1 / 2, row, pixel + 1 / 2) for row in below])
        variance = (self.chance * ((pixel - pick[:, None]) / ONSET.pixels) ** 2).sum(axis=1)
        variance += CONVENTION**2 + self.rise**2 + self.weak * _SWING**2
        error = np.sqrt(variance + ((1 - self.trust) * _ELSEWHERE) ** 2)
        # With no neighbours to confirm it, even a clear arrival has a large error.
        useful = (error < _HOPELESS) | (len(error) < FEWEST_TRACES)
        missing = np.where(useful & (self.visible > _FAINTEST), 0.0, np.nan)
        return (
            self.start + self.period * pick / ONSET.pixels + missing,
            self.period * error + missing,
        )

    def onsets(self) -> Floats:
        """The most probable time of each trace, in s, to the nearest pixel."""
        return self.start + self.period * _best_pixels(self.chance) / ONSET.pixels

    def _times(self) -> Floats:
        return self.start[:, None] + self.period[:, None] * np.arange(WINDOW) / ONSET.pixels

    def _weighted(self, weights: np.ndarray) -> tuple[Self, Floats]:
        joint = self.chance * weights
        total = joint.sum(axis=1) + TINY
        return replace(self, chance=(joint / total[:, None]).astype(np.float32)), total


def _best_pixels(chance: np.ndarray) -> Indices:
    """The most probable onsets, given that neighbouring traces are about as far from the event."""
    score = np.log(chance[:, 1:-1] + _LEAST)
    return 1 + best_path(score, np.zeros(len(score), int), _STIFF / ONSET.pixels, _JUMP)
