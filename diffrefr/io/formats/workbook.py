"""Spreadsheets (.xlsx, .xls and .ods), turned into the text of a table."""

import csv
import io
import re
import zipfile
from typing import Any

from diffrefr.errors import InputError
from diffrefr.io.header import find_header
from diffrefr.io.reading import Reading
from diffrefr.io.text import Text, check_size

MAX_CELLS = 50_000_000  # in the rectangle that a sheet's cells span
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_workbook(data: bytes, name: str, reading: Reading) -> Text:
    """The one sheet that holds picks. Its lines are its rows."""
    sheets = _sheets(data, name)
    if reading.sheet is not None:
        chosen = [title for title in sheets if title.lower() == reading.sheet.lower()]
    else:
        headers = {title: find_header(Text(name, text)) for title, text in sheets.items()}
        chosen = [t for t, h in headers.items() if h and "time" in h.roles] or list(sheets)
    if len(chosen) != 1:
        if not sheets:
            raise InputError(f"{name} is empty")
        raise InputError(f"{name} has the sheets {', '.join(chosen or sheets)}; pass --sheet NAME")
    notes = (f"Read the sheet '{chosen[0]}'.",) if len(sheets) > 1 else ()
    return Text(name, sheets[chosen[0]], notes)


def _sheets(data: bytes, name: str) -> dict[str, str]:
    """The text of each sheet that is not empty."""
    from python_calamine import CalamineWorkbook

    try:
        if data.startswith(_ZIP):
            _check_extent(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        rows = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in book.sheet_names
        }
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException:  # a panic in the Rust library is no Exception
        raise InputError(
            f"{name} is not a workbook that can be read: it may be damaged, protected by a "
            "password, or another kind of archive"
        ) from None
    return {title: _as_text(sheet) for title, sheet in rows.items() if sheet}


def _check_extent(data: bytes, name: str) -> None:
    """Refuse an oversized sheet before the library unpacks it and allocates every cell."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(name, sum(part.file_size for part in archive.infolist()), len(data))
        for part in archive.namelist():
            if "worksheets/" in part and part.endswith(".xml"):
                sheet = archive.read(part)
                columns = set(re.findall(rb'c r="([A-Z]{1,9})', sheet))
                width = max((_column_number(letters) for letters in columns), default=0)
                height = max(map(int, re.findall(rb'row r="(\d{1,12})', sheet)), default=0)
                if width * height > MAX_CELLS:
                    raise InputError(
                        f"{name} has a sheet that spans more than the limit of {MAX_CELLS:,} "
                        "cells; clear any stray cell, or save it as CSV"
                    )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _as_text(rows: list[list[Any]]) -> str:
    def written(cell: Any) -> str:
        return f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).splitlines())

    table = [[written(cell) for cell in row] for row in rows]
    if len(table[0]) == 1:  # lines that were pasted in whole
        return "\n".join(row[0] for row in table)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(table)
    return text.getvalue()
