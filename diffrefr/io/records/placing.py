"""Find the source and receiver position of each trace, from its headers or geometry files."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.geometry import KINDS, Geometry, read_geometry
from diffrefr.io.header import find_header
from diffrefr.io.keys import located
from diffrefr.io.reading import Reading
from diffrefr.io.records.options import PLACES, WATER_DEPTHS, Fields
from diffrefr.io.rows import End, Labels, Rows
from diffrefr.io.sps import canonical
from diffrefr.io.station_table import placed
from diffrefr.io.text import read_text
from diffrefr.io.topography import on_topography
from diffrefr.io.validation import check_stations
from diffrefr.io.water import under_water
from diffrefr.survey import distinct_rows

_KEYS = ("record", "channel")
_FURTHER = ("source_id", "receiver_id", "uphole", "receiver_depth", *WATER_DEPTHS)
_MOVED = 1.0  # m: positions of one station that differ by more are not just GPS scatter


class Placer:
    """Assigns stations to traces. It reads the geometry files once, for any number of calls."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.notes = reading, list[str]()

    def ends(self, fields: Fields, name: str) -> tuple[End, End]:
        """The source and receiver of each trace. All traces must be live. ``name`` is for
        errors."""
        if self._table is not None:
            ends = self._looked_up(fields, name)
        elif self.reading.geometry:
            ends = self._located(fields, name)
        else:
            ends = self._from_headers(fields, name)
        check_stations(*ends, partial(trace_error, fields, name))
        if self.reading.topography is None:
            return ends
        rows = Rows(
            lines=fields["channel"], sources=ends[0], receivers=ends[1], times=fields["delay"]
        )
        rows = on_topography(rows, self.reading.topography, self.reading, name)
        self.notes += rows.notes
        return rows.sources, rows.receivers

    def with_water(self, sources: End, receivers: End, fields: Fields) -> tuple[End, End]:
        """Add the headers' water depths, if the positions came from the headers. Land crews store
        other things in those bytes, so depths that fit no single water level are ignored."""
        shots, phones = (fields[name] for name in WATER_DEPTHS)
        if self.reading.geometry or self.reading.topography or not (shots.any() or phones.any()):
            return sources, receivers
        afloat = replace(sources, water_depth=shots)
        possible = (shots >= 0).all() and (phones >= 0).all()
        sunk = under_water(afloat, replace(receivers, water_depth=phones)) if possible else None
        if sunk is None:
            self.notes.append(
                "The water depths in the headers do not fit a single water level over both the "
                "sources and the receivers, and were not used."
            )
            return sources, receivers
        self.notes.append(
            f"The headers give water up to {max(shots.max(), phones.max()):.1f} m deep. If that is "
            "wrong, pass --headers source_water_depth=none,receiver_water_depth=none."
        )
        return afloat, sunk

    def _from_headers(self, fields: Fields, name: str) -> tuple[End, End]:
        for place in (*PLACES, "receiver_depth"):
            if not (known := np.isfinite(fields[place])).all():
                cause = f"its {place} is missing or not a number; see --headers and --geometry"
                raise trace_error(fields, name, int(known.argmin()), cause)
        source, receiver = (
            End.at(fields[f"{k}_x"], fields[f"{k}_y"], fields[f"{k}_elevation"]) for k in KINDS
        )
        depth, uphole = np.abs(fields["source_depth"]), np.maximum(fields["uphole"], 0.0)
        ids, beneath = Labels.of_numbers(fields["record"]), np.abs(fields["receiver_depth"])
        return (
            replace(source, depth=depth, uphole_time=uphole, ids=ids),
            replace(receiver, z=receiver.z + beneath, depth=beneath),
        )

    def _located(self, fields: Fields, name: str) -> tuple[End, End]:
        """Stations are named by their numbers in the headers, or else by record and channel."""
        keys = {key: fields[key] for key in _KEYS}
        for kind, stand_in in zip(KINDS, _KEYS, strict=True):
            if (key := f"{kind}_id") in fields and fields[key].any():
                self._check_ids(kind, stand_in, fields, name)
                keys[key] = fields[key]
            else:
                keys[key] = fields[stand_in]
        labels = {key: Labels.of_numbers(values) for key, values in keys.items()}
        return located(self._geometry, labels, partial(trace_error, fields, name))

    def _check_ids(self, kind: str, stand_in: str, fields: Fields, name: str) -> None:
        """Detect a recorder whose station number was never advanced, which would put every shot at
        one position."""
        if self._geometry.relations or len(self._geometry.stations[kind]) < 2:
            return  # the ids decide nothing
        ids, xy = fields[f"{kind}_id"], np.column_stack([fields[f"{kind}_{q}"] for q in "xy"])
        first, station = distinct_rows([ids])
        moved = np.hypot(*(xy - xy[first][station]).T) > _MOVED
        advice = f"to identify {kind}s by the {stand_in} numbers, pass --headers {kind}_id=none"
        if len(first) == 1 and moved.any():
            raise InputError(
                f"{name}: every trace has the {kind}_id {ids[0]:g}, although the {kind} "
                f"coordinates in the headers change; {advice}, or if the {kind} never moved, "
                f"--headers {kind}_x=none,{kind}_y=none"
            )
        if len(first) == 1 and np.ptp(fields[stand_in]) > 0:
            self.notes.append(
                f"Every {stand_in} has the {kind}_id {ids[0]:g}, and was put at that one {kind}; "
                f"{advice}."
            )
        elif moved.any():
            self.notes.append(
                f"The headers have the {kind}_id {ids[moved.argmax()]:g} at several positions, "
                f"and the geometry has it at one; {advice}."
            )

    def _looked_up(self, fields: Fields, name: str) -> tuple[End, End]:
        assert self._table is not None
        index, sources, receivers = self._table
        keys = zip(*(fields[key].tolist() for key in _KEYS), strict=True)
        rows = np.array([index.get((f"{a:.12g}", f"{b:.12g}"), -1) for a, b in keys])
        if (rows < 0).any():
            table = self.reading.geometry[0].name
            raise trace_error(fields, name, int(rows.argmin()), f"it is not in {table}")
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
            raise InputError(
                f"{file.name} needs the columns record and channel, to match its rows to the traces"
            )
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


def trace_error(fields: Fields, name: str, row: int, cause: str) -> InputError:
    trace = f"record {fields['record'][row]:.12g}, channel {fields['channel'][row]:.12g}"
    return InputError(f"{name}, {trace}: {cause}")
