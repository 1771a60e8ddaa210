"""Where the traces of a SEG-Y or SU file lie, and how their samples are stored."""

import math
import re
import struct
from array import array
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.records.options import padded_note
from diffrefr.io.records.segy_samples import FORMATS, IEEE, SampleFormat

HEADER = 240
BYTE_ORDER = 0x01020304  # bytes 3297-3300 of revision 2
_PAIRS_SWAPPED = (0x02010403, 0x03040102)
_TEXT, _FILE_HEADER, _TAPE_LABEL = 3200, 3600, 128
_FIXED_POINT = 4  # an obsolete sample format
_MOST_STANZAS = 32767  # records of text that are searched
_PROBES = 64  # traces whose stated length is compared with the file's
_ENCODINGS = ("latin-1", "cp037")


@dataclass(frozen=True, eq=False)
class Layout:
    """The position and encoding of the traces in a file.

    Attributes:
        order: The byte order, ``>`` or ``<``.
        start: The byte offset of the first trace, which is 0 in an SU file.
        samples: The number of samples in the longest trace.
        interval: The sample interval, s.
        header_bytes: The size of each trace's headers.
        extended: Whether each trace's second header is revision 2's Trace Header Extension 1.
        bounds: If the traces differ in length, the offset of each, and then the end of the last.
    """

    order: str
    start: int
    format: SampleFormat
    samples: int
    interval: float
    traces: int = 0
    feet: bool = False
    header_bytes: int = HEADER
    extended: bool = False
    bounds: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * self.format.width

    def offset(self, trace: int) -> int:
        if self.bounds is None:
            return self.start + trace * self.trace_bytes
        return int(self.bounds[trace])


def find_layout(file: BinaryIO, name: str) -> Layout | None:
    """Find the layout of a SEG-Y or SU file, or return None if the file is neither."""
    size, refusal = file.seek(0, 2), None
    for reader in (_as_segy, _as_su):
        try:
            if found := reader(_Bytes(file, name, size, ">")):
                return found
        except InputError as error:
            refusal = refusal or error
    if refusal is not None:
        raise refusal
    return None


@dataclass(frozen=True)
class _Bytes:
    """A file, read in one byte order. Bytes count from 1, as in the standard."""

    file: BinaryIO
    name: str
    size: int
    order: str

    def raw(self, byte: int, count: int) -> bytes:
        if byte > self.size:
            return b""
        self.file.seek(byte - 1)
        return self.file.read(count)

    def real(self, byte: int) -> float:
        value = self.number(byte, "d")
        return value if math.isfinite(value) and value > 0 else 0.0

    def number(self, byte: int, code: str) -> int:
        """Unpack a number at a byte, or return 0 beyond the end of the file."""
        data = self.raw(byte, width := struct.calcsize(self.order + code))
        return struct.unpack(self.order + code, data)[0] if len(data) == width else 0

    def says(self, byte: int, count: int, pattern: str) -> bool:
        """Whether some text has a pattern, in ASCII or in EBCDIC."""
        data = self.raw(byte, count)
        return any(re.search(pattern, data.decode(code), re.IGNORECASE) for code in _ENCODINGS)

    def truncated(self, layout: Layout) -> InputError:
        count = max(self.size - layout.start, 0) / layout.trace_bytes
        return InputError(
            f"{self.name} is truncated, or its headers misstate the length of its traces: it "
            f"holds {count:.2f} traces of {layout.samples} samples"
        )


def _as_segy(data: _Bytes) -> Layout | None:
    base = _TAPE_LABEL * data.says(5, 11, r"^SY\d\.\dRECORD")
    if data.size < base + _FILE_HEADER:
        return None
    if data.number(base + 3297, "I") in _PAIRS_SWAPPED:
        raise InputError(
            f"{data.name} has its bytes swapped in pairs, according to bytes 3297-3300; export it "
            "again as big-endian or little-endian SEG-Y"
        )
    for order in "><":
        code = (data := replace(data, order=order)).number(base + 3225, "H")
        if code in FORMATS:
            return _BinaryHeader(data, base).layout(FORMATS[code])
        if code == _FIXED_POINT:
            raise InputError(
                f"{data.name} has samples in fixed point with gain (SEG-Y format 4), which is "
                "obsolete; export it again with floating-point samples"
            )
    return None


class _BinaryHeader:
    def __init__(self, data: _Bytes, base: int) -> None:
        self.data, self.base = data, base
        major, minor = data.raw(base + 3501, 2)
        if data.order == "<" and not major:  # written as one number of 16 bits
            major, minor = minor, 0
        self.revision = (major, minor)
        self.second = major == 2 or self.number(3297, "I") == BYTE_ORDER

    def number(self, byte: int, code: str) -> int:
        return self.data.number(self.base + byte, code)

    def added(self, byte: int, code: str) -> int:
        """A field of revision 2. Older files may keep anything in its place."""
        return self.number(byte, code) if self.second else 0

    def layout(self, format: SampleFormat) -> Layout | None:
        data, start = self.data, self._first_trace()
        extra = self.added(3507, "H" if self.revision >= (2, 1) else "I")
        extended = extra > 0 and data.says(start + HEADER + 233, 8, "SEG00001")
        found = Layout(data.order, start, format, 0, self._interval(start, extended))
        found = replace(found, header_bytes=HEADER * (1 + extra), extended=extended)
        samples = self.added(3269, "I") or self.number(3221, "H") or _stated(data, found, start)
        if not samples:
            return None
        found = replace(found, samples=samples, feet=self.number(3255, "h") == 2)
        if extra > extended:
            found = _noted(found, f"{data.name} has further trace headers, which were not used.")
        return self._counted(found)

    def _first_trace(self) -> int:
        """The byte offset of the first trace, after any extended textual headers."""
        data, end, count = self.data, self.base + _FILE_HEADER, self.number(3505, "h")
        if (start := self.added(3521, "Q")) >= end:
            return start
        if count >= 0:
            # Revision 0 leaves the count unassigned. Unlike text, a trace header has many zeros.
            binary = HEADER // 4 < data.raw(end + 1, HEADER).count(0) < HEADER
            unassigned = self.revision == (0, 0) and binary and bool(data.number(end + 115, "H"))
            return end if unassigned else end + _TEXT * count
        for start in range(end, min(data.size, end + _TEXT * _MOST_STANZAS), _TEXT):
            if data.says(start + 1, _TEXT, r"\(\(\s*SEG\s*:\s*End\s*Text\s*\)\)"):
                return start + _TEXT
        if count == -1 and self.revision != (0, 0):
            raise InputError(
                f"{data.name} has -1 in bytes 3505-3506, but no ((SEG: EndText)) that ends its "
                "extended textual headers"
            )
        return end

    def _interval(self, start: int, extended: bool) -> float:
        """The sample interval, s. Revision 2's exact fields are preferred, because the 16-bit
        fields round an interval such as 62.5 microseconds."""
        if self.second and (exact := self.data.real(self.base + 3273)):
            return exact / 1e6
        whole = self.number(3217, "H") or self.data.number(start + 117, "H")
        exact = self.data.real(start + HEADER + 145) if extended else 0.0
        return (exact if exact and (not whole or abs(exact - whole) < 1) else whole) / 1e6

    def _counted(self, layout: Layout) -> Layout:
        data, stated, trailers = self.data, self.added(3513, "Q"), self.added(3529, "i")
        end = data.size - _TEXT * trailers if trailers >= 0 else self._before_trailers()
        found = _fitted(data, layout, end)
        if found is None or (trailers < 0 and 0 < stated < found.traces):
            if not stated or layout.offset(stated) > data.size:
                raise data.truncated(layout)
            found = replace(layout, traces=stated)
            if trailers < 0:
                return found
            return _noted(
                found,
                f"{data.name} states {stated:,} traces, and the "
                f"{data.size - layout.offset(stated):,} bytes after them were not read.",
            )
        if stated and stated != found.traces:
            return _noted(found, f"{data.name} states {stated:,} traces, but has {found.traces:,}.")
        return found

    def _before_trailers(self) -> int:
        """Where an unstated number of trailer records begin: at their earliest stanza header."""
        first = max(self.base + _FILE_HEADER, self.data.size - _TEXT * _MOST_STANZAS)
        starts = range(self.data.size - _TEXT, first, -_TEXT)
        heading = r"^\(\([\w .&-]+:[ -~]+\)\)"
        return min(
            (n for n in starts if self.data.says(n + 1, 80, heading)), default=self.data.size
        )


def _fitted(data: _Bytes, layout: Layout, end: int) -> Layout | None:
    """Count the traces that fill the file up to ``end``. They have the binary header's length,
    unless their own headers state other lengths that match the file size."""
    if end <= layout.start:
        return None
    count, rest = divmod(end - layout.start, layout.trace_bytes)
    even = None if rest else replace(layout, traces=count)
    if even is not None:
        probed = range(0, count, 1 + count // _PROBES)
        if all(_stated(data, layout, layout.offset(n)) in (0, layout.samples) for n in probed):
            return even
    bounds = array("q", [layout.start])
    while bounds[-1] < end and (samples := _stated(data, layout, bounds[-1])):
        bounds.append(bounds[-1] + layout.header_bytes + samples * layout.format.width)
    if bounds[-1] != end:
        return even
    lengths = (np.diff(bounds) - layout.header_bytes) // layout.format.width
    found = replace(layout, samples=int(lengths.max()), traces=len(lengths))
    if lengths.min() < found.samples:
        return _noted(replace(found, bounds=np.array(bounds)), padded_note(data.name, lengths))
    return _noted(
        found,
        f"{data.name} has traces of {found.samples} samples, as their own headers say, and not of "
        f"the binary header's {layout.samples}.",
    )


def _stated(data: _Bytes, layout: Layout, offset: int) -> int:
    """How many samples the header of the trace at an offset says that it has."""
    extended = data.number(offset + HEADER + 137, "I") if layout.extended else 0
    return extended or data.number(offset + 115, "H")


def _noted(layout: Layout, note: str) -> Layout:
    return replace(layout, notes=(*layout.notes, note))


def _as_su(data: _Bytes) -> Layout | None:
    cut = None
    # A count such as 257 reads the same in both orders. The wrong one gives a long interval.
    for each in sorted((replace(data, order=o) for o in "><"), key=lambda d: d.number(117, "H")):
        found = Layout(each.order, 0, IEEE, each.number(115, "H"), each.number(117, "H") / 1e6)
        count, rest = divmod(data.size, found.trace_bytes)
        repeated = _stated(each, found, found.trace_bytes) == found.samples
        if found.samples and count and not rest and (count == 1 or repeated):
            return replace(found, traces=count)
        cut = found if found.samples and repeated and 0 in data.raw(1, HEADER) else cut
    if cut is not None:
        raise data.truncated(cut)
    return None
