"""Where the source and the receiver of each trace are: by its headers, or by other files."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.geometry import KINDS, Geometry, read_geometry
from diffrefr.io.header import find_header
from diffrefr.io.keys import located
from diffrefr.io.reading import Reading
from diffrefr.io.records.options import PLACES, Fields
from diffrefr.io.rows import End, Labels, Rows
from diffrefr.io.sps import canonical
from diffrefr.io.station_table import placed
from diffrefr.io.text import read_text
from diffrefr.io.topography import on_topography

_KEYS = ("record", "channel")
_FURTHER = (
    *("source_id", "receiver_id", "uphole"),
    *("receiver_depth", "source_water_depth", "receiver_water_depth"),
)


class Placer:
    """It reads the geometry files once, and then serves any number of traces."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.notes = reading, list[str]()

    def ends(self, fields: Fields, name: str) -> tuple[End, End]:
        """Of the traces of the file or files ``name``, which must all be live."""
        if self._table is not None:
            ends = self._looked_up(fields, name)
        elif self.reading.geometry:
            ends = self._located(fields, name)
        else:
            ends = self._from_headers(fields, name)
        if self.reading.topography is None:
            return ends
        rows = Rows(
            lines=fields["channel"], sources=ends[0], receivers=ends[1], times=fields["delay"]
        )
        rows = on_topography(rows, self.reading.topography, self.reading, name)
        self.notes += rows.notes
        return rows.sources, rows.receivers

    def _from_headers(self, fields: Fields, name: str) -> tuple[End, End]:
        if not all(np.isfinite(fields[place]).all() for place in PLACES):
            raise InputError(f"{name}: a coordinate in the headers is no number; check --headers")
        source, receiver = (
            End.at(fields[f"{k}_x"], fields[f"{k}_y"], fields[f"{k}_elevation"]) for k in KINDS
        )
        depth, uphole = np.abs(fields["source_depth"]), np.maximum(fields["uphole"], 0.0)
        ids = Labels.of_numbers(fields["record"])
        return replace(source, depth=depth, uphole_time=uphole, ids=ids), receiver

    def _located(self, fields: Fields, name: str) -> tuple[End, End]:
        """Stations are named by their numbers in the headers, or else by record and channel."""
        keys = {key: fields[key] for key in _KEYS}
        for key, stand_in in zip(("source_id", "receiver_id"), _KEYS, strict=True):
            keys[key] = fields[key] if key in fields and fields[key].any() else fields[stand_in]

        def refusal(row: int, cause: str) -> InputError:
            return InputError(f"{name}, {_trace(fields, row)}: {cause}")

        labels = {key: Labels.of_numbers(values) for key, values in keys.items()}
        return located(self._geometry, labels, refusal)

    def _looked_up(self, fields: Fields, name: str) -> tuple[End, End]:
        assert self._table is not None
        index, sources, receivers = self._table
        keys = zip(*(fields[key].tolist() for key in _KEYS), strict=True)
        rows = np.array([index.get((f"{a:.12g}", f"{b:.12g}"), -1) for a, b in keys])
        if (rows < 0).any():
            table = self.reading.geometry[0].name
            raise InputError(f"{name}, {_trace(fields, rows.argmin())}: it is not in {table}")
        sources = sources.take(rows)
        return replace(
            sources, ids=sources.ids or Labels.of_numbers(fields["record"])
        ), receivers.take(rows)

    @cached_property
    def _geometry(self) -> Geometry:
        geometry = read_geometry(self.reading)
        self.notes += geometry.notes
        return geometry

    @cached_property
    def _table(self) -> tuple[dict[tuple[str, ...], int], End, End] | None:
        """A geometry with a row for each trace, and the row of each record and channel."""
        if len(self.reading.geometry) != 1 or self.reading.geometry[0].is_dir():
            return None
        file = read_text(self.reading.geometry[0], self.reading.encoding)
        header = find_header(file)
        if header is None or not header.roles >= {"source_x", "receiver_x"}:
            return None
        if not header.roles.issuperset(_KEYS):
            raise InputError(f"{file.name} needs the columns record and channel, to find traces by")
        cells = Cells(file, header, [*_KEYS, *PLACES, *_FURTHER], "rows")
        if cells.unused:
            self.notes.append(
                f"Columns of {file.name} that were not used: {', '.join(cells.unused)}."
            )
        columns = [
            np.array([canonical(name) for name in labels.names])[labels.codes].tolist()
            for key in _KEYS
            if (labels := cells.labels(key))
        ]
        index: dict[tuple[str, ...], int] = {}
        for row, key in enumerate(zip(*columns, strict=True)):
            if index.setdefault(key, row) != row:
                raise cells.error(row, f"record {key[0]}, channel {key[1]} is listed twice")
        return index, placed(cells, "source", self.reading), placed(cells, "receiver", self.reading)


def _trace(fields: Fields, row: int | np.integer) -> str:
    return f"record {fields['record'][row]:g}, channel {fields['channel'][row]:g}"
