"""SEG-2 files, each of which holds one record."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from diffrefr.errors import InputError, missing_extra
from diffrefr.io.lines import number
from diffrefr.io.records.options import Fields, RecordReading

# A keyword, and which of its numbers.
FIELDS = {
    **{"record": "SHOT_SEQUENCE_NUMBER", "channel": "CHANNEL_NUMBER", "delay": "DELAY"},
    **{"source_id": "SOURCE_STATION_NUMBER", "receiver_id": "RECEIVER_STATION_NUMBER"},
    **{
        f"{end}_{axis}": f"{end.upper()}_LOCATION:{n}"
        for end in ("source", "receiver")
        for n, axis in enumerate(("x", "y", "elevation"), 1)
    },
    "source_depth": "none",
}
_METRES = {"FEET": 0.3048, "FOOT": 0.3048, "INCHES": 0.0254, "CENTIMETERS": 0.01}
_SEISMIC = ("SEISMIC_DATA", "SEISMIC")


@dataclass(frozen=True)
class Seg2File:
    path: Path
    samples: int
    interval: float
    keywords: list[dict[str, Any]]

    @property
    def notes(self) -> tuple[str, ...]:
        unit = str(self.keywords[0].get("UNITS", "")).upper()
        return (f"The SEG-2 positions are in {unit.lower()}, which were converted.",) * (
            unit in _METRES
        )

    @property
    def counts_back(self) -> bool:
        """Whether its recorder writes the length of a pre-trigger, where the standard has the
        time of the first sample."""
        return "SUMMIT X" in str(self.keywords[0].get("INSTRUMENT", "")).upper()

    def fields(self, options: RecordReading) -> Fields:
        fields = dict.fromkeys(FIELDS, np.full(len(self.keywords), np.nan))
        for name, place in options.mapped(FIELDS, "SEG-2").items():
            if not (found := re.fullmatch(r"([A-Za-z_]+)(?::([1-9]))?", place)):
                raise InputError(f"--headers: {name} needs a SEG-2 keyword, not '{place}'")
            keyword, position = found[1].upper(), int(found[2] or 1)
            if name in options.headers and keyword not in self.keywords[0]:
                raise InputError(f"{self.path.name} has no keyword {keyword}")
            words = [
                [*str(k.get(keyword, "")).replace(",", ".").split(), *[""] * 9]
                for k in self.keywords
            ]
            fields[name] = np.array([number(row[position - 1]) for row in words])
        metres = _METRES.get(str(self.keywords[0].get("UNITS", "")).upper(), 1.0)
        metres = options.reading.metres() if options.reading.length_unit else metres
        count = len(self.keywords)
        fields["channel"] = np.where(
            np.isnan(fields["channel"]), np.arange(count) + 1, fields["channel"]
        )
        fields = {
            name: np.nan_to_num(values)
            * (metres if name.endswith(("_x", "_y", "ion", "depth")) else 1)
            for name, values in fields.items()
            if not (name.endswith("_id") and np.isnan(values).any())
        }
        if self.counts_back:
            fields["delay"] = -np.abs(fields["delay"])
        live = [str(k.get("TRACE_TYPE", _SEISMIC[0])).upper() in _SEISMIC for k in self.keywords]
        return fields | {"uphole": np.zeros(count), "live": np.array(live)}

    def read(self, traces: np.ndarray) -> np.ndarray:
        stream = _stream(self.path)
        return np.array([stream[int(n)].data for n in traces])


def is_seg2(head: bytes) -> bool:
    return head[:2] in (b"\x55\x3a", b"\x3a\x55") and 0 in head[:32]


def open_seg2(path: Path) -> Seg2File:
    stream = _stream(path)
    shapes = {(len(trace.data), trace.stats.delta) for trace in stream}
    if len(shapes) != 1:
        raise InputError(f"{path.name} is truncated, or its traces differ in length or interval")
    return Seg2File(path, *shapes.pop(), [dict(trace.stats.seg2) for trace in stream])


def _stream(path: Path) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the delay and of makers' keywords, both heeded here
        try:
            from obspy.io.seg2.seg2 import SEG2
        except ImportError:
            raise missing_extra("SEG-2 files need ObsPy", "seg2") from None
        try:
            with path.open("rb") as file:
                return SEG2().read_file(file)
        except Exception as error:  # it lets through whatever its parsing meets
            raise InputError(
                f"{path.name} is a damaged or truncated SEG-2 file ({error})"
            ) from None
