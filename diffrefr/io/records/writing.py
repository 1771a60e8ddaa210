"""Writing new SEG-Y files."""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import segyio

from diffrefr.io.records.records import Records
from diffrefr.io.records.segy import SegyFile
from diffrefr.io.records.segy_headers import Slot
from diffrefr.io.records.segy_layout import BYTE_ORDER, HEADER
from diffrefr.io.records.segy_samples import IEEE
from diffrefr.io.water import water_depths
from diffrefr.survey import Indices, Survey

_SHORT, _LONG = 2**15 - 1, 2**31 - 1  # the most that fields of two and of four bytes hold
_TWO_BYTES = {*range(29, 37, 2), 69, 71, *range(89, 181, 2), 215}
_AS_RECORDED, _STACKED = 1, 4  # sorting codes


def write_segy(
    path: Path,
    blocks: Iterable[tuple[np.ndarray, Mapping[int, np.ndarray]]],
    shape: tuple[int, int],
    interval: float,
    title: str,
    stacked: bool = False,
) -> None:
    """Write a SEG-Y file in IEEE floats and metres. Each block has samples, and header values keyed
    by byte number. An ensemble is the traces of one record number, or a single trace if they are
    ``stacked``."""
    microseconds, records = round(1e6 * interval, 9), Counter[int]()
    second = needs_revision_2(shape[1], interval)
    old = {115: _if_it_fits(shape[1]), 117: _if_it_fits(round(microseconds))}
    with path.open("wb") as file:
        file.write(_text(title, microseconds, second) + bytes(400))
        for samples, fields in blocks:
            numbers = records.total() + 1 + np.arange(len(samples))
            heads = np.zeros((len(samples), HEADER), np.uint8)
            given: dict[int, np.ndarray | int] = {1: numbers, 5: numbers, 29: 1, 89: 1, **old}
            for byte, values in {**given, **fields}.items():
                kind = ">u2" if byte in old else ">i2" if byte in _TWO_BYTES else ">i4"
                column = np.broadcast_to(values, len(heads))
                Slot(byte - 1, np.dtype(kind)).store(heads, column, f"value at trace byte {byte}")
            records.update(np.broadcast_to(fields.get(9, 0), len(heads)).tolist())
            file.write(np.hstack([heads, IEEE.encoded(samples, ">")]).data)
        size = 1 if stacked else max(records.values())
        binary: dict[tuple[int, str], float] = {
            **{(byte, "h"): min(size, _SHORT) for byte in (3213, 3227)},
            **{(3217, "H"): old[117], (3221, "H"): old[115], (3225, "h"): IEEE.code},
            **{(3229, "h"): _STACKED if stacked else _AS_RECORDED, (3255, "h"): 1},
            **{(3501, "B"): 1 + second, (3503, "h"): 1},
        }
        if second:
            binary |= {(3261, "i"): size, (3269, "i"): shape[1], (3273, "d"): microseconds}
            binary |= {(3293, "i"): size, (3297, "i"): BYTE_ORDER}
            binary |= {(3513, "Q"): shape[0], (3521, "Q"): 3600}
        for (byte, code), value in binary.items():
            file.seek(byte - 1)
            file.write(struct.pack(">" + code, value))


def needs_revision_2(samples: int, interval: float) -> bool:
    """Whether the file needs revision 2. Revision 1 holds only whole microseconds, and at most
    32,767 microseconds or samples."""
    microseconds = 1e6 * interval
    return abs(microseconds - round(microseconds)) > 1e-6 or max(samples, microseconds) > _SHORT


def _if_it_fits(value: int) -> int:
    return value if value < 2**16 else 0


def _text(title: str, microseconds: float, second: bool) -> bytes:
    lines = {1: title, 2: f"Sample interval {microseconds:.10g} microseconds; lengths in metres"}
    lines |= {39: "SEG-Y_REV2.0" if second else "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    return segyio.tools.create_text_header(lines).encode("cp037")


def scaled_lengths(
    lengths: Mapping[int, np.ndarray], scalar_byte: int, largest: float
) -> dict[int, np.ndarray]:
    """Lengths by header byte, with their scalar: in cm, or else the finest unit in which the
    ``largest`` of the whole file fits."""
    factor = next((f for f in (100, 10) if f * largest <= _LONG), 1)
    fields = {byte: factor * values for byte, values in lengths.items()}
    return fields | {scalar_byte: np.array(-factor if factor > 1 else 1)}


def geometry_fields(survey: Survey, rows: Indices) -> dict[int, np.ndarray]:
    """The source and receiver positions of some traces, keyed by header byte."""
    shots, phones = survey.sources, survey.receivers
    shot, phone = survey.source_index[rows], survey.receiver_index[rows]
    over_shots, over_phones = water_depths(survey, shots), water_depths(survey, phones)
    levels = {41: phones.points.z[phone], 61: over_shots[shot], 65: over_phones[phone]}
    levels |= {45: (shots.elevation + over_shots)[shot], 49: (shots.depth + over_shots)[shot]}
    places = dict(zip((73, 77, 81, 85), (*shots.xy[shot].T, *phones.xy[phone].T), strict=True))
    fields = {17: shot + 1, 37: np.hypot(*(shots.xy[shot] - phones.xy[phone]).T)}
    ground = survey.ground
    fields |= scaled_lengths(levels, 69, np.abs(ground.z).max())
    fields |= scaled_lengths(places, 71, np.abs(ground.xy).max())
    return fields | {95: 1e3 * shots.uphole_time[shot]}


def write_changed(path: Path, records: Records, samples: np.ndarray) -> None:
    """Write records with new samples. A single SEG-Y file of floats is copied, keeping every header
    and its dead and auxiliary traces. Other records get new headers."""
    file, *others = records.files
    if others or not isinstance(file, SegyFile) or file.layout.format.kind != "f" or not file.start:
        return write_anew(path, records, samples)

    def blocks() -> Iterator[np.ndarray]:
        for part, block in file.blocks(range(file.traces)):
            live = np.flatnonzero(records.fields["live"][part])
            file.set_samples(block, live, samples[part][live])
            yield block

    return file.copy_into(path, blocks())


def write_anew(path: Path, records: Records, samples: np.ndarray) -> None:
    """Write a new file, with the record numbers, geometry, delay and applied static in their
    standard header fields."""
    fields, survey = records.fields, records.survey
    delay = np.full(records.traces, records.common_times()[0])
    uphole, applied = survey.sources.uphole_time[survey.source_index], fields["applied"]
    times = _scaled_times({95: uphole, 103: applied * fields["live"], 109: delay})

    def blocks() -> Iterator[tuple[np.ndarray, dict[int, np.ndarray]]]:
        for rows in np.array_split(np.arange(records.traces), len(records)):
            kept = {9: fields["record"][rows], 13: fields["channel"][rows]}
            kept |= {29: np.where(fields["live"][rows], 1, 2)}
            kept |= {byte: values[rows] for byte, values in times.items()}
            yield samples[rows], geometry_fields(survey, rows) | kept

    write_segy(path, blocks(), samples.shape, records.files[0].interval, "Processed shot records")


def _scaled_times(seconds: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
    """Header times with their time scalar. Not every program reads the scalar, so the coarsest unit
    that holds the times exactly is used, or else the finest that does not overflow."""
    every = 1e3 * np.array(list(seconds.values()))
    fitting = [f for f in (1, 10, 100) if f * np.abs(every).max() <= _SHORT] or [1]
    exact = (f for f in fitting if np.allclose(f * every, np.round(f * every), rtol=0))
    factor = next(exact, fitting[-1])
    fields = {byte: 1e3 * factor * values for byte, values in seconds.items()}
    return fields | {215: np.full(every.shape[1], -factor if factor > 1 else 1)}
