"""SEG-Y and SU files. segyio decodes the samples; headers are read as bytes, so that a user can
say where any field is."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import segyio

from diffrefr.errors import InputError
from diffrefr.io.reading import header_scale
from diffrefr.io.records.options import PLACES, Fields, RecordReading
from diffrefr.io.validation import DEGREES_ADVICE

HEADER = 240
# The first byte of each field, counted from 1, and its type.
FIELDS = {
    **{"record": "9:i4", "channel": "13:i4", "source_id": "17:i4", "receiver_id": "none"},
    **{"kind": "29:i2", "receiver_elevation": "41:i4", "source_elevation": "45:i4"},
    **{"source_depth": "49:i4", "level_scalar": "69:i2", "map_scalar": "71:i2"},
    **{"source_x": "73:i4", "source_y": "77:i4", "receiver_x": "81:i4", "receiver_y": "85:i4"},
    **{"map_unit": "89:i2", "uphole_ms": "95:i2", "delay_ms": "109:i2", "time_scalar": "215:i2"},
    **{"source_static": "99:i2", "receiver_static": "101:i2", "total_static": "103:i2"},
    "interval_us": "117:u2",
}
TIME_SCALARS = (1, 10, 100, 1000, 10_000)
_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
_SEISMIC = (0, 1, 11, 12)  # trace codes: unset, seismic, pressure and vertical component
_SPAN = 4096  # traces
_BLOCK = (
    2**19
)  # bytes, which stay in the processor's cache: 8 MB at a time copies five times slower


class Slot(NamedTuple):
    """Where a field lies in each row of trace bytes."""

    start: int
    dtype: np.dtype

    def of(self, traces: np.ndarray) -> np.ndarray:
        """A view, through which the field can be written."""
        return traces[:, self.start : self.start + self.dtype.itemsize].view(self.dtype)[:, 0]


@dataclass(frozen=True)
class SegyFile:
    """``start`` is the offset of the first trace, which is 0 in an SU file."""

    path: Path
    order: str
    start: int
    samples: int
    sample_bytes: int
    traces: int
    interval: float
    metres: float
    notes: tuple[str, ...] = ()

    @property
    def trace_bytes(self) -> int:
        return HEADER + self.samples * self.sample_bytes

    @property
    def holds_floats(self) -> bool:
        with self.opened() as file:
            return bool(file.dtype.kind == "f")

    @property
    def spans(self) -> list[range]:
        """The traces, in runs whose headers are worked on together."""
        return [range(self.traces)[first : first + _SPAN] for first in range(0, self.traces, _SPAN)]

    def blocks(self, span: range) -> Iterator[tuple[slice, np.ndarray]]:
        """Some traces of a span, and a row of bytes for each. Each block overwrites the last."""
        rows = max(_BLOCK // self.trace_bytes, 1)
        buffer = np.empty((rows, self.trace_bytes), np.uint8)
        with self.path.open("rb") as file:
            file.seek(self.start + span.start * self.trace_bytes)
            for first in range(0, len(span), rows):
                block = buffer[: len(span) - first]
                if file.readinto(block.data) != block.size:
                    raise InputError(f"{self.path.name} was cut short while it was being read")
                yield slice(first, first + len(block)), block

    def heads(self, span: range) -> np.ndarray:
        """A row of header bytes for each trace."""
        heads = np.empty((len(span), HEADER), np.uint8)
        for part, block in self.blocks(span):
            heads[part] = block[:, :HEADER]
        return heads

    def slots(self, options: RecordReading) -> dict[str, Slot]:
        slots = {}
        for name, place in options.mapped(FIELDS, "SEG-Y").items():
            found = re.fullmatch(r"(\d{1,3})(?::(i2|u2|i4|u4|f4|f8))?", place)
            usual = FIELDS[name].partition(":")[2] or "i4"
            dtype = np.dtype(self.order + ((found and found[2]) or usual))
            if found is None or not 1 <= int(found[1]) <= HEADER + 1 - dtype.itemsize:
                raise InputError(
                    f"--headers: {name} needs a byte from 1 to 240, and perhaps a type, as in "
                    f"181 or 181:f4; not '{place}'"
                )
            slots[name] = Slot(int(found[1]) - 1, dtype)
        if not self.start and "time_scalar" not in options.headers:  # SU has no such field
            del slots["time_scalar"]
        return slots

    def fields(self, options: RecordReading) -> Fields:
        slots, parts, intervals = self.slots(options), [], set()
        for span in self.spans:
            parts.append(self.fields_of(heads := self.heads(span), slots, options))
            if "interval_us" in slots:
                intervals |= set(
                    np.unique(slots["interval_us"].of(heads)[parts[-1]["live"]]).tolist()
                )
        if odd := intervals - {0, round(1e6 * self.interval)}:
            raise InputError(
                f"{self.path.name} gives a sample interval of {1e6 * self.interval:g} "
                f"microseconds, but some traces give {min(odd):g}; if the former is right, pass "
                "--headers interval_us=none"
            )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def fields_of(
        self, heads: np.ndarray, slots: dict[str, Slot], options: RecordReading
    ) -> Fields:
        def value(name: str) -> np.ndarray:
            return (
                slots[name].of(heads).astype(np.float64) if name in slots else np.zeros(len(heads))
            )

        if np.isin(value("map_unit"), (2, 3, 4)).any() and not options.reading.geometry:
            raise InputError(
                f"{self.path.name}: the headers say that the coordinates are longitude and "
                f"latitude. {DEGREES_ADVICE}. Give them with --geometry, or if the headers are "
                "wrong, pass --headers map_unit=none"
            )
        metres = options.reading.metres() if options.reading.length_unit else self.metres
        scales = {
            name: metres * header_scale(value(name)) for name in ("map_scalar", "level_scalar")
        }
        fields = {
            name: value(name)
            * scales["map_scalar" if name[-2:] in ("_x", "_y") else "level_scalar"]
            for name in PLACES
        }
        seconds = 1e-3 * time_scale(heads, slots)
        fields |= {"uphole": value("uphole_ms") * seconds, "delay": value("delay_ms") * seconds}
        fields |= {name: value(name) for name in ("record", "channel")}
        fields["applied"] = value("total_static") * seconds
        fields |= {name: value(name) for name in ("source_id", "receiver_id") if name in slots}
        return fields | {"live": np.isin(value("kind"), _SEISMIC)}

    @contextmanager
    def opened(self, path: Path | None = None, mode: str = "r") -> Iterator[Any]:
        """This file in segyio, or a copy of it."""
        endian = "big" if self.order == ">" else "little"
        opener = segyio.open if self.start else segyio.su.open
        try:
            file = opener(str(path or self.path), mode, ignore_geometry=True, endian=endian)
        except (RuntimeError, OSError, IndexError, ValueError) as error:
            raise InputError(f"segyio cannot read {self.path.name}: {error}") from None
        with file:
            yield file

    def read(self, traces: np.ndarray) -> np.ndarray:
        with self.opened() as file:
            if (np.diff(traces) == 1).all():
                return file.trace.raw[int(traces[0]) : int(traces[-1]) + 1]
            return np.array([file.trace.raw[int(n)] for n in traces])


def time_scale(heads: np.ndarray, slots: dict[str, Slot]) -> np.ndarray:
    """Milliseconds in a unit of the time fields. Old files keep other things in the scalar's
    place, so a value that is no power of ten is ignored."""
    if "time_scalar" not in slots:
        return np.ones(len(heads))
    scalar = slots["time_scalar"].of(heads).astype(int)
    return header_scale(scalar * np.isin(abs(scalar), TIME_SCALARS))


def open_segy(path: Path, head: bytes, size: int) -> SegyFile | None:
    """None unless the first 3600 bytes are those of SEG-Y or SU."""
    with path.open("rb") as file:

        def number(offset: int, dtype: str) -> int:
            file.seek(offset)
            data = file.read(np.dtype(dtype).itemsize)
            return (
                int(np.frombuffer(data, dtype)[0]) if len(data) == np.dtype(dtype).itemsize else 0
            )

        cut = None
        for order in "><":
            if (width := _SAMPLE_BYTES.get(number(3224, order + "u2"))) and len(head) == 3600:
                start = 3600 + 3200 * max(number(3504, order + "i2"), 0)
                samples = number(3220, order + "u2") or number(start + 114, order + "u2")
                interval = number(3216, order + "u2") or number(start + 116, order + "u2")
                metres = 0.3048 if number(3254, order + "i2") == 2 else 1.0
                notes = (f"{path.name} is in feet, which were converted.",) * (metres != 1)
                count, rest = divmod(size - start, HEADER + samples * width)
                found = SegyFile(
                    path,
                    order,
                    start,
                    samples,
                    width,
                    count,
                    interval / 1e6,
                    metres,
                    notes,
                )
                if samples and count > 0 and not rest:
                    return found
                cut = found if samples else cut
        # A count such as 257 reads the same in both orders. The wrong one gives a long interval.
        for order in sorted("><", key=lambda order: number(116, order + "u2")):
            samples, interval = (number(offset, order + "u2") for offset in (114, 116))
            count, rest = divmod(size, HEADER + 4 * samples)
            following = number(HEADER + 4 * samples + 114, order + "u2")
            found = SegyFile(path, order, 0, samples, 4, count, interval / 1e6, 1.0)
            if samples and count and not rest and (count == 1 or following == samples):
                if samples > 32767:
                    raise InputError(f"{path.name}: SU traces can be read up to 32767 samples")
                return found
            cut = found if samples and following == samples and 0 in head[:HEADER] else cut
    if cut is not None:
        raise InputError(
            f"{path.name} is truncated, or its traces differ in length: it holds "
            f"{max(size - cut.start, 0) / cut.trace_bytes:.2f} traces of {cut.samples} samples"
        )
    return None
