"""The cells of a delimited table, found by the role of their column."""

import io
import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.header import Header
from diffrefr.io.rows import Labels
from diffrefr.io.text import Text
from diffrefr.survey import Floats, Indices

_LABELS = ("_id", "_point", "_line", "_index", "record", "channel", "kind", "valid")
_LONGEST_LABEL = 120
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_DEFUSED = ("'=", "'+", "'-", "'@")
_COMMA, _POINT = ",", "."
_SPACES = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}]"


class Cells:
    """Attributes:
    position: The column of each role that was asked for, and is there.
    lines: Where each row stands in the file.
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
        self.frame = self._parse(file)
        self.lines = self.frame.index.to_numpy() + header.line + 1
        if not len(self.frame):
            raise InputError(f"{self.name} has a header but no {things}")
        if (last := _word(self.frame[0].iloc[-1])).lower().rstrip(":") in _SUMMARIES:
            raise self.error(-1, f"'{last}' looks like a row of totals; remove it")
        self.decimal = self._decimal_mark()

    def __contains__(self, role: str) -> bool:
        return role in self.position

    def title(self, role: str) -> str:
        return self.header.titles[self.position[role]]

    def unit(self, role: str) -> str | None:
        return self.header.columns[self.position[role]].unit if role in self else None

    def labels(self, role: str) -> Labels | None:
        """Without the apostrophe that keeps a spreadsheet from running one as a formula."""
        if role not in self:
            return None
        column = self._written[self.position[role]]
        narrow = column.itemsize == 8  # and so hashed as one number
        codes, distinct = pd.factorize(
            column.view(np.uint64) if narrow else column.astype(object), size_hint=1024
        )
        words = map(_word, (distinct.view("S8") if narrow else distinct).tolist())
        plain = [word[1:] if word.startswith(_DEFUSED) else word for word in words]
        if all(re.fullmatch(r"-?\d+[.,]0+", word) for word in plain):  # whole numbers, as floats
            plain = [re.split("[.,]", word)[0] for word in plain]
        same, names = pd.factorize(np.array(plain, object))
        return Labels(names.astype(str), codes if len(names) == len(same) else same[codes])

    def numbers(self, role: str, blank: float | None = None, markers: Sequence[str] = ()) -> Floats:
        """Zeros if the column is absent, ``blank`` in its empty cells, and NaN for ``markers``."""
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
        words = _words(written.iloc[odd])
        values, empty = values.copy(), (words == "").to_numpy()
        values[odd] = np.where(empty & (blank is not None), blank or 0.0, np.nan)
        known = words.str.lower().isin(markers).to_numpy() | (empty & (blank is not None))
        if known.all():
            return values
        word = words.iloc[known.argmin()]
        found = f"'{word[:40]}', not a finite number" if word else "empty"
        if role == "time" and len(word) < 8:
            found += f"; if that marks a missing pick, pass --missing {word or 'blank'}"
        raise self.error(odd[known.argmin()], f"{self.title(role)} is {found}")

    def error(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.name} line {self.lines[row]}: {cause}")

    def _parse(self, file: Text) -> pd.DataFrame:
        """Labels are read as bytes of a fixed width, which is far faster than as strings."""
        width, line = len(self.header.titles), self.header.line
        labels = [i for role, i in self.position.items() if role.endswith(_LABELS)]
        *above, rows = file.head.text.split("\n", line)
        if any(title.count('"') % 2 for title in above):  # pandas would skip to its partner
            file = file.whole
        sample = [row.split(self.header.delimiter) for row in rows.split("\n")[:200]]
        longest = max((len(row[i]) for row in sample for i in labels if i < len(row)), default=0)
        for size in (min(8 * (longest // 8 + 1), _LONGEST_LABEL), _LONGEST_LABEL + 8):
            cells = self._read(file, dict.fromkeys(labels, f"S{size}"), rows)
            written = {i: np.ascontiguousarray(cells[i].to_numpy(), f"S{size}") for i in labels}
            if not any(
                column.view(np.uint8)[size - 1 :: size].any() for column in written.values()
            ):
                break
        else:
            raise InputError(f"{self.name} has an id longer than {_LONGEST_LABEL} bytes, the limit")
        if not isinstance(cells.index, pd.RangeIndex):  # pandas made an index of the extra cells
            raise self._too_wide(line + 1)
        remarks = self._remarks(cells)
        self._written = {
            i: np.delete(c, remarks) if len(remarks) else c for i, c in written.items()
        }
        cells = cells.drop(remarks) if len(remarks) else cells
        if (spilled := _words(cells[width].dropna()) != "").any():
            raise self._too_wide(spilled.idxmax() + line + 1)
        return cells

    def _read(self, file: Text, types: dict[int, str], sample: str) -> pd.DataFrame:
        """One column is spare, for a delimiter at the end of a line."""
        delimiter, skipped = self.header.delimiter, self.header.line
        source: Path | io.BytesIO | None = file.path
        if source is None:
            body = file.text.split("\n", skipped)[skipped:]
            source = io.BytesIO("".join(["\n" * skipped, *body]).encode(errors="replace"))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                return pd.read_csv(
                    source,
                    sep=r"\s+" if delimiter == " " else delimiter,
                    header=None,
                    skiprows=skipped,
                    names=range(len(self.header.titles) + 1),
                    dtype=types,
                    keep_default_na=False,
                    na_values=[""],
                    skipinitialspace=f"{delimiter} " in sample,  # it halves the speed
                    skip_blank_lines=False,
                    compression=None,
                )
        except pd.errors.ParserError as error:
            found = re.search(r"in line (\d+)", str(error))
            if found is None:
                raise InputError(f"{self.name}: a quotation mark is never closed") from None
            raise self._too_wide(int(found[1])) from None

    def _remarks(self, cells: pd.DataFrame) -> Indices:
        """Empty rows, comments, and the repeated headers of files that were joined."""
        measured = self.position.get("time", self.position.get("station_x", 0))
        column = cells[measured]
        if column.dtype.kind in "iuf":
            odd = np.flatnonzero(column.isna())
        else:
            odd = np.flatnonzero(~_words(column).str.contains(r"\d"))
        if not len(odd):
            return odd
        words = pd.DataFrame({i: _words(cells[i].iloc[odd]) for i in cells})
        remark = (words == "").all(axis=1) | words[0].str.startswith("#")
        return odd[remark | (words[measured] == self.header.titles[measured])]

    def _too_wide(self, line: int) -> InputError:
        advice = "; decimal commas need another separator" * (self.header.delimiter == _COMMA)
        return InputError(
            f"{self.name} line {line}: more values than the {len(self.header.titles)} columns "
            f"in the header{advice}"
        )

    def _decimal_mark(self) -> str | None:
        """That which the table's numbers show. None if all its marks could divide thousands."""
        columns = [self.frame[i] for r, i in self.position.items() if not r.endswith(_LABELS)]
        texts = [_words(c) for c in columns if c.dtype.kind not in "iuf"]
        words = pd.concat([pd.Series([], dtype=str), *texts]).drop_duplicates()
        if not words.str.contains(_COMMA).any():
            return _POINT
        doubtful = words.str.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}")
        words = words[~doubtful]
        if words.str.fullmatch(r"[^,]*,\d+([eE][-+]?\d+)?").any():
            return _COMMA
        fractions = any(c.dtype.kind == "f" and (c % 1 > 0).any() for c in columns)
        if words.str.contains(r",.*[.,]").any() or (fractions and self.header.delimiter == _COMMA):
            return _POINT
        return _COMMA if self.header.delimiter == ";" and not fractions else None

    def _converted(self, written: pd.Series, role: str) -> Floats:
        codes, distinct = pd.factorize(_words(written))
        words = pd.Series(distinct, dtype=str).str.replace("\N{MINUS SIGN}", "-")
        if self.decimal is None and (commas := words.str.contains(_COMMA).to_numpy()).any():
            raise self.error(
                commas[codes].argmax(),
                f"the comma in {self.title(role)} '{words[commas].iloc[0][:40]}' may mark decimals "
                "or thousands; save the table without thousands separators, with one decimal mark",
            )
        thousands = _POINT if self.decimal == _COMMA else _COMMA
        group = f"(?:{_SPACES}|[{thousands}])"
        grouped = words.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([.,]\d+)?")
        words = words.where(~grouped, words.str.replace(group, "", regex=True))
        if self.decimal == _COMMA:
            words = words.str.replace(_COMMA, _POINT)
        return pd.to_numeric(words, errors="coerce").to_numpy(np.float64)[codes]


def _word(cell: object) -> str:
    """A cell as text, without the spaces around it."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return str(cell).strip() if cell == cell else ""  # NaN differs from itself


def _words(column: pd.Series) -> pd.Series:
    return pd.Series(list(map(_word, column.to_numpy().tolist())), column.index, dtype=str)
