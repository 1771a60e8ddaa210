"""Finding the header of a delimited table, and what each of its columns holds."""

import csv
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from diffrefr.errors import InputError
from diffrefr.io.columns import UNITS, Column, column_named, plain, unit_in
from diffrefr.io.text import Text

_WITHIN = 100  # lines
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)


class Header(NamedTuple):
    """A table's header. ``line`` is the number of the last line before the data, and ``columns`` is
    keyed by position among the titles."""

    line: int
    delimiter: str
    titles: list[str]
    columns: dict[int, Column]

    @property
    def roles(self) -> set[str]:
        return {column.role for column in self.columns.values()}


def find_header(file: Text, mapping: Mapping[str, str | int] | None = None) -> Header | None:
    """The line and delimiter that give the most known columns, if that is two or more.

    ``mapping`` gives known names to titles, or to columns counted from 1.
    """
    named, numbered = {}, {}
    for name, title in (mapping or {}).items():
        if (column := column_named(name)) is None:
            raise InputError(
                f"--columns: '{name}' is no known column, such as source_x, time_ms or channel"
            )
        if str(title).isdecimal():
            numbered[int(title) - 1] = column._replace(rank=-1)
        else:
            named[str(title)] = column._replace(rank=-1)

    def header(line: int, delimiter: str, titles: list[str]) -> Header:
        given = {plain(title) or title: column for title, column in named.items()}
        found = [given.get(plain(title) or title) or column_named(title) for title in titles]
        return Header(line, delimiter, titles, {i: c for i, c in enumerate(found) if c})

    splits = list(_splits(file))
    candidates = [header(*split) for split in splits]
    best = max(candidates, key=lambda c: len(c.roles), default=None)
    if best is None or len(best.roles) < 2:
        best = _above_numbers(splits) if numbered else None
    if best is None:
        if mapping:
            raise InputError(f"{file.name} has no header with the titles that --columns names")
        return None
    have = {plain(title) or title for title in best.titles}
    absent = [f"'{title}'" for title in named if (plain(title) or title) not in have]
    absent += [str(index + 1) for index in numbered if not 0 <= index < len(best.titles)]
    if absent:
        raise InputError(
            f"{file.name} has no column {absent[0]}, which --columns names; "
            f"it has {', '.join(best.titles)[:200]}"
        )
    return _with_units(file.name, best._replace(columns=best.columns | numbered), splits)


def titles_above(file: Text, line: int, width: int) -> list[str]:
    """The nearest row of ``width`` titles above a line, or empty titles if there is none."""
    found = [cells for number, _, cells in _splits(file) if number < line and len(cells) == width]
    return found[-1] if found else [""] * width


def _with_units(name: str, header: Header, splits: list[tuple[int, str, list[str]]]) -> Header:
    """Add the units that end the titles, or that are given in a row beneath them."""
    below = (header.line + 1, header.delimiter)
    cells = next((cells for *where, cells in splits if tuple(where) == below), [])
    known, worded = sum(plain(c) in UNITS for c in cells), sum(bool(plain(c)) for c in cells)
    if any(re.search(r"\d", c) for c in cells) or not known or worded > len(header.titles):
        cells = []
    columns = {}
    for i, column in header.columns.items():
        stated = "".join(cells[i : i + 1])
        unit = unit_in(stated, column.role)
        measured = column.role.endswith(("_x", "_y", "_elevation", "_depth", "time"))
        if measured and plain(stated) and unit is None and plain(stated) not in UNITS:
            raise InputError(
                f"{name} line {header.line + 1}: the unit '{stated[:40]}' is not known; use one "
                "such as m, ft, s or ms"
            )
        titled = unit_in(header.titles[i], column.role) if column.rank < 0 else None
        columns[i] = column._replace(unit=column.unit or unit or titled)
    return header._replace(line=header.line + bool(cells), columns=columns)


def _splits(file: Text) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(file.head.text.split("\n", _WITHIN)[:_WITHIN], 1):
        line = line.lstrip("#% ")
        for delimiter in _DELIMITERS:
            # A unit in brackets belongs to the word before it.
            text = re.sub(r"\s+(?=[(\[])", "", line).strip() if delimiter == " " else line
            text = re.sub(r"\s", " ", text) if delimiter == " " else text
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            if len(cells) > 1:
                yield number, delimiter, [cell.strip() for cell in cells]


def _above_numbers(splits: list[tuple[int, str, list[str]]]) -> Header | None:
    """An untitled header above the first row that is mostly numbers."""

    def numbers(cells: list[str]) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)

    rows = [s for s in splits if 2 * numbers(s[2]) > sum(map(bool, s[2])) and numbers(s[2]) > 1]
    if not rows:
        return None
    first = [row for row in rows if row[0] == rows[0][0]]
    # A comma divides only if nothing else does: it may mark decimals.
    line, delimiter, cells = min(
        first, key=lambda s: (numbers(s[2]) < sum(map(bool, s[2])), ";\t| ,".index(s[1]))
    )
    return Header(line - 1, delimiter, [f"column {n + 1}" for n in range(len(cells))], {})
