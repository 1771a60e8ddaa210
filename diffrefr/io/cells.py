"""The cells of a delimited table, found by the role of their column."""

import io
import re
import warnings
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.header import Header
from diffrefr.io.rows import Labels
from diffrefr.io.text import Text
from diffrefr.survey import Floats

_LABELS = ("_id", "_point", "_line", "_index", "record", "channel", "kind", "valid")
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
        self.frame = self._parse(file.text)
        self.lines = self.frame.index.to_numpy() + header.line + 1
        if not len(self.frame):
            raise InputError(f"{self.name} has a header but no {things}")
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
        codes, distinct = pd.factorize(self.frame[self.position[role]].to_numpy())
        written = pd.Series([*distinct, *[""] * int(codes.min() < 0)], dtype=str).str.strip()
        same, names = pd.factorize(written.str.replace(r"^'(?=[=+\-@])", "", regex=True))
        return Labels(names.to_numpy(str), same[codes])

    def numbers(self, role: str, blank: float | None = None, markers: Sequence[str] = ()) -> Floats:
        """Zeros if the column is absent, ``blank`` in its empty cells, and NaN for ``markers``."""
        if role not in self:
            return np.zeros(len(self.frame))
        written = self.frame[self.position[role]]
        if written.dtype.kind in "iuf":
            values = written.to_numpy(np.float64)
        else:
            values = self._converted(written, role)
        if np.isfinite(values).all():
            return values
        odd = np.flatnonzero(~np.isfinite(values))
        words = written.iloc[odd].astype(object).fillna("").astype(str).str.strip()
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

    def _parse(self, text: str) -> pd.DataFrame:
        width, delimiter = len(self.header.titles), self.header.delimiter
        start = 0
        for _ in range(self.header.line):
            start = text.find("\n", start) + 1 or len(text)
        # A line of nothing but delimiters goes first: it fixes the width, with one spare column.
        ruler = delimiter.join("0" * (width + 1)) + "\n"
        labels = [i for role, i in self.position.items() if role.endswith(_LABELS)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                cells = pd.read_csv(
                    io.BytesIO(ruler.encode() + text[start:].encode(errors="replace")),
                    sep=r"\s+" if delimiter == " " else delimiter,
                    header=0,
                    names=range(width + 1),
                    dtype=dict.fromkeys(labels, object),
                    keep_default_na=False,
                    na_values=[""],
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    low_memory=False,
                )
        except pd.errors.ParserError as error:
            found = re.search(r"in line (\d+)", str(error))
            if found is None:
                raise InputError(f"{self.name}: a quotation mark is never closed") from None
            raise self._too_wide(int(found[1]) + self.header.line - 1) from None
        if not isinstance(cells.index, pd.RangeIndex):  # pandas made an index of the extra cells
            raise self._too_wide(self.header.line + 1)
        cells = self._without_remarks(cells)
        if (spilled := cells[width].notna()).any():
            raise self._too_wide(cells.index[spilled][0] + self.header.line + 1)
        return cells

    def _without_remarks(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Less its empty rows, comments, and the repeated headers of files that were joined."""
        measured = self.position.get("time", max(self.position.values(), default=0))
        column = cells[measured]
        if column.dtype.kind in "iuf":
            odd = cells[column.isna()]
        else:
            odd = cells[~column.astype(str).str.contains(r"\d", na=False)]
        if not len(odd):
            return cells
        words = odd.astype(object).fillna("").astype(str).apply(lambda c: c.str.strip())
        remark = (words == "").all(axis=1) | words[0].str.startswith("#")
        remark |= words[measured] == self.header.titles[measured]
        return cells.drop(odd.index[remark])

    def _too_wide(self, line: int) -> InputError:
        advice = "; decimal commas need another separator" * (self.header.delimiter == _COMMA)
        return InputError(
            f"{self.name} line {line}: more values than the {len(self.header.titles)} columns "
            f"in the header{advice}"
        )

    def _decimal_mark(self) -> str | None:
        """That which the table's numbers show. None if all its marks could divide thousands."""
        columns = [self.frame[i] for r, i in self.position.items() if not r.endswith(_LABELS)]
        texts = [c.dropna().astype(str).str.strip() for c in columns if c.dtype.kind not in "iuf"]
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
        codes, distinct = pd.factorize(written.astype(object).fillna("").astype(str))
        words = pd.Series(distinct, dtype=str).str.strip().str.replace("\N{MINUS SIGN}", "-")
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
