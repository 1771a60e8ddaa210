"""The live traces of a gather, made ready for picking."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage, signal

from diffrefr.io.records.records import Gather
from diffrefr.survey import Floats
from diffrefr.traces.picking.preprocessing import without_crosstalk, without_mute
from diffrefr.traces.signals import TINY, period_of, shifted, windows

BLUR = 0.04  # periods, the standard deviation of the smoothing
_FASTEST = 8000.0  # m/s
_SHORTEST_PERIOD = 5.0  # samples


@dataclass(frozen=True, eq=False)
class Panel:
    """Attributes:
    traces: Each about zero, and of one size.
    sizes: What each was divided by.
    start, interval: The time of the first sample, and between samples, s.
    offsets: In m, if they are known.
    period: Of the first arrivals, in samples. Every window is a multiple of it.
    """

    traces: np.ndarray
    sizes: Floats
    start: float
    interval: float
    offsets: Floats | None
    period: float

    @classmethod
    def of(
        cls, samples: np.ndarray, interval: float, delays: Floats, offsets: Floats | None
    ) -> Self:
        traces, start = without_mute(samples.astype(np.float64)), float(delays.min())
        traces -= np.median(traces[:, :: 1 + traces.shape[1] // 256], axis=1, keepdims=True)
        if np.ptp(delays) > 0:
            traces = shifted(traces, (delays - start) / interval)
        shot = int(np.clip(-start / interval, 0, max(traces.shape[1] - 16, 0)))
        if offsets is not None and start <= 0:
            traces = without_crosstalk(traces, shot, shot + offsets / _FASTEST / interval, interval)
        sizes = traces.std(axis=1) + TINY
        traces = (traces / sizes[:, None]).astype(np.float32)
        return cls(traces, sizes, start, interval, offsets, 0.0).with_period(
            period_of(traces[:, shot:])
        )

    @classmethod
    def of_gather(cls, gather: Gather, offsets: Floats | None) -> Self:
        """``offsets`` are of its live traces."""
        return cls.of(
            gather.samples[gather.live], gather.interval, gather.delays[gather.live], offsets
        )

    def with_period(self, period: float) -> Self:
        longest = max(self.traces.shape[1] / 4, _SHORTEST_PERIOD)
        return replace(self, period=float(np.clip(period, _SHORTEST_PERIOD, longest)))

    def tuned(self, at: Floats) -> Self:
        """With the period of the arrivals at some samples."""
        lead = int(self.period / 2)
        pieces = windows(self.traces, at, -lead, 3 * lead)
        return self.with_period(period_of(pieces - pieces[:, :lead].mean(axis=1, keepdims=True)))

    def seconds(self, at: np.ndarray) -> Floats:
        return self.start + self.interval * at

    def samples(self, seconds: Floats) -> Floats:
        return (seconds - self.start) / self.interval

    @property
    def earliest(self) -> Floats:
        """The sample before which no wave can have come, but for a slightly late trigger."""
        offsets = np.zeros(len(self.traces)) if self.offsets is None else self.offsets
        return self.samples(offsets / _FASTEST) - self.period / 8

    @cached_property
    def steady(self) -> np.ndarray:
        """Without drift, by a causal filter."""
        sections = signal.butter(1, 2 / (5 * self.period), "highpass", output="sos")
        return signal.sosfilt(sections.astype(np.float32), self.traces - self.traces[:, :1])

    @cached_property
    def filtered(self) -> np.ndarray:
        """Without hiss or the air wave either."""
        return ndimage.gaussian_filter1d(self.steady, BLUR * self.period, axis=1, truncate=3)

    @cached_property
    def weak(self) -> np.ndarray:
        """Whether a trace is far weaker than most, than one close by and than those beyond it, as
        is a channel without a geophone. That still hears the trigger and its neighbours."""
        peak = self.sizes * np.abs(self.traces).max(axis=1) + TINY
        usual = np.full(len(peak), np.median(peak))
        if self.offsets is not None:
            inward = np.argsort(-self.offsets, kind="stable")
            beyond = np.exp(np.cumsum(np.log(peak[inward])) / np.arange(1, len(peak) + 1))
            usual[inward] = np.minimum(usual, beyond)
        return (10 * peak < usual) & (30 * peak < ndimage.maximum_filter1d(peak, 7))

    @cached_property
    def levels(self) -> np.ndarray:
        """The scatter of each filtered trace in each period."""
        size = int(self.period)
        whole = self.filtered[:, : self.traces.shape[1] // size * size]
        return whole.reshape(len(whole), -1, size).std(axis=2)
