"""Refusing a pick file that is too large for the machine, before any of it is parsed."""

import zlib
from contextlib import suppress
from pathlib import Path

import psutil

from diffrefr.errors import InputError

BYTES_PER_PICK = 450  # at the peak of the main job
_SMALL = 10**7  # bytes
_HEAD = 2**20


def check_size(picks: Path) -> None:
    installed, lines = psutil.virtual_memory().total, _lines_in(picks)
    if lines * BYTES_PER_PICK > installed:
        raise InputError(
            f"{picks.name} has about {lines / 1e6:.3g} million picks, and this machine's "
            f"{installed / 1e9:.0f} GB of memory hold {installed / BYTES_PER_PICK / 1e6:.3g} "
            "million; split the survey, or use a larger machine"
        )


def _lines_in(path: Path) -> float:
    """Estimate the number of lines from the start of the file. Returns 0 for a small file, and for
    an unreadable one, which the reader reports."""
    with suppress(OSError, zlib.error):
        if path.is_file() and (size := path.stat().st_size) > _SMALL:
            with path.open("rb") as file:
                head = file.read(_HEAD)
            text = (
                zlib.decompressobj(wbits=31).decompress(head) if head[:2] == b"\x1f\x8b" else head
            )
            return text.count(b"\n") * size / len(head)
    return 0.0
