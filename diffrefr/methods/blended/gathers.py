"""Blended records as receiver gathers, with their firing times checked."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from diffrefr.errors import InputError, require
from diffrefr.io.output import new_file
from diffrefr.io.reading import File
from diffrefr.io.records.records import Records
from diffrefr.io.records.writing import write_changed
from diffrefr.methods.blended.blending import MARGIN, Blending, without_pauses
from diffrefr.survey import Floats, Indices, principal_axis
from diffrefr.traces.picking.picker import Progress
from diffrefr.traces.signals import sampled

_DISAGREEMENT = 0.05  # of the energy where traces overlap
_BLOCK = 2**24  # samples that are read at a time

Change = Callable[[Blending, Floats, Indices], Floats]


def numbers(values: ArrayLike) -> Floats:
    """The values as floats, or an empty array if they are something else."""
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError):
        return np.zeros(0)


class ReceiverGathers:
    """Blended records, sorted by receiver.

    Attributes:
        time, interval: The sample times and the sample interval, s.
        fired, along: For each trace, its shot's firing time in s, and its offset, signed on a line.
        rows: The traces of each receiver, in order of ``along``.
    """

    def __init__(self, records: Records, firing_times: ArrayLike) -> None:
        require(records, Records, "records, as from dr.read_records,")
        self.records, self.time, survey = records, records.common_times(), records.survey
        self.interval, fired = records.files[0].interval, numbers(firing_times)
        if fired.shape != (len(records),) or not np.isfinite(fired).all():
            raise InputError(f"each of the {len(records)} gathers needs a firing time in s")
        gaps = np.diff(np.sort(fired))
        if not (gaps < np.ptp(self.time)).any():
            raise InputError(
                f"no two firing times are within a record's {np.ptp(self.time):g} s, so nothing "
                "is blended; are they in s?"
            )
        delays = gaps[gaps < np.ptp(self.time)]
        if len(delays) > 2 and np.ptp(delays) < self.interval:
            raise InputError(
                "the delays are all the same, so the shots cannot be separated; blending needs "
                "random delays"
            )
        self.fired = np.empty(records.traces)
        for number, time in enumerate(fired):
            self.fired[records.rows(number)] = time
        apart = survey.sources.xy[survey.source_index] - survey.receivers.xy[survey.receiver_index]
        if survey.dimensions == 2:
            self.along = np.copysign(survey.offsets, apart @ principal_axis(survey.ground.xy))
        else:
            self.along = survey.offsets
        self.rows = [rows[np.argsort(self.along[rows])] for rows in records.receiver_gathers()]

    def each(self, progress: Progress | None = None) -> Iterator[tuple[Blending, Floats, Indices]]:
        """For each receiver: how its live traces overlap, their samples and their rows."""
        for done, (rows, traces) in enumerate(zip(self.rows, self._read(), strict=True), 1):
            if (live := np.ptp(traces, axis=1) > 0).any():
                blending = without_pauses(self.fired[rows[live]], self.interval, len(self.time))
                yield blending, traces[live], rows[live]
            if progress:
                progress(done, len(self.rows))

    def _read(self) -> Iterator[Floats]:
        """Yield each receiver's samples. Many are read at once, because each read may have to parse
        every shot's file."""
        count = max(_BLOCK // (len(self.time) * max(map(len, self.rows))), 1)
        for start in range(0, len(self.rows), count):
            block = self.rows[start : start + count]
            samples = self.records.read(np.concatenate(block))
            for traces in np.split(
                samples, np.cumsum([len(rows) for rows in block[:-1]], dtype=int)
            ):
                yield traces.astype(np.float64)

    def continuous(self, blending: Blending, traces: Floats, rows: Indices) -> Floats:
        """The record that a receiver's traces were cut from, if they agree where they overlap."""
        record, apart = blending.rejoined(traces)
        if apart.max() > _DISAGREEMENT:
            number, channel = (
                self.records.fields[k][rows[apart.argmax()]] for k in ("record", "channel")
            )
            raise InputError(
                f"the firing times do not fit the records: record {number:.0f}, channel "
                f"{channel:.0f} differs from a trace that it overlaps. Check the times and "
                "their order, and that no gain, mute or reversal was applied"
            )
        return record

    def checked_rows(self) -> Indices:
        """The live traces, once the firing times are seen to fit them all."""
        live = np.zeros(self.records.traces, bool)
        for blending, traces, rows in self.each():
            self.continuous(blending, traces, rows)
            live[rows] = True
        return np.flatnonzero(live)

    def cut(self, blending: Blending, record: Floats, times: Floats) -> Floats:
        """A receiver's continuous record at ``times`` after each firing, s."""
        starts = blending.places[:, 0] + blending.fractions + MARGIN
        places = starts[:, None] + (times - self.time[0]) / self.interval
        return sampled(record[None], places.reshape(1, -1)).reshape(places.shape)

    def write(
        self,
        change: Change,
        out: File,
        progress: Progress | None = None,
        writer: Callable[[Path, Records, np.ndarray], None] = write_changed,
    ) -> None:
        """Write a new SEG-Y file of the traces as ``change`` returns them."""
        shape = self.records.traces, len(self.time)
        with new_file(Path(out)) as draft:
            changed = np.memmap(
                draft.with_name(f"{draft.name}.samples"), np.float32, "w+", shape=shape
            )
            for blending, traces, rows in self.each(progress):
                changed[rows] = change(blending, traces, rows)
            writer(draft, self.records, changed)
