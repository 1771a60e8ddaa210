"""Picking whole records, a gather at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, needs_values, require
from diffrefr.io.export import native_table
from diffrefr.io.geometry_checks import follows_offset
from diffrefr.io.records.records import Records
from diffrefr.robust import mad_std
from diffrefr.survey import Floats, Indices, Survey
from diffrefr.traces.picking import clusters, gather
from diffrefr.traces.picking.consistent import (
    filled_times,
    next_shots,
    predicted_times,
    with_neighbours,
)
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.signals import best_path, peaks

METHODS = ("auto", "aic", "snr", "spread", "guided", "unet")
PHASES = {"onset": 0.0, "peak": 1.0, "trough": -1.0}
_FEWEST_SAMPLES = 32
_UNLIKE = 1.8  # the ratio of periods at which a network is out of its depth
_SEEDS = 0.1  # of the shots, if the user gives none

Progress = Callable[[int, int], None]
Picker = Callable[[Panel], tuple[Panel, gather.Onsets]]


@dataclass(frozen=True, eq=False, repr=False)
class FirstBreaks:
    """Attributes:
    times, errors: One for each trace of the records, s; NaN for a trace with no pick.
    warnings: What looks wrong.
    """

    records: Records
    times: Floats
    errors: Floats
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<FirstBreaks: {np.isfinite(self.times).sum()} of {len(self.times)} traces>"

    @cached_property
    def survey(self) -> Survey:
        """The picks that can be inverted: those with an offset and a positive time."""
        whole = replace(self.records.survey, times=self.times, errors=self.errors)
        return whole.select((self.times > 0) & (whole.distances > 0)).compacted()

    @property
    def table(self) -> pd.DataFrame:
        """The native table of every pick, with its ``record`` and ``channel``."""
        whole, picked = self.records.survey, np.isfinite(self.times)
        table = native_table(replace(whole, times=self.times, errors=self.errors).select(picked))
        return table.assign(
            **{k: self.records.fields[k][picked].astype(int) for k in ("record", "channel")}
        )


@needs_values
def pick_first_breaks(
    records: Records,
    method: str = "auto",
    *,
    guide: Floats | None = None,
    network: Picker | None = None,
    edit: str | None = None,
    phase: str = "onset",
    progress: Progress | None = None,
) -> FirstBreaks:
    """A time and an error for each trace that has an arrival.

    Args:
        method: ``"auto"``; ``"aic"`` or ``"snr"``, on each trace alone; ``"spread"``, from seed
            shots by reciprocity and correlation; ``"guided"``, around given times; or
            ``"unet"``, with a ``network`` from :func:`train_picker`.
        guide: One time for each trace in s, or NaN: the seeds for ``"spread"``, which otherwise
            picks its own, or for ``"guided"`` such as ``dr.traveltimes(model, records.survey)``.
        edit: Remove strays by ``"dbscan"``, ``"k-means"`` or ``"gaussian-mixture"``.
        phase: ``"onset"``, or the first ``"peak"`` or ``"trough"`` after it.
        progress: Called with the gathers that are done, and how many there are to do.
    """
    require(records, Records, "records, as from dr.read_records,")
    for kind, name, known in (
        ("method", method, METHODS),
        ("phase", phase, PHASES),
        ("edit", edit, clusters.METHODS),
    ):
        if name not in known and (kind, name) != ("edit", None):
            raise InputError(f"unknown {kind} '{name}'; choose from {', '.join(known)}")
    if not (callable(network) if method == "unet" else network is None):
        raise InputError("the method unet, and no other, needs a trained network")
    if guide is not None:
        guide = np.asarray(guide, np.float64)
        if method not in ("spread", "guided"):
            raise InputError(f"the method {method} takes no guide; use spread or guided")
        if guide.shape != (records.traces,) or np.isfinite(guide).sum() < 6:
            raise InputError(
                f"the guide needs a time or NaN for each of {records.traces} traces, and six times"
            )
    elif method == "guided":
        raise InputError("guided picking needs times to pick around: give a model or picks")
    if min(file.samples for file in records.files) < _FEWEST_SAMPLES:
        raise InputError(f"picking needs traces of at least {_FEWEST_SAMPLES} samples")

    job = _Job(records, progress, passes=1 + (method == "auto") + (phase != "onset"))
    if method == "spread":
        job.spread(guide)
    else:
        pickers: dict[str, Picker] = {"aic": gather.by_aic, "snr": gather.by_energy}
        job.each_gather(network or pickers.get(method, gather.tracked), guide)
    if not np.isfinite(job.times).any():
        raise InputError(f"no trace of {records.name} shows an arrival")
    warnings = job.doubts()
    if method == "auto" and not warnings:
        job.reconcile()
    if method == "unet":
        warnings += job.unlike_training()
    if edit is not None:
        job.edit(edit)
    if phase != "onset":
        job.move_to(PHASES[phase])
    return FirstBreaks(
        records, job.times, np.where(np.isnan(job.times), np.nan, job.errors), warnings
    )


class _Job:
    def __init__(self, records: Records, progress: Progress | None, passes: int) -> None:
        self.records, self.survey, self.offsets = records, records.survey, records.survey.offsets
        self.times, self.errors = np.full((2, records.traces), np.nan)
        self.periods = np.full(len(records), np.nan)  # s
        self.progress, self.done, self.total = progress, 0, passes * len(records)

    def panels(
        self, numbers: Indices | range | None = None
    ) -> Iterator[tuple[int, Indices, Panel]]:
        """Each gather that has live traces, with their rows, at any period that is known."""
        for number in range(len(self.records)) if numbers is None else numbers:
            found = self.records[number]
            if found.live.any():
                rows = found.rows[found.live]
                panel = Panel.of_gather(found, self.offsets[rows])
                if np.isfinite(period := self.periods[number]):
                    panel = panel.with_period(period / panel.interval)
                yield number, rows, panel
            self.done += 1
            if self.progress:
                self.progress(min(self.done, self.total), self.total)

    def keep(self, number: int, rows: Indices, panel: Panel, onsets: gather.Onsets) -> None:
        self.times[rows], self.errors[rows] = onsets.in_seconds(panel)
        self.periods[number] = panel.interval * panel.period

    def each_gather(
        self, picker: Picker, guide: Floats | None, numbers: Indices | None = None
    ) -> None:
        if guide is not None:
            guide = filled_times(self.survey, guide)
        for number, rows, panel in self.panels(numbers):
            if guide is not None:
                found = gather.tracked(panel, panel.samples(guide[rows]), reach=0.6)
            else:
                found = picker(panel)
            self.keep(number, rows, *found)

    def unlike_training(self) -> tuple[str, ...]:
        """A network keeps the period that it was trained on, whatever the records have."""
        trained, heard = np.nanmedian(self.periods), []
        for number in np.unique(np.linspace(0, len(self.records) - 1, 5).astype(int)):
            if (found := self.records[number]).live.any():
                panel = gather.tuned(Panel.of_gather(found, None))
                heard.append(panel.period * panel.interval)
        if not heard or 1 / _UNLIKE < (period := np.median(heard)) / trained < _UNLIKE:
            return ()
        return (
            f"The network was trained on arrivals of {1 / trained:.0f} Hz, and these have about "
            f"{1 / period:.0f} Hz; check its picks, or train it on these records.",
        )

    def doubts(self) -> tuple[str, ...]:
        picked = replace(self.survey, times=self.times).select(np.isfinite(self.times))
        if not follows_offset(picked):
            return (
                "The picks hardly grow with offset, so the geometry or the delay is probably "
                "wrong (see --geometry and --delay-ms).",
            )
        # The earliest pick of a shot among its receivers lies beside it.
        misses = []
        for number in range(len(self.records)):
            rows = self.records.rows(number)
            if np.isfinite(self.times[rows]).sum() >= 8:
                offsets = self.offsets[rows]
                misses.append(np.mean(offsets < offsets[np.nanargmin(self.times[rows])]) > 0.25)
        if misses and np.mean(misses) > 0.4:
            return (
                "The earliest picks of many shots are far from where those stand, so the geometry "
                "is probably wrong (see --geometry).",
            )
        return ()

    def reconcile(self) -> None:
        """Pick again where a pick is far from what the other shots and its neighbours predict, and
        draw each toward that as far as its own error allows. A distinct onset stays."""
        fold = np.bincount(self.survey.receiver_index[np.isfinite(self.times)])
        if np.isfinite(self.times).sum() < 24 or np.median(fold[fold > 0]) < 3:
            return
        guide = predicted_times(self.survey, self.times)
        for rows in map(self.records.rows, range(len(self.records))):
            guide[rows] = with_neighbours(guide[rows], self.times[rows])
        left = self.times - guide
        spread = mad_std(left[np.isfinite(left)])
        for number, rows, panel in self.panels():
            expected, at = panel.samples(guide[rows]), panel.samples(self.times[rows])
            # Near the shot, the soil changes times by a good part of themselves.
            close = self.offsets[rows] <= np.quantile(self.offsets[rows], 0.1)
            doubt = np.maximum(spread, 0.2 * close * np.abs(guide[rows])) / panel.interval
            reach = max(3 * spread / panel.interval, 1.0)
            far = ~(np.abs(at - expected) <= np.maximum(3 * doubt, 1.0))
            alone = gather.distinct(panel, np.nan_to_num(at)) & np.isfinite(at)
            far &= ~alone
            again = gather.judged(panel, gather.onset_near(panel, expected, reach / panel.period))
            at = np.where(far, again.at, at)
            error = np.where(far, np.hypot(again.error, doubt), self.errors[rows] / panel.interval)
            share = ~alone / (1 + (doubt / error) ** 2)
            self.keep(number, rows, panel, gather.Onsets(at + share * (expected - at), error))

    def spread(self, seeds: Floats | None) -> None:
        """From the seeds outward, each shot is picked by correlation with the waveform of the
        nearest that is done, around the times that those predict."""
        first = np.array([self.records.rows(n)[0] for n in range(len(self.records))])
        shot_of, xy = self.survey.source_index[first], self.survey.sources.xy
        if seeds is None:
            chosen = np.linspace(0, len(first) - 1, max(round(_SEEDS * len(first)), 3))
            self.each_gather(gather.tracked, None, np.unique(chosen.round().astype(int)))
        else:
            self.times = seeds.copy()
        if np.isfinite(self.times).sum() < 6:
            raise InputError("the seed shots show too few arrivals to spread from")
        done = np.bincount(self.survey.source_index, np.isfinite(self.times), len(xy)) > 0
        waveforms: dict[int, Floats] = {}
        for number, rows, panel in self.panels(np.flatnonzero(done[shot_of])):
            if (picked := np.isfinite(self.times[rows])).any():
                at = panel.samples(
                    np.where(picked, self.times[rows], np.nanmedian(self.times[rows]))
                )
                if not waveforms:  # one period for all, so that waveforms pass from shot to shot
                    panel = panel.tuned(at)
                    self.periods[:] = panel.period * panel.interval
                self.errors[rows] = panel.interval * np.minimum(
                    gather.judged(panel, at).error, panel.period / 2
                )
                waveforms[shot_of[number]] = gather.wavelets(panel, at)[picked].mean(axis=0)
        while waveforms and not done.all():
            shots, guide, known = (
                next_shots(self.survey, done),
                predicted_times(self.survey, self.times),
                list(waveforms),
            )
            for number, rows, panel in self.panels(np.flatnonzero(np.isin(shot_of, shots))):
                nearest = known[np.hypot(*(xy[known] - xy[shot_of[number]]).T).argmin()]
                at = _correlated(panel, panel.samples(guide[rows]), waveforms[nearest])
                self.keep(number, rows, panel, gather.judged(panel, at))
                waveforms[shot_of[number]] = waveforms[nearest]
            done[shots] = True

    def edit(self, method: str) -> None:
        for number, period in enumerate(self.periods):
            rows = self.records.rows(number)
            rows = rows[np.isfinite(self.times[rows])]
            self.times[
                rows[clusters.strays(method, self.times[rows], self.offsets[rows], period)]
            ] = np.nan

    def move_to(self, sign: float) -> None:
        for _, rows, panel in self.panels():
            at = gather.first_extremum(panel, np.nan_to_num(panel.samples(self.times[rows])), sign)
            self.times[rows] = np.where(np.isnan(self.times[rows]), np.nan, panel.seconds(at))


def _correlated(panel: Panel, guide: Floats, waveform: Floats) -> Floats:
    """Where the traces are most like a waveform, on a smooth path within half a period."""
    size = gather.wavelets(panel, guide).shape[1]
    pilot = np.interp(np.linspace(0, 1, size), np.linspace(0, 1, len(waveform)), waveform)
    scores = gather.correlations(panel, guide, np.tile(pilot, (len(guide), 1)), 0.5)
    lags = scores.shape[1] // 2
    path = best_path(scores, np.zeros(len(guide), int), 1 / panel.period, 1.0)
    near = np.where(np.abs(np.arange(2 * lags + 1) - path[:, None]) <= panel.period / 6, scores, -1)
    return np.round(guide) - lags + peaks(near)
