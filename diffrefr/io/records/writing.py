"""Writing new SEG-Y files."""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import segyio

from diffrefr.errors import InputError
from diffrefr.io.records.records import Records
from diffrefr.io.records.segy import SegyFile
from diffrefr.survey import Indices, Survey


def write_segy(
    path: Path,
    blocks: Iterable[tuple[np.ndarray, Mapping[int, np.ndarray]]],
    shape: tuple[int, int],
    interval: float,
    title: str,
) -> None:
    """Revision 1, in IEEE floats and metres. Each block has samples, and values by header byte."""
    microseconds = round(1e6 * interval)
    if (
        not 1 <= microseconds <= 32767
        or abs(1e6 * interval - microseconds) > 1e-3
        or shape[1] > 32767
    ):
        raise InputError(
            f"SEG-Y cannot hold {shape[1]} samples at {1e6 * interval:g} microseconds; both must "
            "be whole numbers up to 32767"
        )
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, shape[0], 1e3 * interval * np.arange(shape[1])
    shared = {29: 1, 89: 1, 115: shape[1], 117: microseconds}
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: title, 39: "SEG Y REV1", 40: "END"})
        file.bin.update({3217: microseconds, 3255: 1, 3501: 1})
        trace = 0
        for samples, fields in blocks:
            columns = [
                np.broadcast_to(np.round(v), len(samples)).astype(int).tolist()
                for v in fields.values()
            ]
            for row, *values in zip(np.asarray(samples, np.float32), *columns, strict=True):
                file.header[trace] = (
                    shared | {1: trace + 1} | dict(zip(fields, values, strict=True))
                )
                file.trace[trace] = row
                trace += 1


def geometry_fields(survey: Survey, rows: Indices) -> dict[int, np.ndarray]:
    """Where the stations of some traces are, to a centimetre, by header byte."""
    shots, phones = survey.sources, survey.receivers
    shot, phone = survey.source_index[rows], survey.receiver_index[rows]
    lengths = {41: phones.points.z[phone], 45: shots.elevation[shot], 49: shots.depth[shot]}
    lengths |= dict(zip((73, 77, 81, 85), (*shots.xy[shot].T, *phones.xy[phone].T), strict=True))
    fields = {17: shot + 1, 37: np.hypot(*(shots.xy[shot] - phones.xy[phone]).T)}
    fields |= {69: np.array(-100), 71: np.array(-100), 95: 1e3 * shots.uphole_time[shot]}
    return fields | {byte: 100 * values for byte, values in lengths.items()}


def write_changed(path: Path, records: Records, samples: np.ndarray) -> None:
    """Records with other samples. One SEG-Y file of floats is copied, with every header and with
    its dead and auxiliary traces as they are. Other records are written anew."""
    file = records.files[0]
    if len(records.files) == 1 and isinstance(file, SegyFile) and file.holds_floats and file.start:
        shutil.copyfile(file.path, path)
        with file.opened(path, "r+") as copy:
            for trace in np.flatnonzero(records.fields["live"]).tolist():
                copy.trace[trace] = np.array(samples[trace], copy.dtype)
    else:
        write_anew(path, records, samples)


def write_anew(path: Path, records: Records, samples: np.ndarray) -> None:
    """With the records' numbers, geometry and delay in the standard places."""
    fields, delay = records.fields, 1e3 * records.common_times()[:1]

    def blocks() -> Iterator[tuple[np.ndarray, dict[int, np.ndarray]]]:
        for rows in np.array_split(np.arange(records.traces), len(records)):
            kept = {9: fields["record"][rows], 13: fields["channel"][rows]}
            kept |= {29: np.where(fields["live"][rows], 1, 2), 109: delay}
            yield samples[rows], kept | geometry_fields(records.survey, rows)

    write_segy(path, blocks(), samples.shape, records.files[0].interval, "Processed shot records")
