"""A set of shot records: every header in memory, and the samples of one gather at a time."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.reading import File, Reading
from diffrefr.io.records.options import Fields, RecordReading
from diffrefr.io.records.placing import Placer, trace_error
from diffrefr.io.records.position_checks import check_positions
from diffrefr.io.records.seg2 import Seg2File, is_seg2, open_seg2
from diffrefr.io.records.segy import SegyFile, open_segy
from diffrefr.io.validation import stations_of
from diffrefr.io.water import on_the_bed
from diffrefr.survey import Floats, Indices, Survey, distinct_rows, rows_by


@dataclass(frozen=True, eq=False)
class Gather:
    """The traces of one field record. :func:`read_records` describes the attributes."""

    samples: np.ndarray
    interval: float
    delays: Floats
    live: np.ndarray
    record: int
    channels: Indices
    rows: Indices


class Records:
    """A sequence of shot gathers. :func:`read_records` describes the public attributes."""

    def __init__(self, paths: Sequence[Path], options: RecordReading) -> None:
        if not paths:
            raise InputError("no records were named")
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError("a file of records is named twice")
        self.files = [open_records(path) for path in paths]
        self.options = options
        parts = [file.fields(options) for file in self.files]
        sizes = [len(part["live"]) for part in parts]
        self.fields: Fields = {
            name: np.concatenate([part[name] for part in parts])
            for name in parts[0]
            if all(name in part for part in parts)
        }
        self._file = np.repeat(np.arange(len(parts)), sizes)
        self._first = np.cumsum(sizes) - sizes
        self._notes = [note for file in self.files for note in file.notes(options)]
        places = [np.nan_to_num(self.fields[f"source_{q}"]) * self.fields["live"] for q in "xy"]
        keys = [self._file, self.fields["record"]]
        # Without record numbers, a gather is the traces of one source position.
        first, gather = distinct_rows(keys if self.fields["record"].any() else keys + places)
        self._rows = rows_by(gather)
        self._number(first, gather)
        if options.delay is not None:
            self.fields["delay"] = np.full(len(gather), options.delay)
        elif (
            any(isinstance(f, Seg2File) and f.counts_back for f in self.files)
            and self.fields["delay"].any()
        ):
            self._notes.append(
                f"A Summit X records its pre-trigger as a positive delay, so the first sample was "
                f"put at {1e3 * self.fields['delay'].min():g} ms (see --delay-ms)."
            )
        self._notes += self._notes_on_times()

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Records: {len(self)} gathers, {self.traces} traces>"

    def __iter__(self) -> Iterator[Gather]:
        return (self[n] for n in range(len(self)))

    def __getitem__(self, number: int) -> Gather:
        rows = self._rows[number]
        which = self._file[rows[0]]
        file = self.files[which]
        samples = file.read(rows - self._first[which])
        live = self.fields["live"][rows] & np.isfinite(samples).all(axis=1)
        live &= samples.max(axis=1) > samples.min(axis=1)
        record, channels = int(self.fields["record"][rows[0]]), self.fields["channel"][rows]
        return Gather(
            samples,
            file.interval,
            self.fields["delay"][rows],
            live,
            record,
            channels.astype(int),
            rows,
        )

    @property
    def traces(self) -> int:
        return len(self._file)

    @property
    def name(self) -> str:
        first = self.files[0].path.name
        return first if len(self.files) == 1 else f"{first} and {len(self.files) - 1} more"

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._notes))

    @property
    def inputs(self) -> list[Path]:
        return [*(file.path for file in self.files), *self.options.reading.files]

    @cached_property
    def survey(self) -> Survey:
        """The geometry, with a time of 0 for each trace. A trace that is marked dead or auxiliary
        borrows the stations of a neighbouring trace."""
        live, placer = self.fields["live"], Placer(self.options.reading)
        if not live.any():
            raise InputError(f"the headers of {self.name} mark no trace as seismic; see --headers")
        if idle := [file.path.name for file in self.files if not file.interval > 0]:
            raise InputError(f"{idle[0]} has no sample interval in its headers")
        fields = {name: values[live] for name, values in self.fields.items()}
        placed = placer.with_water(*placer.ends(fields, self.name), fields)
        self._notes += placer.notes
        *ends, water = on_the_bed(*placed, self.name)
        (sources, shot), (receivers, phone) = map(stations_of, ends)
        survey = Survey(sources, receivers, shot, phone, np.zeros(len(shot)))
        refusal = partial(trace_error, fields, self.name)
        check_positions(survey, self.name, refusal, several_channels=live.sum() > len(self))
        stand_in = np.maximum(np.cumsum(live) - 1, 0)
        return replace(survey.select(stand_in), notes=self.notes, water=water)

    def describe(self, placed: bool = False) -> dict[str, Any]:
        """Summarize the records. Missing geometry is an error if ``placed``, and otherwise a
        note."""
        delays, file, notes = 1e3 * self.fields["delay"], self.files[0], []
        facts: dict[str, Any] = {
            "records": len(self),
            "traces": self.traces,
            "samples": file.samples,
        }
        facts |= {"interval_ms": 1e3 * file.interval, "delay_ms": [delays.min(), delays.max()]}
        try:
            survey = self.survey
        except InputError as error:
            if placed:
                raise
            notes.append(f"{error}.")
        else:
            facts |= {"sources": len(survey.sources), "receivers": len(survey.receivers)}
            facts |= {
                "dimensions": survey.dimensions,
                "offset_m": np.quantile(survey.offsets, [0, 1]).tolist(),
            }
        return facts | {"notes": [*self.notes, *notes]}

    def rows(self, number: int) -> Indices:
        """The indices of a gather's traces among all traces."""
        return self._rows[number]

    def read(self, rows: Indices) -> np.ndarray:
        """Read the samples of any traces. A trace with a non-finite sample is returned as zeros."""
        samples = np.zeros((len(rows), self.files[0].samples), np.float32)
        for which in np.unique(self._file[rows]):
            mine = self._file[rows] == which
            samples[mine] = self.files[which].read(rows[mine] - self._first[which])
        samples[~np.isfinite(samples).all(axis=1)] = 0
        return samples

    def common_times(self) -> Floats:
        """The sample times in s, for work across gathers. All traces must share them."""
        delays, file = self.fields["delay"][self.fields["live"]], self.files[0]
        if np.ptp(delays) > 0 or len({(f.samples, f.interval) for f in self.files}) > 1:
            raise InputError(
                f"{self.name}: all traces need one delay, interval and length for work across "
                "gathers"
            )
        return delays[0] + file.interval * np.arange(file.samples)

    def receiver_gathers(self) -> list[Indices]:
        """The traces of each receiver that are not marked dead."""
        live = np.flatnonzero(self.fields["live"])
        return [live[rows] for rows in rows_by(self.survey.receiver_index[live])]

    def _notes_on_times(self) -> list[str]:
        """Note any applied statics or lag times in the headers. Neither is removed, because no
        standard fixes the sign of a static, and programs store other things in the lag times."""
        live, notes = self.fields["live"], []
        applied, lag, delay = (
            1e3 * self.fields[name][live] for name in ("applied", "lag", "delay")
        )
        if applied.any():
            notes.append(
                f"Statics of {_range(applied)} ms have been applied to {self.name}, according to "
                "the header field total_static. Any picks will include those statics, so for an "
                "inversion, pick the uncorrected records."
            )
        if self.options.delay is None and (odd := (lag != 0) & (delay == 0)).any():
            notes.append(
                f"The headers give no delay, so the first sample was put at 0 ms, but their lag "
                f"times would put it at {_range(-lag[odd])} ms (see --delay-ms)."
            )
        return notes

    def _number(self, first: Indices, gather: Indices) -> None:
        """Give records and channels numbers where they have none, or the user asks for that."""
        within = np.empty(len(gather))
        for rows in self._rows:
            within[rows] = np.arange(len(rows)) + 1
        live, asked = self.fields["live"], self.options.by_order("record")
        keys = [self.fields[name][live] for name in ("record", "channel")]
        # A record may go on in the next file, but not with the same channels.
        repeats = len(distinct_rows(keys)[0]) < len(distinct_rows([*keys, gather[live]])[0])
        if asked or repeats or not self.fields["record"].any():
            if not asked and len(first) > 1:
                self._notes.append(
                    "Record numbers are missing or repeat, so the records were renumbered to "
                    "count from 1."
                )
            self.fields["record"] = gather + 1.0
        for name, values in (
            ("source_id", gather + 1.0),
            ("receiver_id", within),
            ("channel", within),
        ):
            if self.options.by_order(name) or (name == "channel" and not self.fields[name].any()):
                self.fields[name] = values


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))


def read_records(
    paths: File | Sequence[File],
    *,
    headers: Mapping[str, str | int] | None = None,
    delay: float | None = None,
    geometry: File | Sequence[File] = (),
    topography: File | None = None,
    length_unit: str | None = None,
) -> Records:
    """Open shot records in SEG-Y, SU or SEG-2 files.

    The format is recognized from the content. The headers are read at once, and the samples one
    gather at a time, so the files may be larger than memory. SEG-2 needs the extra
    ``diffrefr[seg2]``. :doc:`/guides/records` lists the header fields that are used.

    Parameters
    ----------
    paths : path or sequence of paths
        One file or several. Several are read in the order of their names, with 9 before 10.
    headers : dict, optional
        The locations of header fields that are not in their standard place. For SEG-Y and SU, give
        a byte number and optionally a type, as in ``{"source_x": 181}`` or ``"221:f4"``. For SEG-2,
        give a keyword. ``"none"`` ignores a field, and ``"order"`` numbers records, channels or
        stations in the order in which they appear.
    delay : float, optional
        The time of the first sample after the shot, in s. It is negative for a pre-trigger.
        Default: the recording delay in the headers.
    geometry : path or sequence of paths, optional
        Station positions to use instead of the headers' coordinates: SPS files, tables of stations,
        or one table with a row for each record and channel.
    topography : str or path-like, optional
        A ground profile, for records that give only distances along a line.
    length_unit : {"m", "ft", "us-ft", "km", "cm"}, optional
        The unit of all lengths. Default: the unit that each file states, or else metres.

    Returns
    -------
    Records
        A sequence of shot gathers, to index or loop over. It has these attributes:

        - ``traces`` (int): the number of traces in all gathers.
        - ``survey`` (Survey): the geometry, with one row for each trace and times of 0.
        - ``notes`` (tuple of str): what the reader inferred.

        Each gather holds the traces of one field record, and has these attributes:

        - ``samples`` (numpy.ndarray): one row for each trace, in the file's amplitude units.
        - ``interval`` (float): the sample interval, in s.
        - ``delays`` (numpy.ndarray): the time of each trace's first sample, in s.
        - ``live`` (numpy.ndarray of bool): False for a trace that is marked dead or auxiliary, is
          constant, or is not finite.
        - ``record`` (int), ``channels`` (numpy.ndarray): the record and channel numbers.
        - ``rows`` (numpy.ndarray): the index of each trace among all traces, and so in ``survey``.

    Raises
    ------
    InputError
        If a file cannot be read. Missing or impossible coordinates raise it when ``survey`` is
        first used.

    Examples
    --------
    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> len(records), records.traces
    (12, 288)
    >>> gather = records[0]
    >>> gather.samples.shape, gather.interval
    ((24, 500), 0.002)
    >>> records.survey.offsets[gather.rows][:4].tolist()
    [5.0, 5.0, 15.0, 25.0]
    """
    named = [paths] if isinstance(paths, str | os.PathLike) else paths
    reading = Reading.of(geometry=geometry, topography=topography, length_unit=length_unit)
    return Records(in_order([Path(p) for p in named]), RecordReading(headers or {}, delay, reading))


def in_order(paths: Sequence[Path]) -> list[Path]:
    """Sort paths by name, with 9 before 10."""
    return sorted(paths, key=lambda p: [w.zfill(30) for w in re.split(r"(\d+)", str(p))])


def open_records(path: Path) -> SegyFile | Seg2File:
    try:
        with path.open("rb") as file:
            head = file.read(32)
        found = open_seg2(path) if is_seg2(head) else open_segy(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if found is None:
        raise InputError(
            f"{path.name} is not SEG-Y, SU or SEG-2, or is cut short within its headers"
        )
    return found
