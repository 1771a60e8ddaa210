"""Prepare the live traces of a gather for the pickers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage, signal

from diffrefr.io.records.records import Gather
from diffrefr.survey import Floats, Indices
from diffrefr.traces.picking.images import Image, image_of
from diffrefr.traces.picking.network import Design
from diffrefr.traces.picking.repairs import without_crosstalk, without_mute
from diffrefr.traces.signals import TINY, period_after, period_of, shifted

# Lengths in periods.
_BLUR = 0.04  # the standard deviation of the smoothing
_DRIFT = 5.0  # the longest that is kept
_LATE_TRIGGER = 1 / 8
_FEWEST_PERIODS = 4  # in a record

FASTEST, _SOUND = 8000.0, 340.0  # m/s
_SHORTEST_PERIOD = 5.0  # samples
_FEWEST_SAMPLES = 16  # after the shot
_MEDIAN_OF = 256  # samples, at most, which give the constant offset of a trace


@dataclass(frozen=True, eq=False)
class Panel:
    """The live traces of a gather, normalized and on one time axis.

    Attributes:
        traces: The samples, without their constant offset and scaled to unit variance.
        sizes: The amplitude by which each trace was divided.
        recorded: The first sample of each trace that is not muted.
        start, interval: The time of the first sample, and the sample interval, s.
        offsets: The source-receiver offsets in m, if they are known.
        period: The period of the first arrivals, in samples. Every window is a multiple of it.
    """

    traces: np.ndarray
    sizes: Floats
    recorded: Indices
    start: float
    interval: float
    offsets: Floats | None
    period: float

    @classmethod
    def of(
        cls, samples: np.ndarray, interval: float, delays: Floats, offsets: Floats | None
    ) -> Self:
        """Build a panel, with the dominant period of the whole gather."""
        traces, start = samples.astype(np.float64), float(delays.min())
        later = (delays - start) / interval
        traces -= np.median(traces[:, :: 1 + traces.shape[1] // _MEDIAN_OF], axis=1, keepdims=True)
        if later.any():
            traces = shifted(traces, later)
        sizes, recorded = traces.std(axis=1) + TINY, (samples != 0).argmax(axis=1) + later
        traces = (traces / sizes[:, None]).astype(np.float32)
        panel = cls(traces, sizes, recorded.astype(int), start, interval, offsets, 0.0)
        return panel.untuned()

    @classmethod
    def of_gather(cls, gather: Gather, offsets: Floats | None) -> Self:
        """Build a panel from a gather's live traces, whose ``offsets`` are given."""
        return cls.of(
            gather.samples[gather.live], gather.interval, gather.delays[gather.live], offsets
        )

    def with_period(self, period: float) -> Self:
        longest = max(self.traces.shape[1] / _FEWEST_PERIODS, _SHORTEST_PERIOD)
        return replace(self, period=float(np.clip(period, _SHORTEST_PERIOD, longest)))

    def untuned(self) -> Self:
        """A copy with the dominant period of everything after the shot."""
        return self.with_period(period_of(self.traces[:, self._first :]))

    def tuned(self, at: Floats) -> Self:
        """A copy with the dominant period just after the samples ``at``."""
        return self.with_period(period_after(self.repaired, at, self.period))

    def part(self, rows: slice) -> Self:
        offsets = None if self.offsets is None else self.offsets[rows]
        traces, sizes, recorded = self.traces[rows], self.sizes[rows], self.recorded[rows]
        return replace(self, traces=traces, sizes=sizes, recorded=recorded, offsets=offsets)

    def image(self, design: Design, first: float, last: float) -> Image:
        """What a network sees between two samples."""
        traces = self.traces * (self.sizes / self.sizes.max()).astype(np.float32)[:, None]
        step = self.period / design.pixels
        return image_of(traces, self.recorded, self.shot, self.sound, step, (first, last))

    def seconds(self, at: np.ndarray) -> Floats:
        return self.start + self.interval * at

    def samples(self, seconds: Floats) -> Floats:
        return (seconds - self.start) / self.interval

    @property
    def shot(self) -> float:
        """The sample at which the shot was fired, which may lie outside the traces."""
        return -self.start / self.interval

    @property
    def sound(self) -> Floats:
        """The sample at which the air wave is due on each trace, or infinity."""
        offsets = np.full(len(self.traces), np.inf) if self.offsets is None else self.offsets
        return self.samples(offsets / _SOUND)

    @property
    def earliest(self) -> Floats:
        """The sample before which no wave can have come, but for a slightly late trigger."""
        offsets = np.zeros(len(self.traces)) if self.offsets is None else self.offsets
        return self.samples(offsets / FASTEST) - _LATE_TRIGGER * self.period

    @cached_property
    def repaired(self) -> np.ndarray:
        """The traces without mute edges or trigger crosstalk, for the classical pickers."""
        traces = without_mute(self.traces, self.recorded)
        if self.offsets is None or self.start > 0:
            return traces
        earliest = self._first + self.offsets / FASTEST / self.interval
        return without_crosstalk(traces, self._first, earliest, self.interval)

    @cached_property
    def filtered(self) -> np.ndarray:
        """The repaired traces without drift (by a causal filter), hiss or the air wave."""
        sections = signal.butter(1, 2 / (_DRIFT * self.period), "highpass", output="sos")
        steady = signal.sosfilt(sections.astype(np.float32), self.repaired - self.repaired[:, :1])
        return ndimage.gaussian_filter1d(steady, _BLUR * self.period, axis=1)

    @cached_property
    def smoothed(self) -> np.ndarray:
        """The traces after a zero-phase smoothing, which leaves peaks and troughs in place."""
        return ndimage.gaussian_filter1d(self.traces, _BLUR * self.period, axis=1)

    @cached_property
    def levels(self) -> np.ndarray:
        """The scatter of each filtered trace in each period."""
        size = int(self.period)
        whole = self.filtered[:, : self.traces.shape[1] // size * size]
        return whole.reshape(len(whole), -1, size).std(axis=2)

    @property
    def _first(self) -> int:
        last = max(self.traces.shape[1] - _FEWEST_SAMPLES, 0)
        return int(np.clip(self.shot, 0, last))
