"""Reading the traces of a SEG-Y or SU file, and writing them into a copy of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.records.options import Fields, RecordReading
from diffrefr.io.records.segy_headers import TraceHeaders
from diffrefr.io.records.segy_layout import Layout, find_layout

_SPAN = 4096  # traces
_BLOCK = 2**19  # bytes, which stay in the processor's cache: 8 MB at a time is five times slower


@dataclass(frozen=True)
class SegyFile:
    """An open SEG-Y or SU file. Each trace is a row of bytes, padded with zeros if it is short."""

    path: Path
    layout: Layout

    @property
    def samples(self) -> int:
        return self.layout.samples

    @property
    def interval(self) -> float:
        return self.layout.interval

    @property
    def traces(self) -> int:
        return self.layout.traces

    @property
    def start(self) -> int:
        """The offset of the first trace, which is 0 in an SU file."""
        return self.layout.start

    @property
    def spans(self) -> list[range]:
        """The traces, in runs whose headers are worked on together."""
        return [range(self.traces)[first : first + _SPAN] for first in range(0, self.traces, _SPAN)]

    def notes(self, options: RecordReading) -> list[str]:
        feet = self.layout.feet and not options.reading.length_unit
        return [
            *self.layout.notes,
            *[f"{self.path.name} is in feet; lengths were converted to metres."] * feet,
        ]

    def fields(self, options: RecordReading) -> Fields:
        headers, parts = TraceHeaders(self.layout, options, self.path.name), []
        for span in self.spans:
            parts.append(headers.fields(heads := self.heads(span)))
            headers.check_intervals(heads, parts[-1]["live"])
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def heads(self, span: range) -> np.ndarray:
        """A row of header bytes for each trace."""
        heads = np.empty((len(span), self.layout.header_bytes), np.uint8)
        for part, block in self.blocks(span):
            heads[part] = block[:, : self.layout.header_bytes]
        return heads

    def blocks(self, span: range) -> Iterator[tuple[slice, np.ndarray]]:
        """Some traces of a span, and a row of bytes for each. Each block overwrites the last."""
        rows = max(_BLOCK // self.layout.trace_bytes, 1)
        buffer = np.empty((rows, self.layout.trace_bytes), np.uint8)
        with self.path.open("rb") as file:
            for first in range(0, len(span), rows):
                self._fill(file, span[first], block := buffer[: len(span) - first])
                yield slice(first, first + len(block)), block

    def read(self, traces: np.ndarray) -> np.ndarray:
        """A row of samples for each of some traces."""
        rows = np.empty((len(traces), self.layout.trace_bytes), np.uint8)
        breaks = np.flatnonzero(np.diff(traces) != 1) + 1
        with self.path.open("rb") as file:
            for first, run in zip(
                traces[np.append(0, breaks)], np.split(rows, breaks), strict=True
            ):
                self._fill(file, int(first), run)
        return self.samples_of(rows)

    def samples_of(self, rows: np.ndarray) -> np.ndarray:
        return self.layout.format.decoded(rows[:, self.layout.header_bytes :], self.layout.order)

    def set_samples(self, block: np.ndarray, rows: np.ndarray, samples: np.ndarray) -> None:
        """Encode samples into some rows of a block, in the file's own format."""
        data = self.layout.format.encoded(samples, self.layout.order)
        block[rows, self.layout.header_bytes :] = data

    def copy_into(self, path: Path, blocks: Iterator[np.ndarray]) -> None:
        """Copy the file, with these blocks as its traces. All other bytes are unchanged."""
        with self.path.open("rb") as source, path.open("wb") as copy:
            copy.write(source.read(self.start))
            first = 0
            for block in blocks:
                for piece in self._stored(first, block):
                    copy.write(piece.data)
                first += len(block)
            source.seek(self.layout.offset(self.traces))
            while rest := source.read(_BLOCK):
                copy.write(rest)

    def _fill(self, file: BinaryIO, first: int, block: np.ndarray) -> None:
        file.seek(self.layout.offset(first))
        if self.layout.bounds is not None:
            block[:] = 0
        for piece in self._stored(first, block):
            if file.readinto(piece.data) != piece.size:  # type: ignore[attr-defined]
                raise InputError(f"{self.path.name} was cut short while it was being read")

    def _stored(self, first: int, block: np.ndarray) -> list[np.ndarray]:
        """The parts of a block of consecutive traces that the file holds."""
        if self.layout.bounds is None:
            return [block]
        sizes = np.diff(self.layout.bounds[first : first + len(block) + 1])
        return [row[:size] for row, size in zip(block, sizes, strict=True)]


def open_segy(path: Path) -> SegyFile | None:
    """Open a SEG-Y or SU file, or return None if the file is neither."""
    with path.open("rb") as file:
        layout = find_layout(file, path.name)
    return None if layout is None else SegyFile(path, layout)
