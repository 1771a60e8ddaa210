"""Balancing traces, and taking out their statics and normal moveout."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from diffrefr.errors import InputError
from diffrefr.io.records.records import Records
from diffrefr.survey import Floats, Indices
from diffrefr.traces.signals import TINY, period_of, sampled, standardized

MAX_STRETCH = 1.4
_FIRST_ARRIVALS = 4.0  # periods at the top of a trace, which they fill even at short offsets
_GAIN_WINDOW = 0.25  # s


class Velocities(NamedTuple):
    """Stacking velocities in m/s, at two-way times from the datum in s."""

    times: Floats
    speeds: Floats

    @classmethod
    def checked(cls, pairs: object) -> "Velocities":
        try:
            times, speeds = np.asarray(pairs, np.float64).reshape(-1, 2).T
        except (TypeError, ValueError):
            times = speeds = np.zeros(0)
        if not (
            len(times)
            and (np.diff(times) > 0).all()
            and np.isfinite(times).all()
            and ((speeds >= 100) & (speeds <= 10_000)).all()
        ):
            raise InputError("stacking velocities need rising times, each with 100 to 10000 m/s")
        return cls(times, speeds)

    def at(self, time: Floats) -> Floats:
        return np.interp(time, self.times, self.speeds)


class Balanced(NamedTuple):
    """Live traces, their rows among all traces, and the time of each one's first sample, with
    its static added."""

    traces: np.ndarray
    rows: Indices
    starts: Floats


@dataclass(frozen=True, eq=False)
class Source:
    """Records, with a static for each trace, s.

    Hyperbolas belong to the ground and not to the datum, so the ``mean`` static is added after the
    moveout is taken out.
    """

    records: Records
    statics: Floats
    mean: float

    @cached_property
    def period(self) -> float:
        """The dominant period of a few gathers, s."""
        wanted = np.zeros(self.records.traces, bool)
        for number in np.linspace(0, len(self.records) - 1, 7).astype(int):
            wanted[self.records.rows(number)] = True
        if not (periods := [period_of(part.traces) for part in self.balanced(wanted)]):
            raise InputError(f"{self.records.name} has too few live traces")
        return float(np.median(periods)) * self.interval

    @property
    def interval(self) -> float:
        return min(file.interval for file in self.records.files)

    @property
    def time(self) -> Floats:
        """The time of each sample of the stack, s."""
        longest = max(file.interval * file.samples for file in self.records.files)
        end = longest + self.records.fields["delay"].max() + self.mean
        if end < 16 * self.interval:
            raise InputError("the statics move all of the records above the datum; raise the datum")
        return self.interval * np.arange(round(end / self.interval))

    def balanced(self, wanted: np.ndarray | None = None) -> Iterator[Balanced]:
        """Yield each gather after automatic gain control, so that no strong event dominates."""
        for number in range(len(self.records)):
            rows = self.records.rows(number)
            if wanted is not None and not wanted[rows].any():
                continue
            gather = self.records[number]
            if gather.interval != self.interval:
                raise InputError(f"{self.records.name}: a stack needs one sample interval")
            keep = gather.live & (True if wanted is None else wanted[rows])
            traces = standardized(gather.samples[keep])
            window = min(round(_GAIN_WINDOW / self.interval), traces.shape[1] // 2 + 1)
            power = ndimage.uniform_filter1d(traces**2, window, axis=1)
            traces = (traces / np.sqrt(np.abs(power) + 1e-6)).astype(np.float32)
            if keep.any():
                yield Balanced(traces, rows[keep], gather.delays[keep] + self.statics[rows[keep]])

    def flattened(
        self, part: Balanced, offsets: Floats, speeds: Floats
    ) -> tuple[np.ndarray, np.ndarray]:
        """The traces after normal moveout, and the tapered mute that was applied to them."""
        vertical = np.maximum(self.time - self.mean, TINY)
        slant = np.hypot(vertical, offsets[:, None] / speeds)
        place = (slant + self.mean - part.starts[:, None]) / self.interval
        live = np.clip(10 * (MAX_STRETCH - slant / vertical), 0, 1).astype(np.float32)
        live *= np.clip(vertical / self.period - _FIRST_ARRIVALS, 0, 1).astype(np.float32)
        live *= (place >= 0) & (place <= part.traces.shape[1] - 1)
        return live * sampled(part.traces, place), live
