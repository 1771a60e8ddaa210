"""Firing times: their table, and random ones for a simulated survey."""

from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.header import find_header
from diffrefr.io.output import csv_bytes
from diffrefr.io.reading import SECONDS_PER_UNIT
from diffrefr.io.records.records import Records
from diffrefr.io.text import read_text
from diffrefr.survey import Floats, Indices


def read_firing_times(path: Path, records: Records) -> Floats:
    """The firing time of each gather in s, from a table with a row for each record number."""
    file = read_text(path)
    header = find_header(file)
    if header is None or not header.roles >= {"record", "time"}:
        raise InputError(f"{path.name} needs the columns record and time_s (or time_ms, time_us)")
    cells = Cells(file, header, ("record", "time"), "firing times")
    if (unit := cells.unit("time")) is None:
        raise InputError(
            f"{path.name}: the column '{cells.title('time')}' has no unit; "
            "name it time_s or time_ms"
        )
    times = SECONDS_PER_UNIT[unit] * cells.numbers("time", np.nan, ("nan",))
    listed: dict[float, float] = {}
    for row, (number, time) in enumerate(zip(cells.numbers("record"), times, strict=True)):
        if number in listed:
            raise cells.error(row, f"record {number:.12g} is listed twice")
        listed[number] = time
    wanted = record_numbers(records).tolist()
    if absent := [number for number in wanted if np.isnan(listed.get(number, np.nan))]:
        more = f" and {len(absent) - 1} more" * (len(absent) > 1)
        raise InputError(f"{path.name} has no firing time for record {absent[0]}{more}")
    return np.array([listed[number] for number in wanted])


def firing_table(records: Records, fired: Floats) -> bytes:
    """The table that ``read_firing_times`` reads, to a tenth of a microsecond."""
    table = pd.DataFrame({"record": record_numbers(records), "time_ms": 1e3 * fired})
    return csv_bytes(table.drop_duplicates("record"))


def random_firing_times(
    records: Records, together: int, gaps: tuple[float, float] | None, seed: int
) -> Floats:
    """Groups of ``together`` shots from all along the survey, each fired in a random order with
    random ``gaps`` between two limits in s (Law, 2021). By default those are a twentieth and a
    fifth of a record's length. Groups do not overlap."""
    length = float(np.ptp(records.common_times()))
    gaps = gaps or (length / 20, length / 5)
    _, first, shot = np.unique(record_numbers(records), return_index=True, return_inverse=True)
    if together > len(first):
        raise InputError(f"--together is {together}, but {records.name} has {len(first)} shots")
    if gaps[0] >= length:
        raise InputError(
            f"shots {1e3 * gaps[0]:g} ms or more apart do not overlap in records of "
            f"{1e3 * length:g} ms; lower --gaps-ms"
        )
    rng, groups = np.random.default_rng(seed), -(-len(first) // together)
    within = rng.permuted(rng.uniform(*gaps, (groups, together)).cumsum(axis=1), axis=1)
    pause = np.ceil(within.max() + length) + 1
    return np.round((within + pause * np.arange(groups)[:, None]).T.ravel()[shot], 6)


def record_numbers(records: Records) -> Indices:
    """The record number of each gather."""
    return records.fields["record"][[records.rows(n)[0] for n in range(len(records))]].astype(int)
