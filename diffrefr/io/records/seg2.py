"""SEG-2 files, each of which holds one record."""

import re
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from diffrefr.errors import InputError, missing_extra
from diffrefr.io.lines import number
from diffrefr.io.records.options import PLACES, WATER_DEPTHS, Fields, RecordReading, padded_note

# A keyword, and which of its numbers.
FIELDS = {
    **{"record": "SHOT_SEQUENCE_NUMBER", "channel": "CHANNEL_NUMBER", "delay": "DELAY"},
    **{"source_id": "SOURCE_STATION_NUMBER", "receiver_id": "RECEIVER_STATION_NUMBER"},
    **{
        f"{end}_{axis}": f"{end.upper()}_LOCATION:{n}"
        for end in ("source", "receiver")
        for n, axis in enumerate(("x", "y", "elevation"), 1)
    },
    **dict.fromkeys(("source_depth", "receiver_depth", *WATER_DEPTHS), "none"),
    "total_static": "STATIC_CORRECTIONS:3",
}
_LENGTHS = (*PLACES, "receiver_depth", *WATER_DEPTHS)
_METRES = {
    "|NONE|M|MET(ER|RE)S?": 1.0,
    "FEET|FOOT|FT": 0.3048,
    "INCH(ES)?|IN": 0.0254,
    "CENTIMET(ER|RE)S?|CM": 0.01,
}
_SEISMIC = ("SEISMIC_DATA", "SEISMIC", "")


@dataclass(frozen=True, eq=False)
class Seg2File:
    """An open SEG-2 file. For each trace, ``keywords`` has its own and the file's keywords, and
    ``lengths`` has its number of samples."""

    path: Path
    interval: float
    keywords: list[dict[str, Any]]
    lengths: np.ndarray

    @property
    def samples(self) -> int:
        return int(self.lengths[self._used].max())

    @property
    def counts_back(self) -> bool:
        """Whether its recorder writes the length of a pre-trigger, where the standard has the
        time of the first sample."""
        return "SUMMIT X" in str(self.keywords[0].get("INSTRUMENT", "")).upper()

    def notes(self, options: RecordReading) -> list[str]:
        notes, name, (unit, metres) = [], self.path.name, self._unit
        if metres is None and not options.reading.length_unit:
            notes.append(
                f"The SEG-2 unit '{unit}' is unknown, so positions were read as metres (see "
                "--length-unit)."
            )
        elif metres != 1 and not options.reading.length_unit:
            notes.append(
                f"The SEG-2 positions are in {unit.lower()}, and were converted to metres."
            )
        if (lengths := self.lengths[self._used]).min() < self.samples:
            notes.append(padded_note(name, lengths))
        if (self._gains != 1).any():
            notes.append(
                "Traces whose DESCALING_FACTOR or STACK differs from the rest of their record "
                "were scaled to match."
            )
        if {1, -1} <= set(signs := self._numbers("POLARITY")[self._used]):
            notes.append(
                f"In {name}, POLARITY is -1 on {np.sum(signs == -1)} of {len(signs)} traces. "
                "Those traces were not reversed, so pick onsets rather than peaks or troughs."
            )
        return notes

    def fields(self, options: RecordReading) -> Fields:
        count = len(self.keywords)
        found = dict.fromkeys(FIELDS, np.full(count, np.nan))
        for name, place in options.mapped(FIELDS, "SEG-2").items():
            if not (parts := re.fullmatch(r"([A-Za-z_]+)(?::([1-9]))?", place)):
                raise InputError(f"--headers: {name} needs a SEG-2 keyword, not '{place}'")
            keyword = parts[1].upper()
            if name in options.headers and not any(keyword in own for own in self.keywords):
                raise InputError(f"{self.path.name} has no keyword {keyword}")
            found[name] = self._numbers(keyword, int(parts[2] or 1))
        metres = options.reading.metres() if options.reading.length_unit else self._unit[1] or 1.0
        fields = {"live": _are_seismic(self.keywords)}
        for name, values in found.items():
            absent = np.isnan(values)
            if name == "channel":
                values = np.where(absent, np.arange(count) + 1, values)
            elif name.endswith("_id") and absent[self._used].any():
                continue
            # A trace that lacks the position which the others have does not stand at 0.
            lacking = name.endswith("_x") and not absent[self._used].all()
            fields[name] = values if lacking else np.nan_to_num(values)
        fields |= {name: metres * fields[name] for name in _LENGTHS}
        if self.counts_back:
            fields["delay"] = -np.abs(fields["delay"])
        fields["applied"] = fields.pop("total_static")
        return fields | {"uphole": np.zeros(count), "lag": np.zeros(count)}

    def read(self, traces: np.ndarray) -> np.ndarray:
        stream, size, gains = _stream(self.path), self.samples, self._gains
        rows = [stream[int(n)].data[:size] for n in traces]
        samples = np.array([np.pad(row, (0, size - len(row))) for row in rows])
        return samples if (gains == 1).all() else samples * gains[traces, None]

    @property
    def _used(self) -> np.ndarray:
        return _seismic_or_all(self.keywords)

    @property
    def _unit(self) -> tuple[str, float | None]:
        """The name of the unit of length, and its size in m if that is known."""
        unit = str(self.keywords[0].get("UNITS", "")).upper()
        return unit, next((m for names, m in _METRES.items() if re.fullmatch(names, unit)), None)

    @property
    def _gains(self) -> np.ndarray:
        """The factor that brings each trace to the record's median scale. A sample times the
        descaling factor, divided by the number of stacked shots, is in millivolts."""
        factor, stack = (np.abs(self._numbers(key)) for key in ("DESCALING_FACTOR", "STACK"))
        known = self._used & (factor > 0) & np.isfinite(factor)
        gains = np.ones(len(known))
        if known.any():
            size = (factor / np.where((stack > 0) & np.isfinite(stack), stack, 1))[known]
            gains[known] = size / np.quantile(size, 0.5, method="lower")
        return gains

    def _numbers(self, keyword: str, position: int = 1) -> np.ndarray:
        """One of a keyword's numbers for each trace, or NaN."""
        rows = [str(own.get(keyword, "")).replace(",", ".").split() for own in self.keywords]
        return np.array([number("".join(words[position - 1 : position])) for words in rows])


def is_seg2(head: bytes) -> bool:
    return head[:2] in (b"\x55\x3a", b"\x3a\x55") and 0 in head[:32]


def open_seg2(path: Path) -> Seg2File:
    stream = _stream(path)
    keywords = [dict(trace.stats.seg2) for trace in stream]
    used, lengths = _seismic_or_all(keywords), np.array([len(trace.data) for trace in stream])
    intervals = np.unique(np.array([trace.stats.delta for trace in stream])[used])
    if len(intervals) > 1:
        raise InputError(
            f"{path.name} has traces sampled at {1e3 * intervals[0]:g} and at "
            f"{1e3 * intervals[-1]:g} ms, and a record needs one interval"
        )
    if not lengths[used].any():
        raise InputError(f"the traces of {path.name} have no samples")
    return Seg2File(path, float(intervals[0]), keywords, lengths)


def _are_seismic(keywords: list[dict[str, Any]]) -> np.ndarray:
    return np.array([str(own.get("TRACE_TYPE", "")).upper() in _SEISMIC for own in keywords])


def _seismic_or_all(keywords: list[dict[str, Any]]) -> np.ndarray:
    """The traces that set a record's length, interval and scale."""
    seismic = _are_seismic(keywords)
    return seismic if seismic.any() else ~seismic


def _stream(path: Path) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the delay and of makers' keywords, both heeded here
        try:
            from obspy.io.seg2.seg2 import SEG2
        except ImportError:
            raise missing_extra("SEG-2 files need ObsPy", "seg2") from None

        class Reader(SEG2):
            def parse_free_form(self, text: bytes, keywords: Any) -> None:
                super().parse_free_form(text, keywords)
                keywords.pop("ACQUISITION_DATE", None)  # ObsPy fails on one such as 2022-03-22

            def parse_next_trace(self) -> Any:
                """ObsPy returns a trace that the end of the file cuts short."""
                start = self.file_pointer.tell()
                (stated,) = struct.unpack_from(self.endian + b"I", self.file_pointer.read(12), 8)
                self.file_pointer.seek(start)
                if len((trace := super().parse_next_trace()).data) < stated:
                    raise EOFError(f"a trace has {len(trace.data)} of its {stated} samples")
                return trace

        try:
            with path.open("rb") as file:
                return Reader().read_file(file)
        except Exception as error:  # ObsPy raises many kinds of error on a damaged file
            raise InputError(
                f"{path.name} is a damaged or truncated SEG-2 file ({error})"
            ) from None
