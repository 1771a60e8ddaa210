"""Parse lines of plain numbers, with any delimiter and decimal mark."""

import math
import re
import statistics
from collections.abc import Sequence

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.text import COMMENT, Text
from diffrefr.survey import Floats

MAX_COUNT = 100_000_000  # that a header may claim

_NUMERIC = re.compile(r"^[ \t]*[-+.,;]*\d[^#\n]*", re.MULTILINE)
_WORD = re.compile(r"[^\W\d]{5}")  # of a title, and too long for a marker
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_LOOKALIKES = {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", '"': "", "\ufeff": ""}


def number(word: str) -> float:
    """Parse a word as a finite number, or return NaN."""
    try:
        value = float(word)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in word else math.nan


class Lines:
    """The lines that are not blank, with spaces between values and points in decimals.

    Attributes:
        texts: The lines.
        numbers: Where each stands in the file, from 1.
    """

    def __init__(self, file: Text) -> None:
        self.name, text = file.name, file.text
        for character, plain in _LOOKALIKES.items():
            text = text.replace(character, plain)
        if "," in text:
            text = text.replace(",", "." if _has_decimal_commas(text[:200_000]) else " ")
        stripped = [line.strip() for line in text.replace(";", " ").split("\n")]
        self.texts = [line for line in stripped if line]
        self.numbers = np.flatnonzero([bool(line) for line in stripped]) + 1

    def __len__(self) -> int:
        return len(self.texts)

    def words(self, row: int) -> list[str]:
        """The words of a row, up to any comment."""
        return COMMENT.split(self.texts[row], 1)[0].split()

    def is_comment(self, row: int) -> bool:
        return COMMENT.match(self.texts[row]) is not None

    def is_numeric(self, row: int) -> bool:
        words = self.words(row)
        return bool(words) and not any(math.isnan(number(word)) for word in words)

    def first_numeric(self) -> int:
        """The first row that holds only numbers, or the number of rows if there is none."""
        return next((row for row in range(len(self)) if self.is_numeric(row)), len(self))

    def table_rows(self) -> list[int]:
        """The data rows below any title. A first row that is damaged, or holds a missing-pick
        marker, still counts as data."""
        start = self.first_numeric()
        while start:
            words = self.words(start - 1)
            digits = [any(c.isdigit() for c in word) for word in words]
            width = len(self.words(start)) if start < len(self) else len(words)
            mostly = 2 * sum(digits) + (digits[:1] == [True]) > len(words)
            if not (mostly and len(words) - width in (0, 1)):
                break
            start -= 1
        return self.body(start)

    def body(self, start: int) -> list[int]:
        """The rows from ``start`` on that are not comments."""
        return [row for row in range(start, len(self)) if not self.is_comment(row)]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name} line {self.numbers[row]}: {cause}")

    def count(self, row: int, value: float, things: str) -> int:
        """Validate a count that a header states."""
        if not (value >= 0 and value % 1 == 0):
            raise self.error(row, f"expected the number of {things}, not '{self.texts[row][:40]}'")
        if value > MAX_COUNT:
            raise self.error(row, f"{value:.0f} {things} are more than the limit of {MAX_COUNT:,}")
        return int(value)

    def values(self, rows: Sequence[int], what: str, markers: Sequence[str] = ()) -> Floats:
        """Rows of equal width. A word among the ``markers`` of a missing pick becomes NaN."""
        try:
            values = np.loadtxt([self.texts[row] for row in rows], ndmin=2)
            if np.isfinite(values).all() and len(values) == len(rows):
                return values
        except ValueError:
            pass
        table, width = [], statistics.mode(len(self.words(row)) for row in rows[:100])
        for row in rows:
            words = self.words(row)
            if len(words) != width:
                raise self.error(row, f"'{self.texts[row][:40]}' is not a whole row of {what}")
            table.append([number(word) for word in words])
            for word, value in zip(words, table[-1], strict=True):
                if math.isnan(value) and word.lower() not in markers:
                    advice = f"; if it marks a missing pick, pass --missing {word}"
                    advice *= "pick" in what and len(word) < 8 and word.isalpha()
                    raise self.error(row, f"'{word[:40]}' is not a finite number{advice}")
        return np.array(table)


def _has_decimal_commas(text: str) -> bool:
    """Whether the commas in lines of numbers mark decimals, as something else divides them."""
    rows = [row for row in _NUMERIC.findall(text) if "," in row and not _WORD.search(row)]
    if any(";" in row for row in rows):
        return True
    words = [row.split() for row in rows]
    plain = all(_DECIMAL_COMMA.fullmatch(word) for row in words for word in row if "," in word)
    return plain and any(len(row) > 1 for row in words)
