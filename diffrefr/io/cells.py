"""The cells of a delimited table, found by the role of their column."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.header import Header
from diffrefr.io.parsing import parse, word, words
from diffrefr.io.rows import Labels
from diffrefr.io.text import Text
from diffrefr.survey import Floats

_LABELS = ("_id", "_point", "_line", "_index", "record", "channel", "kind", "valid")
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_DEFUSED = ("'=", "'+", "'-", "'@", "'#")
_YES, _NO = ("1", "1.0", "true", "yes", "y", ""), ("0", "0.0", "false", "no", "n")
_COMMA, _POINT = ",", "."
_SPACES = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}]"


class Cells:
    """The parsed rows of a table, with access to each column by its role.

    Attributes:
        position: The column of each requested role that the table has.
        lines: The line number of each row in the file.
    """

    def __init__(self, file: Text, header: Header, roles: Collection[str], things: str) -> None:
        self.name, self.header = file.name, header
        self.position: dict[str, int] = {}
        wanted = {i: column for i, column in header.columns.items() if column.role in roles}
        for index, column in sorted(wanted.items(), key=lambda item: item[1].rank):
            first = self.position.setdefault(column.role, index)
            rival = header.columns[first]
            if first != index and (rival.rank, rival.unit) == (column.rank, column.unit):
                raise InputError(
                    f"{self.name}: columns '{header.titles[first]}' and '{header.titles[index]}' "
                    f"both give {column.role}; choose with --columns {column.role}={first + 1}"
                )
        labels = [i for role, i in self.position.items() if role.endswith(_LABELS)]
        measured = self.position.get("time", self.position.get("station_x", 0))
        self.frame, self._written = parse(file, header, measured, labels)
        self.lines = (self.frame.index + (header.line + 1)).to_numpy()
        if not len(self.frame):
            raise InputError(f"{self.name} has a header but no {things}")
        if (last := word(self.frame[0].iloc[-1])).lower().rstrip(":") in _SUMMARIES:
            raise self.error(-1, f"'{last}' looks like a row of totals; remove it")
        self.decimal = self._decimal_mark()
        pointed = [i for i in self.position.values() if self.frame[i].dtype.kind == "f"]
        if self.decimal == _COMMA and pointed:  # those points may divide thousands
            self.frame = parse(file, header, measured, labels, pointed).frame

    def __contains__(self, role: str) -> bool:
        return role in self.position

    @property
    def unused(self) -> list[str]:
        """The titles of the other columns."""
        used = self.position.values()
        return [title for i, title in enumerate(self.header.titles) if title and i not in used]

    def title(self, role: str) -> str:
        return self.header.titles[self.position[role]]

    def unit(self, role: str) -> str | None:
        return self.header.columns[self.position[role]].unit if role in self else None

    def labels(self, role: str) -> Labels | None:
        """A column as text, without the apostrophe that stops a spreadsheet running a formula."""
        if role not in self:
            return None
        column = self._written[self.position[role]]
        narrow = column.itemsize == 8  # and so hashed as one number
        codes, distinct = pd.factorize(
            column.view(np.uint64) if narrow else column.astype(object), size_hint=1024
        )
        if narrow and np.strings.isdigit(distinct := distinct.view("S8")).all():
            return Labels(distinct.astype(f"U{np.strings.str_len(distinct).max()}"), codes)
        texts = map(word, distinct.tolist())
        plain = [text[1:] if text.startswith(_DEFUSED) else text for text in texts]
        if all(re.fullmatch(r"-?\d+[.,]0+", text) for text in plain):  # whole numbers, as floats
            plain = [re.split("[.,]", text)[0] for text in plain]
        same, names = pd.factorize(np.array(plain, object))
        return Labels(names.astype(str), codes if len(names) == len(same) else same[codes])

    def flags(self, role: str) -> np.ndarray | None:
        """A column of yes and no, in which an empty cell is yes."""
        if (labels := self.labels(role)) is None:
            return None
        names = np.char.lower(labels.names)
        if (odd := ~np.isin(names, _YES + _NO)[labels.codes]).any():
            raise self.error(
                odd.argmax(), f"{role} must be 1 or 0, not '{names[labels.codes][odd][0][:40]}'"
            )
        return np.isin(names, _YES)[labels.codes]

    def numbers(self, role: str, blank: float | None = None, markers: Sequence[str] = ()) -> Floats:
        """A column as numbers: zeros if it is absent, ``blank`` in its empty cells, and NaN for the
        ``markers`` of a missing value."""
        if role not in self:
            return np.broadcast_to(0.0, len(self.frame))
        written = self.frame[self.position[role]]
        if written.dtype.kind in "iuf":
            values = written.to_numpy(np.float64)
        else:
            values = self._converted(written, role)
        if np.isfinite(values).all():
            return values
        odd = np.flatnonzero(~np.isfinite(values))
        texts = words(written.iloc[odd])
        values, empty = values.copy(), (texts == "").to_numpy()
        values[odd] = np.where(empty & (blank is not None), blank or 0.0, np.nan)
        known = texts.str.lower().isin(markers).to_numpy() | (empty & (blank is not None))
        if known.all():
            return values
        text = texts.iloc[known.argmin()]
        found = f"'{text[:40]}', not a finite number" if text else "empty"
        if role == "time" and len(text) < 8:
            found += f"; if that marks a missing pick, pass --missing {text or 'blank'}"
        raise self.error(odd[known.argmin()], f"{self.title(role)} is {found}")

    def error(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.name} line {self.lines[row]}: {cause}")

    def _decimal_mark(self) -> str | None:
        """The table's decimal mark, or None if every mark could be a thousands separator."""
        columns = [self.frame[i] for r, i in self.position.items() if not r.endswith(_LABELS)]
        texts = [words(c) for c in columns if c.dtype.kind not in "iuf"]
        cells = pd.concat([pd.Series([], dtype=str), *texts]).drop_duplicates()
        if not cells.str.contains(_COMMA).any():
            return _POINT
        doubtful = cells.str.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}")
        cells = cells[~doubtful]
        if cells.str.fullmatch(r"[^,]*,\d+([eE][-+]?\d+)?").any():
            return _COMMA
        fractions = any(c.dtype.kind == "f" and (c % 1 > 0).any() for c in columns)
        if cells.str.contains(r",.*[.,]").any() or (fractions and self.header.delimiter == _COMMA):
            return _POINT
        return _COMMA if self.header.delimiter == ";" and not fractions else None

    def _converted(self, written: pd.Series, role: str) -> Floats:
        codes, distinct = pd.factorize(words(written))
        cells = pd.Series(distinct, dtype=str).str.replace("\N{MINUS SIGN}", "-")
        if self.decimal is None and (commas := cells.str.contains(_COMMA).to_numpy()).any():
            raise self.error(
                commas[codes].argmax(),
                f"the comma in {self.title(role)} '{cells[commas].iloc[0][:40]}' may mark decimals "
                "or thousands; save the table without thousands separators, with one decimal mark",
            )
        thousands = _POINT if self.decimal == _COMMA else _COMMA
        group = f"(?:{_SPACES}|[{thousands}])"
        grouped = cells.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([.,]\d+)?")
        if thousands == _POINT and (cells.str.contains(_POINT, regex=False) & ~grouped).any():
            grouped &= cells.str.contains(_COMMA)  # this column has decimal points
        cells = cells.where(~grouped, cells.str.replace(group, "", regex=True))
        if self.decimal == _COMMA:
            cells = cells.str.replace(_COMMA, _POINT)
        return pd.to_numeric(cells, errors="coerce").to_numpy(np.float64)[codes]
