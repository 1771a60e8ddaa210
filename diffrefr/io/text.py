"""Text files as people save them: gzipped or not, in any common encoding, with any line end."""

import codecs
import gzip
import zlib
from pathlib import Path

from diffrefr.errors import InputError

MAX_BYTES = 4 * 2**30  # about 40 million picks

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> tuple[str, list[str]]:
    """The file's text with ``\\n`` line ends, and a note if its encoding had to be assumed."""
    data = _read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    head = data[:200]
    if encoding == "utf-8-sig" and head.count(0) > 0.4 * len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    notes = []
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        notes.append("The file is not UTF-8, so its text was read as Windows-1252.")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path.name} is empty")
    return text, notes


def _read_bytes(path: Path) -> bytes:
    blocks: list[bytes] = []
    size = 0
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while block := stream.read(2**24):
                size += len(block)
                if size > MAX_BYTES:
                    raise InputError(f"{path.name} holds more than {MAX_BYTES >> 30} GB of text")
                blocks.append(block)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path.name} is a damaged or truncated gzip file") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return b"".join(blocks)
