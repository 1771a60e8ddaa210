"""Pick tables: delimited text with a header, and one row a pick."""

import csv
import io
import re
import warnings
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffrefr.errors import InputError
from diffrefr.io.rows import SECONDS_PER_UNIT, Rows
from diffrefr.survey import Floats

_ENDS = {
    "source": ("source", "shot", "src", "sou", "s"),
    "receiver": ("receiver", "geophone", "rec", "rcv", "r", "g"),
}
_STATION_COLUMNS = {
    "id": ("id", "station", "number", "no", ""),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "elevation": ("elevation", "elev", "z"),
    "depth": ("depth",),
}
_TIME_COLUMNS = {
    "time": ("time", "t", "traveltime", "tt", "pick", "picktime", "firstbreak", "fb", "fbtime"),
    "error": ("error", "err", "uncertainty", "sigma", "pickerror"),
    "uphole": ("uphole", "upholetime"),
}
_REQUIRED = ("source_x", "receiver_x", "time")
_UNITS = {"ms": "ms", "msec": "ms", "s": "s", "sec": "s"}
_HEADER_WITHIN = 50  # lines


class _Column(NamedTuple):
    role: str
    unit: str | None
    rank: int  # of two columns for one role, the lower rank is the more explicit name


def _known_names() -> dict[str, _Column]:
    """Every accepted column name, in lower case and without punctuation."""
    names = {}
    for end, prefixes in _ENDS.items():
        for quantity, words in _STATION_COLUMNS.items():
            for prefix in prefixes:
                for word in words:
                    column = _Column(f"{end}_{quantity}", None, 0 if word else 1)
                    names[prefix + word] = column
                    if quantity != "id":
                        names[prefix + word + "m"] = column
    for role, words in _TIME_COLUMNS.items():
        for word in words:
            names[word] = _Column(role, None, 2 if word == "pick" else 1)
            names.update({word + tag: _Column(role, unit, 0) for tag, unit in _UNITS.items()})
    return names


_NAMES = _known_names()


class _Header(NamedTuple):
    line: int
    delimiter: str
    titles: list[str]
    columns: dict[int, _Column]


def read_table(text: str, name: str) -> Rows:
    """Parse the text of the file ``name``."""
    header = _find_header(text, name)
    table = _Table(text, name, header)
    notes = []
    for quantity, meaning in (("y", "a line along x"), ("elevation", "flat, at elevation 0")):
        absent = [f"{end}_{quantity}" for end in _ENDS if f"{end}_{quantity}" not in table.position]
        if len(absent) == 1:
            raise InputError(f"{name}: missing column {absent[0]}")
        if absent:
            notes.append(f"There are no {quantity} columns, so the survey was read as {meaning}.")
    if unused := [t for i, t in enumerate(header.titles) if t and i not in table.position.values()]:
        notes.append(f"Columns that were not used: {', '.join(unused)}.")
    if table.numbers("receiver_depth", blank=0.0).any():
        raise InputError(f"{name}: buried receivers are not supported; remove their depth column")

    upholes = table.numbers("uphole", blank=0.0)
    if upholes.any() and table.unit("uphole") is None:
        raise InputError(f"{name}: the uphole column has no unit; name it uphole_ms or uphole_s")
    sources, receivers = (
        np.column_stack([table.numbers(f"{end}_{q}") for q in ("x", "y", "elevation")])
        for end in _ENDS
    )
    return Rows(
        lines=table.lines,
        sources=sources,
        receivers=receivers,
        times=table.numbers("time"),
        time_unit=table.unit("time"),
        source_depths=table.numbers("source_depth", blank=0.0),
        uphole_times=upholes * SECONDS_PER_UNIT[table.unit("uphole") or "s"],
        errors=table.numbers("error", blank=0.0) if "error" in table.position else None,
        error_unit=table.unit("error"),
        source_ids=table.labels("source_id"),
        receiver_ids=table.labels("receiver_id"),
        notes=notes,
    )


def _find_header(text: str, name: str) -> _Header:
    """The line and delimiter that give the most known column names."""
    candidates = []
    for number, line in enumerate(islice(io.StringIO(text[:100_000]), _HEADER_WITHIN), 1):
        line = line.rstrip("\n").lstrip("# ")
        for delimiter in ",;\t| ":
            cells = (
                line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
            )
            keys = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
            columns = {i: _NAMES[key] for i, key in enumerate(keys) if key in _NAMES}
            candidates.append(_Header(number, delimiter, [c.strip() for c in cells], columns))
    header = max(candidates, key=lambda c: len({column.role for column in c.columns.values()}))
    roles = {column.role for column in header.columns.values()}
    if len(roles) < 2:
        raise InputError(
            f"{name} is neither a unified-format (.sgt) file nor a table with a header that "
            "names columns such as source_x, receiver_x and time_ms"
        )
    if missing := [role.replace("time", "time_ms") for role in _REQUIRED if role not in roles]:
        raise InputError(
            f"{name}: missing column {' and '.join(missing)}; "
            f"line {header.line} has {', '.join(header.titles)[:200]}"
        )
    return header


class _Table:
    """The cells below a header, found by the role of their column."""

    def __init__(self, text: str, name: str, header: _Header) -> None:
        self.name, self.header = name, header
        self.position: dict[str, int] = {}
        for index, column in sorted(header.columns.items(), key=lambda item: item[1].rank):
            first = self.position.setdefault(column.role, index)
            rival = header.columns[first]
            if first != index and (rival.rank, rival.unit) == (column.rank, column.unit):
                raise InputError(
                    f"{name}: columns '{header.titles[first]}' and '{header.titles[index]}' both "
                    f"give {column.role}; remove or rename one"
                )
        self.cells = self._parse(text)
        self.lines = self.cells.index.to_numpy() + header.line + 1
        if not len(self.cells):
            raise InputError(f"{name} has a header but no picks")

    def _parse(self, text: str) -> pd.DataFrame:
        width = len(self.header.titles)
        body = text.split("\n", self.header.line)[self.header.line :]
        # A line of nothing but delimiters goes first: it fixes the width, with one spare column.
        delimiter = self.header.delimiter
        ruler = delimiter.join("0" * (width + 1)) + "\n"
        ids = [i for role, i in self.position.items() if role.endswith("_id")]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                cells = pd.read_csv(
                    io.BytesIO(ruler.encode() + "".join(body).encode()),
                    sep=r"\s+" if delimiter == " " else delimiter,
                    header=0,
                    names=range(width + 1),
                    dtype=dict.fromkeys(ids, str),
                    keep_default_na=False,
                    na_values=[""],
                    skipinitialspace=True,
                    skip_blank_lines=False,
                )
        except pd.errors.ParserError as error:
            found = re.search(r"in line (\d+)", str(error))
            if found is None:
                raise InputError(f"{self.name}: a quotation mark is never closed") from None
            raise self._too_wide(int(found[1]) + self.header.line - 1) from None
        if not isinstance(cells.index, pd.RangeIndex):  # pandas made an index of the extra cells
            raise self._too_wide(self.header.line + 1)
        opening = cells[0]
        if not pd.api.types.is_numeric_dtype(opening):
            remark = opening.astype(str).str.fullmatch(r"#.*|\s*", na=False)
            cells = cells[~(remark & cells[self.position["time"]].isna())]
        cells = cells.dropna(how="all")
        if (spilled := cells[width].notna()).any():
            raise self._too_wide(cells.index[spilled][0] + self.header.line + 1)
        return cells

    def _too_wide(self, line: int) -> InputError:
        return InputError(
            f"{self.name} line {line}: more values than the {len(self.header.titles)} columns "
            "in the header"
        )

    def unit(self, role: str) -> str | None:
        return self.header.columns[self.position[role]].unit if role in self.position else None

    def labels(self, role: str) -> NDArray[np.str_] | None:
        if role not in self.position:
            return None
        return self.cells[self.position[role]].fillna("").str.strip().to_numpy(str)

    def numbers(self, role: str, blank: float = np.nan) -> Floats:
        """The column's values: zeros if it is absent, and ``blank`` in its empty cells."""
        if role not in self.position:
            return np.zeros(len(self.cells))
        written = cells = self.cells[self.position[role]]
        if cells.dtype.kind not in "iuf":
            cells = cells.astype(str).str.strip().str.replace("\N{MINUS SIGN}", "-")
            if self.header.delimiter != "," and not cells.str.contains(".", regex=False).any():
                cells = cells.str.replace(",", ".")
            cells = pd.to_numeric(cells, errors="coerce")
        values = np.where(written.isna(), blank, cells.to_numpy(np.float64))
        if (bad := ~np.isfinite(values)).any():
            row = int(bad.argmax())
            cell = written.iloc[row]
            found = "empty" if pd.isna(cell) else f"'{str(cell)[:40]}', not a finite number"
            title = self.header.titles[self.position[role]]
            raise InputError(f"{self.name} line {self.lines[row]}: {title} is {found}")
        return values
