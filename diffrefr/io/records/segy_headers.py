"""The trace headers of SEG-Y and SU. They are read as bytes, so that a user can say where any
field is."""

import re
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.reading import header_scale
from diffrefr.io.records.options import PLACES, WATER_DEPTHS, Fields, RecordReading
from diffrefr.io.records.segy_layout import HEADER, Layout
from diffrefr.io.validation import DEGREES_ADVICE

# The first byte of each field, counted from 1, and its type.
FIELDS = {
    **{"record": "9:i4", "channel": "13:i4", "source_id": "17:i4", "receiver_id": "none"},
    **{"kind": "29:i2", "receiver_elevation": "41:i4", "source_elevation": "45:i4"},
    **{"source_depth": "49:i4", "receiver_depth": "none"},
    **{"source_water_depth": "61:i4", "receiver_water_depth": "65:i4"},
    **{"level_scalar": "69:i2", "map_scalar": "71:i2"},
    **{"source_x": "73:i4", "source_y": "77:i4", "receiver_x": "81:i4", "receiver_y": "85:i4"},
    **{"map_unit": "89:i2", "uphole_ms": "95:i2", "delay_ms": "109:i2", "time_scalar": "215:i2"},
    **{"source_static": "99:i2", "receiver_static": "101:i2", "total_static": "103:i2"},
    **{"lag_a_ms": "105:i2", "lag_b_ms": "107:i2", "interval_us": "117:u2"},
}
# In Trace Header Extension 1. Where one is not zero it overrides the field above, with no scalar.
_EXTENSION = {
    **{"record": (17, "i8"), "receiver_elevation": (33, "f8"), "receiver_depth": (41, "f8")},
    **{"source_elevation": (49, "f8"), "source_depth": (57, "f8")},
    **{"source_water_depth": (81, "f8"), "receiver_water_depth": (89, "f8")},
    **{"source_x": (97, "f8"), "source_y": (105, "f8")},
    **{"receiver_x": (113, "f8"), "receiver_y": (121, "f8"), "interval_us": (145, "f8")},
}
TIME_SCALARS = (1, 10, 100, 1000, 10_000)
# Trace codes: unset, seismic, pressure, and the vertical component before and after rotation.
_SEISMIC = (0, 1, 11, 12, 15)
_NULL = 2**31 - 1  # as a coordinate, of either sign


class Slot(NamedTuple):
    """Where a field lies in each row of trace bytes."""

    start: int
    dtype: np.dtype

    def of(self, traces: np.ndarray) -> np.ndarray:
        """A view, through which the field can be written."""
        return traces[:, self.start : self.start + self.dtype.itemsize].view(self.dtype)[:, 0]

    def store(self, traces: np.ndarray, values: np.ndarray, what: str) -> np.ndarray:
        """Write values, rounded if the field is an integer, and return them as written."""
        if self.dtype.kind != "f":
            limits, values = np.iinfo(self.dtype), np.round(values)
            if (odd := ~((values >= limits.min) & (values <= limits.max))).any():
                raise InputError(
                    f"a {what} of {values[odd][0]:.0f} units overflows its header field; nothing "
                    "was written"
                )
        self.of(traces)[:] = values
        return values


class TraceHeaders:
    """Decodes rows of header bytes. ``slots`` has the place of each field that is not ignored."""

    def __init__(self, layout: Layout, options: RecordReading, name: str) -> None:
        self.layout, self.options, self.name = layout, options, name
        self.slots = {
            field: self._slot(field, place)
            for field, place in options.mapped(FIELDS, "SEG-Y").items()
        }
        if not layout.start and "time_scalar" not in options.headers:  # SU has no such field
            del self.slots["time_scalar"]
        self._overrides = {
            field: Slot(HEADER + byte - 1, np.dtype(layout.order + kind))
            for field, (byte, kind) in _EXTENSION.items()
            if layout.extended and (field not in options.headers or options.by_order(field))
        }

    def fields(self, heads: np.ndarray) -> Fields:
        live, reading = np.isin(self._value(heads, "kind"), _SEISMIC), self.options.reading
        if np.isin(self._value(heads, "map_unit")[live], (2, 3, 4)).any() and not reading.geometry:
            raise InputError(
                f"{self.name}: the headers say that the coordinates are longitude and "
                f"latitude. {DEGREES_ADVICE}. Give them with --geometry, or if the headers are "
                "wrong, pass --headers map_unit=none"
            )
        metres, fields = reading.metres("ft" if self.layout.feet else "m"), {"live": live}
        on_map, level = (header_scale(self._value(heads, f"{k}_scalar")) for k in ("map", "level"))
        for name in (*PLACES, "receiver_depth", *WATER_DEPTHS):
            scale = on_map if name.endswith(("_x", "_y")) else level
            fields[name] = metres * self._value(heads, name, scale)
        seconds = 1e-3 * self.time_unit(heads)
        times = {"uphole": "uphole_ms", "delay": "delay_ms", "applied": "total_static"}
        fields |= {name: self._value(heads, field) * seconds for name, field in times.items()}
        fields["lag"] = (self._value(heads, "lag_a_ms") + self._value(heads, "lag_b_ms")) * seconds
        ids = [name for name in ("source_id", "receiver_id") if name in self.slots]
        return fields | {name: self._value(heads, name) for name in ("record", "channel", *ids)}

    def check_intervals(self, heads: np.ndarray, live: np.ndarray) -> None:
        """Refuse traces whose sample interval differs from the file's. A trace may round the
        interval, or omit one that does not fit in 16 bits."""
        own, usual = self._value(heads, "interval_us")[live], 1e6 * self.layout.interval
        if usual < 2**16 and (odd := own[(own != 0) & (np.abs(own - usual) > 0.999)]).size:
            raise InputError(
                f"{self.name} gives a sample interval of {usual:g} microseconds, but some traces "
                f"give {odd.min():g}; if the former is right, pass --headers interval_us=none"
            )

    def time_unit(self, heads: np.ndarray) -> np.ndarray:
        """Milliseconds in a unit of the time fields. Old files keep other things in the scalar's
        place, so a value that is no power of ten is ignored."""
        scalar = self._value(heads, "time_scalar")
        return header_scale(np.where(np.isin(np.abs(scalar), TIME_SCALARS), scalar, 0))

    def _value(self, heads: np.ndarray, name: str, scale: np.ndarray | None = None) -> np.ndarray:
        """Zeros for a field that is ignored. A length comes with a ``scale``; its null is NaN."""
        values = np.zeros(len(heads))
        with np.errstate(invalid="ignore", over="ignore"):  # any bytes may be read as a float
            if name in self.slots:
                values = self.slots[name].of(heads).astype(np.float64)
            if scale is not None:
                values = np.where(np.abs(values) >= _NULL, np.nan, values * scale)
            if name in self._overrides:
                exact = self._overrides[name].of(heads)
                values = np.where(exact != 0, exact, values)
        return values

    def _slot(self, field: str, place: str) -> Slot:
        found = re.fullmatch(r"(\d{1,5})(?::(i2|u2|i4|u4|i8|f4|f8))?", place)
        usual, size = FIELDS[field].partition(":")[2] or "i4", self.layout.header_bytes
        dtype = np.dtype(self.layout.order + ((found and found[2]) or usual))
        if found is None or not 1 <= int(found[1]) <= size + 1 - dtype.itemsize:
            raise InputError(
                f"--headers: {field} needs a byte from 1 to {size}, and perhaps a type, as in "
                f"181 or 181:f4; not '{place}'"
            )
        return Slot(int(found[1]) - 1, dtype)
