"""Text files as people save them: gzipped or not, in any common encoding, with any line end."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from diffrefr.errors import InputError

MAX_BYTES = 2 * 2**30  # about 25 million picks
# Tables of picks shrink to between a third and a twentieth. Small files are exempt.
MAX_EXPANSION, _SMALL = 200, 2**26

# What begins a comment. A spreadsheet's error is a cell, and its row must not vanish as one.
COMMENT = re.compile(r"#(?!N/A\b|(?:DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!|NAME\?)")

_LARGE = 2**22

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


class Text(NamedTuple):
    """A file's name, its text with ``\\n`` line ends, and what was assumed to get that.

    With a ``path``, the text is just its beginning, and the file is plain UTF-8.
    """

    name: str
    text: str
    notes: tuple[str, ...] = ()
    path: Path | None = None

    @property
    def whole(self) -> "Text":
        return self if self.path is None else read_text(self.path)

    @property
    def head(self) -> "Text":
        """Enough whole lines to tell the format by."""
        cut = self.text.rfind("\n", 0, 100_000) if len(self.text) > 100_000 else None
        return self._replace(text=self.text[:100_000][:cut])


def read_text(path: Path, encoding: str | None = None) -> Text:
    return as_text(read_bytes(path), path.name, encoding)


def preview(path: Path) -> Text | None:
    """The beginning of a large file that a parser can take straight from the disk."""
    if not path.is_file() or not _LARGE < path.stat().st_size <= MAX_BYTES:
        return None
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb", buffering=0) as file:
            head = block = file.read(2**18)
            while block:
                if 0 in block or 0x1A in block or (block is not head and b"#" in block):
                    return None
                if not block.isascii():
                    decoder.decode(block)
                block = file.read(2**18)
    except (OSError, UnicodeError):
        return None
    head, end, rest = head.rpartition(b"\n")
    head += end
    if b"#" in rest or head.count(b"\r") != head.count(b"\r\n") or not head.strip():
        return None
    return as_text(head, path.name)._replace(path=path)


def as_text(data: bytes, name: str, encoding: str | None = None) -> Text:
    text, used = decoded(data, name, encoding)
    text = text.removeprefix("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError(f"{name} is empty")
    if used == "cp1252" and encoding is None:
        note = f"{name} is not UTF-8, and was read as Windows-1252 (see --encoding)."
        return Text(name, text, (note,))
    return Text(name, text)


def decoded(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with any byte-order mark, and its encoding. A mark overrules ``encoding``."""
    known = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    head = data[:200]
    if known is None and head.count(0) > 0.3 * len(head):
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, used = data.decode(known or "utf-8"), known or "utf-8"
    except UnicodeError:
        if known is not None and known == encoding:
            raise InputError(f"{name} is not in the encoding {encoding}") from None
        text, used = data.decode("cp1252", errors="replace"), "cp1252"
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text, used


def read_bytes(path: Path) -> bytes:
    """The content, decompressed if it is gzipped."""
    try:
        with path.open("rb") as file:
            stored = os.fstat(file.fileno()).st_size
            check_size(path.name, stored, stored)
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=file) if zipped else file
            blocks, size = [], 0
            while block := stream.read(2**24 if zipped else max(stored, 2**24)):
                size += len(block)
                check_size(path.name, size, stored if zipped and stored else size)
                blocks.append(block)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path.name} is a damaged or truncated gzip file") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return b"".join(blocks)


def check_size(name: str, size: int, stored: int) -> None:
    """Refuse content of ``size`` bytes, which takes ``stored`` bytes on disk, if it is too large or
    expands too much to be a survey."""
    if size > MAX_BYTES:
        raise InputError(f"{name} holds more than the limit of {MAX_BYTES >> 30} GB")
    if size > max(_SMALL, MAX_EXPANSION * stored):
        raise InputError(
            f"{name} expands over {MAX_EXPANSION} times when decompressed, which is the limit; "
            "real pick files expand far less"
        )
