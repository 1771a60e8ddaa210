"""Write statics into a copy of a SEG-Y or SU file, and optionally shift its samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, needs_values
from diffrefr.io.geometry import KINDS
from diffrefr.io.output import new_file
from diffrefr.io.reading import File, Reading
from diffrefr.io.records.options import Fields, RecordReading
from diffrefr.io.records.placing import Placer
from diffrefr.io.records.records import Records, open_records
from diffrefr.io.records.segy import SegyFile
from diffrefr.io.records.segy_headers import Slot, TraceHeaders
from diffrefr.survey import Floats, distinct_rows
from diffrefr.traces.matching import SAME_PLACE, finder_in, unmatched
from diffrefr.traces.signals import shifted

_STATICS = ("source_static", "receiver_static", "total_static")
_TIME_BYTES = range(95, 114, 2)  # the fields that the time scalar applies to
_RESOLUTIONS = (1.0, 0.1, 0.01)


class Applied(NamedTuple):
    """Counts of the traces that got statics, of the dead and auxiliary ones that were copied as
    they are, and of whole-number samples that were clipped; and the largest rounding of a static
    in the headers, s."""

    traces: int
    skipped: int
    clipped: int
    rounding: float


@needs_values
def apply_statics(
    path: File,
    statics: pd.DataFrame,
    out: File,
    *,
    shift: bool = False,
    column: str = "total_ms",
    resolution_ms: float | None = None,
    flip_sign: bool = False,
    again: bool = False,
    within: float = SAME_PLACE,
    headers: Mapping[str, str | int] | None = None,
    geometry: File | Sequence[File] = (),
    topography: File | None = None,
    length_unit: str | None = None,
) -> Applied:
    """Copy a SEG-Y or SU file, with statics in its trace headers and optionally applied.

    The source and receiver statics go into bytes 99 and 101, and are to be added to trace times.
    With `shift`, the samples are moved too, and the total is recorded in byte 103. Every other byte
    is kept, and dead and auxiliary traces are copied unchanged.

    Parameters
    ----------
    path : str or path-like
        The SEG-Y or SU file to copy.
    statics : pandas.DataFrame
        A table with ``kind``, ``id``, ``x``, ``y`` and the statics, as from `station_statics`. Its
        stations are matched to the traces by position.
    out : str or path-like
        The new file, which must not exist.
    shift : bool, optional
        Also shift the samples by the exact, unrounded static, with a 16-point windowed sinc.
        Default: False.
    column : str, optional
        The column of `statics` to use, in ms. Default: ``"total_ms"``.
    resolution_ms : {1, 0.1, 0.01}, optional
        The unit in which the headers store times, in ms. This sets the SEG-Y time scalar and
        rescales bytes 95 to 114. Not every program reads that scalar, and SU has none. Default: the
        file's own unit, which is usually 1 ms.
    flip_sign : bool, optional
        Reverse the sign in the headers, for programs that subtract statics. It does not affect the
        shift of the samples. Default: False.
    again : bool, optional
        Proceed although the file already has statics. They are replaced, or with `shift`, the new
        statics are added to those already applied. Default: False.
    within : float, optional
        The largest distance between a trace's station and its match in `statics`, in m. Default:
        0.5.
    headers, geometry, topography, length_unit : optional
        Where the header fields and the stations are, as for `read_records`.

    Returns
    -------
    Applied
        A summary for display: how many traces got statics or were skipped, how many integer samples
        were clipped, and the largest rounding error in the headers.

    Raises
    ------
    InputError
        If `out` exists, a station has no static, a value overflows its header field, or the file
        already has statics and `again` is not set. Nothing is written then.

    See Also
    --------
    write_sps_statics : Write statics into SPS files.

    Examples
    --------
    Replacing 10 m of 600 m/s by 2200 m/s moves each trace 24 ms, or 12 samples, earlier:

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> statics = dr.station_statics(earth, survey, datum=0, replacement_velocity=2200)
    >>> _ = dr.apply_statics("line.sgy", statics, "corrected.sgy", shift=True)
    >>> before = dr.read_records("line.sgy")[0].samples[10]
    >>> after = dr.read_records("corrected.sgy")[0].samples[10]
    >>> int(after.argmax() - before.argmax())
    -12
    """
    file, target = open_records(Path(path)), Path(out)
    if not isinstance(file, SegyFile):
        raise InputError(f"{file.path.name} is SEG-2, which has no place for statics; use SEG-Y")
    reading = Reading.of(geometry=geometry, topography=topography, length_unit=length_unit)
    options = RecordReading(headers or {}, None, reading)
    decoder = TraceHeaders(file.layout, options, file.path.name)
    slots = decoder.slots
    if absent := [name for name in _STATICS if name not in slots]:
        raise InputError(
            f"--headers: {absent[0]} needs a place in the trace header, and cannot be none"
        )
    if resolution_ms is not None and (
        resolution_ms not in _RESOLUTIONS or "time_scalar" not in slots
    ):
        raise InputError(
            "the resolution must be 1, 0.1 or 0.01 ms, and SU files have no time scalar"
        )
    if shift and not file.interval > 0:
        raise InputError(f"{file.path.name} has no sample interval in its headers")
    editor = _Editor(decoder, shift, again, -1.0 if flip_sign else 1.0, resolution_ms)
    lookup = _Lookup(file, statics, column, within, Placer(reading))

    # Tables of geometry are keyed by numbers, which may depend on all the headers.
    placed = lookup(Records([file.path], options).fields) if reading.geometry else None
    traces = clipped = 0

    def blocks() -> Iterator[np.ndarray]:
        nonlocal traces, clipped
        for span in file.spans:
            fields = decoder.fields(heads := file.heads(span))
            values = lookup(fields) if placed is None else placed[:, span.start : span.stop]
            live, later = fields["live"], values.sum(axis=0)
            heads[live] = editor.edited(heads[live], values[:, live])
            traces += int(live.sum())
            for part, block in file.blocks(span):
                block[:, : heads.shape[1]] = heads[part]
                clipped += _move(file, block, later[part]) if shift else 0
                yield block

    with new_file(target) as draft:
        file.copy_into(draft, blocks())
        editor.check_traceable()
    return Applied(traces, file.traces - traces, clipped, editor.rounding / 1e3)


def _move(file: SegyFile, block: np.ndarray, later: Floats) -> int:
    """Shift each trace of a block by a time in s, and count the samples that were clipped."""
    if not len(rows := np.flatnonzero(later)):
        return 0
    moved, clipped = shifted(file.samples_of(block[rows]), later[rows] / file.interval), 0
    if file.layout.format.kind != "f":
        (low, high), moved = file.layout.format.limits, moved.round()
        clipped = int(np.sum((moved < low) | (moved > high)))
        moved = moved.clip(low, np.floor(np.nextafter(high + 1.0, 0)))  # 2**63 - 1 would round up
    file.set_samples(block, rows, moved)
    return clipped


@dataclass
class _Editor:
    """Writes the static fields of trace headers. ``rounding`` is the largest rounding error so far,
    ms."""

    headers: TraceHeaders
    shift: bool
    again: bool
    sign: float
    resolution_ms: float | None
    rounding: float = 0.0
    marked: bool = False

    def edited(self, heads: np.ndarray, statics: Floats) -> np.ndarray:
        unit, slots = self.headers.time_unit(heads), self.headers.slots
        *old, applied = (slots[name].of(heads) * unit for name in _STATICS)
        new = 1e3 * self.sign * statics
        name, advice = self.headers.name, "to go ahead all the same, pass --again"
        if applied.any() and not self.again:
            raise InputError(f"{name} has had statics applied to its samples; {advice}")
        # Shifting by statics that are only listed in the headers does not apply them twice.
        agree = self.shift and bool((np.abs(np.array(old) - new) <= unit).all())
        if np.any(old) and not (agree or self.again):
            raise InputError(f"{name} already has statics in its headers; {advice}")
        values = dict(zip(_STATICS, new, strict=False))
        if self.shift:
            values = {
                n: v + o * (applied != 0) for (n, v), o in zip(values.items(), old, strict=True)
            }
            values["total_static"] = applied + new.sum(axis=0)
        if self.resolution_ms is not None:
            unit = self._rescale(heads, unit, self.resolution_ms)
        for field, value in values.items():
            stored = slots[field].store(heads, value / unit, field.replace("_", " "))
            self.rounding = max(self.rounding, np.abs(stored * unit - value).max(initial=0.0))
            self.marked |= bool(stored.any()) and field == "total_static"
        return heads

    def check_traceable(self) -> None:
        if self.shift and self.rounding and not self.marked and not self.again:
            raise InputError(
                "every static rounds to 0 in the headers, so a second application would go "
                "unnoticed; pass --resolution-ms 0.01, or --again"
            )

    def _rescale(self, heads: np.ndarray, unit: Floats, resolution: float) -> Floats:
        scalar = self.headers.slots["time_scalar"].of(heads)
        if ((unit == 1) & (np.abs(scalar) > 1)).any():
            raise InputError(
                f"{self.headers.name} keeps something else in the time scalar's header field, so "
                "its resolution cannot be changed"
            )
        for byte in _TIME_BYTES:
            slot = Slot(byte - 1, np.dtype(self.headers.layout.order + "i2"))
            slot.store(heads, slot.of(heads) * unit / resolution, f"time at byte {byte}")
        scalar[:] = 1 if resolution == 1 else -round(1 / resolution)
        return np.full(len(heads), resolution)


class _Lookup:
    def __init__(
        self, file: SegyFile, statics: pd.DataFrame, column: str, within: float, placer: Placer
    ) -> None:
        self.name, self.within, self.placer = file.path.name, within, placer
        self.tables = [finder_in(statics, kind, column, within) for kind in KINDS]

    def __call__(self, fields: Fields) -> Floats:
        """The source's static of each trace, and the receiver's, s; 0 unless it is live."""
        live = fields["live"]
        values = np.zeros((2, len(live)))
        if not live.any():
            return values
        ends = self.placer.ends({name: column[live] for name, column in fields.items()}, self.name)
        for row, kind, end, (find, known) in zip(values, KINDS, ends, self.tables, strict=True):
            codes = [] if end.ids is None else [end.ids.codes]
            first, station = distinct_rows([end.x, end.y, *codes])
            xy = np.column_stack([end.x[first], end.y[first]])
            found = find(xy, end.ids and end.ids.names[end.ids.codes[first]])
            if (found < 0).any():
                raise unmatched(kind, xy[found.argmin()], self.within)
            row[live] = known[found][station]
        return values
