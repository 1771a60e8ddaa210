"""Writing statics into the point records of SPS files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, needs_values
from diffrefr.io.output import check_writable, write_files
from diffrefr.io.reading import File
from diffrefr.io.sps import POINT_FIELDS, Point, canonical_id, is_sps, read_sps
from diffrefr.io.text import as_text, decoded, read_bytes

_SAME_PLACE = 0.5  # m
_REMARK = "H26 diffrefr statics: "
_KINDS = {"S": "source", "R": "receiver"}


class Written(NamedTuple):
    """How many point records of a file got a static, and the ids of those that kept theirs."""

    name: str
    changed: int
    unchanged: list[str]


@needs_values
def write_sps_statics(
    statics: pd.DataFrame,
    files: Sequence[File],
    out: File,
    *,
    column: str = "total_ms",
    datum: float | None = None,
    flip_sign: bool = False,
) -> list[Written]:
    """Copy SPS files, with station statics written into their point records.

    Each point record gets the static of the source or receiver within 0.5 m of it, in whole
    milliseconds. If several stations are that close, the one with the record's id is used. A record
    with no such station keeps its static. One ``H26`` comment is added to state the sign
    convention, and every other byte is kept.

    Parameters
    ----------
    statics : pandas.DataFrame
        A table with ``kind``, ``id``, ``x``, ``y`` and the statics, as from `station_statics`.
    files : sequence of paths
        The SPS files, of revision 0 or 2.1. A relation (X) file is copied unchanged.
    out : str or path-like
        The folder for the copies, which keep their file names.
    column : str, optional
        The column of `statics` to write, in ms. Default: ``"total_ms"``.
    datum : float, optional
        An elevation to write into the datum field, in m. Default: the field is left unchanged.
    flip_sign : bool, optional
        Reverse the sign, for programs that subtract statics from trace times. Default: False, so
        that statics are to be added.

    Returns
    -------
    list
        A summary of each file, for display: how many point records got a static, and which did not.

    Raises
    ------
    InputError
        If a value overflows its field, a point file matches no station, or a copy would replace its
        original. Nothing is written then.

    See Also
    --------
    apply_statics : Write statics into a SEG-Y file.

    Examples
    --------
    >>> import diffrefr as dr
    >>> import pandas as pd
    >>> from pathlib import Path
    >>> record = f"R{1:10.2f}{101:10.2f}  1{'':22}{500:9.1f}{800:10.1f}{50:6.1f}"
    >>> _ = Path("line.rps").write_text(record)
    >>> statics = pd.DataFrame(
    ...     {"kind": ["receiver"], "id": "1_101", "x": 500.0, "y": 800.0, "total_ms": -12.3}
    ... )
    >>> _ = dr.write_sps_statics(statics, ["line.rps"], "sps")
    >>> comment, record = Path("sps/line.rps").read_text().splitlines()
    >>> comment.strip(), record[26:30]
    ('H26 diffrefr statics: add to trace times', ' -12')
    """
    paths = [Path(file) for file in files]
    if absent := {"kind", "id", "x", "y", column} - set(statics.columns):
        raise InputError(f"the statics have no column {sorted(absent)[0]}")
    if len({path.name for path in paths}) < len(paths):
        raise InputError("two of the SPS files have the same name, and would be written as one")
    check_writable(Path(out), [path.name for path in paths], paths)
    table = statics.assign(value=statics[column] * (-1 if flip_sign else 1))
    remark = _REMARK + ("subtract from" if flip_sign else "add to") + " trace times"
    copies = {path.name: _with_statics(path, table, datum, remark) for path in paths}
    write_files(Path(out), {name: content for name, (content, _) in copies.items()})
    return [written for _, written in copies.values()]


def _with_statics(
    path: Path, statics: pd.DataFrame, datum: float | None, remark: str
) -> tuple[bytes, Written]:
    data = read_bytes(path)
    file = as_text(data, path.name)
    if not is_sps(file):
        raise InputError(f"{path.name} is not an SPS file")
    sps = read_sps(file)
    if not sps.points:  # relations, which complete the set
        return data, Written(path.name, 0, [])
    text, encoding = decoded(data, path.name)
    if encoding == "cp1252":  # Latin-1 gives back every byte, whatever the code page
        text, encoding = data.decode("latin-1"), "latin-1"
    mark = "\ufeff" * text.startswith("\ufeff")
    lines = re.findall(r"([^\r\n]*)(\r\r\n|\r\n|\r|\n|\Z)", text.removeprefix(mark))
    found = _statics_of(sps.points, statics)
    if not found:
        raise InputError(
            f"no point of {path.name} lies within {_SAME_PLACE:g} m of a station that has a static"
        )
    for point, static in found.items():
        line, ending = lines[point.row - 1]
        values = {"static": static} | ({} if datum is None else {"datum": datum / sps.metres})
        for name, value in values.items():
            first, last = POINT_FIELDS[sps.revision][name]
            digits = f"{np.round(value) + 0.0:{last - first + 1}.0f}"
            if len(digits) > last - first + 1 or not np.isfinite(value):
                raise InputError(
                    f"{path.name} line {point.row}: the {name} of {_KINDS[point.kind]} {point.id}, "
                    f"{value:.6g}, overflows its field of {last - first + 1} columns; nothing was "
                    "written"
                )
            line = line[: first - 1] + digits + line[last:]
        lines[point.row - 1] = line, ending
    lines = [line for line in lines if not line[0].startswith(_REMARK)]
    start = next(n for n, (line, _) in enumerate(lines) if line[:1] in ("S", "R", "X"))
    lines.insert(start, (remark.ljust(80), lines[0][1] or "\n"))
    content = (mark + "".join(line + ending for line, ending in lines)).encode(encoding)
    return content, Written(path.name, len(found), [p.id for p in sps.points if p not in found])


def _statics_of(points: list[Point], statics: pd.DataFrame) -> dict[Point, float]:
    from scipy.spatial import KDTree

    found = {}
    for letter, kind in _KINDS.items():
        mine, stations = [p for p in points if p.kind == letter], statics[statics.kind == kind]
        if not mine or not len(stations):
            continue
        ids, values = [canonical_id(str(name)) for name in stations.id], stations.value.to_numpy()
        xy = stations[["x", "y"]].to_numpy(float)
        near = KDTree(xy).query_ball_point([(p.x, p.y) for p in mine], _SAME_PLACE)
        for point, rows in zip(mine, near, strict=True):
            rows = [row for row in rows if ids[row] == point.id] or rows
            if rows:
                distances = np.hypot(*(xy[rows] - (point.x, point.y)).T)
                found[point] = float(values[rows[distances.argmin()]])
    return found
