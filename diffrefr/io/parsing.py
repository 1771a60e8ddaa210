"""The rows below a header, parsed by pandas."""

import io
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.header import Header
from diffrefr.io.text import COMMENT, Text

_LONGEST_LABEL = 120


class Parsed(NamedTuple):
    """``frame`` is indexed by the row below the header. ``labels`` has some columns as bytes."""

    frame: pd.DataFrame
    labels: dict[int, np.ndarray]


def parse(
    file: Text, header: Header, measured: int, labels: Collection[int], texts: Collection[int] = ()
) -> Parsed:
    """Rows without a number in the column ``measured`` may be empty, or the header again.

    ``labels`` are read as bytes of a fixed width, which is far faster than as strings, and
    ``texts`` as strings.
    """
    width, line = len(header.titles), header.line
    *above, rows = file.head.text.split("\n", line)
    # From the disk, pandas would keep comments, and pair a title's quote with a later one.
    commented = file.path is not None and "#" in file.text.split("\n", line)[-1]
    if commented or any(title.count('"') % 2 for title in above):
        file = file.whole
    sample = [row.split(header.delimiter) for row in rows.split("\n")[:200]]
    longest = max((len(row[i]) for row in sample for i in labels if i < len(row)), default=0)
    for size in (min(8 * (longest // 8 + 1), _LONGEST_LABEL), _LONGEST_LABEL + 8):
        types = dict.fromkeys(texts, "object") | dict.fromkeys(labels, f"S{size}")
        frame = _read(file, header, types, padded=f"{header.delimiter} " in rows)
        written = {i: np.ascontiguousarray(frame[i].to_numpy(), f"S{size}") for i in labels}
        if not any(column.view(np.uint8)[size - 1 :: size].any() for column in written.values()):
            break
    else:
        raise InputError(f"{file.name} has an id longer than {_LONGEST_LABEL} bytes, the limit")
    if not isinstance(frame.index, pd.RangeIndex):  # pandas made an index of the extra cells
        raise _too_wide(file, header, line + 1)
    if len(idle := _idle_rows(frame, header, measured)):
        frame, written = frame.drop(idle), {i: np.delete(c, idle) for i, c in written.items()}
    if (spilled := words(frame[width].dropna()) != "").any():
        raise _too_wide(file, header, spilled.idxmax() + line + 1)
    return Parsed(frame, written)


def word(cell: object) -> str:
    """A cell as text, without the spaces around it."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return str(cell).strip() if cell == cell else ""  # NaN differs from itself


def words(column: pd.Series) -> pd.Series:
    return pd.Series(list(map(word, column.to_numpy().tolist())), column.index, dtype=str)


def _read(file: Text, header: Header, types: dict[int, str], padded: bool) -> pd.DataFrame:
    """One column is spare, for a delimiter at the end of a line."""
    source: Path | io.BytesIO | None = file.path
    if source is None:
        body = _without_comments("".join(file.text.split("\n", header.line)[header.line :]), header)
        source = io.BytesIO(b"\n" * header.line + body.encode(errors="replace"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                source,
                sep=r"\s+" if header.delimiter == " " else header.delimiter,
                header=None,
                skiprows=header.line,
                names=range(len(header.titles) + 1),
                dtype=types,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=padded,  # it halves the speed
                skip_blank_lines=False,
                compression=None,
            )
    except pd.errors.ParserError as error:
        found = re.search(r"in line (\d+)", str(error))
        if found is None:
            raise InputError(f"{file.name}: a quotation mark is never closed") from None
        raise _too_wide(file, header, int(found[1])) from None


def _without_comments(body: str, header: Header) -> str:
    """A comment begins a line, or follows its last number. Ids such as ``Shot #4`` stay, and so
    do those that begin every line with #."""
    if "#" not in body:
        return body
    bare = re.sub(rf"(?m)^[ \t]*{COMMENT.pattern}.*", "", body)
    rest = "\n" if header.delimiter == " " else re.escape(header.delimiter) + "\n"
    trailing = rf"(?m)(?<=\d) +{COMMENT.pattern}[^{rest}]*$"
    return re.sub(trailing, "", body if bare.isspace() or not bare else bare)


def _idle_rows(frame: pd.DataFrame, header: Header, measured: int) -> np.ndarray:
    """Empty rows, rules of dashes, and the repeated headers of files that were joined."""
    column = frame[measured]
    numeric = column.dtype.kind in "iuf"
    odd = np.flatnonzero(column.isna() if numeric else ~words(column).str.contains(r"\d"))
    if not len(odd):
        return odd
    cells = pd.DataFrame({i: words(frame[i].iloc[odd]) for i in frame})
    ruled = cells.apply(lambda texts: texts.str.fullmatch(r"[-=_]{2,}|")).all(axis=1)
    return odd[ruled | (cells == [*header.titles, ""]).all(axis=1)]


def _too_wide(file: Text, header: Header, line: int) -> InputError:
    advice = "; decimal commas need another separator" * (header.delimiter == ",")
    return InputError(
        f"{file.name} line {line}: more values than the {len(header.titles)} columns in the "
        f"header{advice}"
    )
