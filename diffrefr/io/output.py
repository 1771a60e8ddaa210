"""Writing results, so that a failed or interrupted run leaves earlier ones whole."""

from __future__ import annotations

import io
import json
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diffrefr.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_ROWS = 200_000  # of a table, that are turned into text at a time


def check_writable(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would replace an input."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"cannot write into {folder}: {nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write into {folder}: permission denied")
    sources = [path for path in inputs if path.exists()]
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        if target.exists() and any(target.samefile(source) for source in sources):
            raise InputError(f"writing {target} would replace an input; choose another --out")


def free_name(path: Path, word: str) -> str:
    """An unused name for a file beside another, such as picks.before-1.csv."""
    names = (f"{path.stem}.{word}-{n}{path.suffix}" for n in range(1, 10**6))
    return next(name for name in names if not (path.parent / name).exists())


def write_keeping(path: Path, content: bytes) -> str | None:
    """Write a file that a user may have edited. Different old content is kept in a backup, whose
    name is returned."""
    files, backup = {path.name: content}, None
    if path.is_file() and (old := path.read_bytes()) != content:
        files = {(backup := free_name(path, "before")): old} | files
    write_files(path.parent, files)
    return backup


def check_table_name(path: Path) -> None:
    """Require the ending .csv, so that a mistyped command cannot overwrite shot records."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path.name} must end in .csv")


def check_new(path: Path) -> None:
    check_writable(path.parent, [path.name])
    if path.exists():
        raise InputError(f"{path} exists, and is never replaced; choose another name")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all files in a staging folder, and move them into place only when all are complete."""
    check_writable(folder, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".diffrefr-", dir=folder) as staging:
            for name, content in files.items():
                with Path(staging, name).open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            with _signals_deferred():
                for name in files:
                    Path(staging, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path for a large file, which is renamed once it is complete. An existing
    file is never replaced."""
    check_new(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".diffrefr-", dir=path.parent) as staging:
            yield Path(staging, path.name)
            Path(staging, path.name).replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _signals_deferred() -> Iterator[None]:
    caught: list[int] = []
    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    previous = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def json_bytes(facts: Mapping[str, Any]) -> bytes:
    return (json.dumps(facts, indent=2) + "\n").encode()


def csv_bytes(table: pd.DataFrame) -> bytes:
    """The table as CSV. Text that a spreadsheet would run as a formula, or a reader take
    for a comment, gets an apostrophe."""
    return csv_of_rows(lambda rows: table.iloc[rows], len(table))


def csv_of_rows(table_of: Callable[[slice], pd.DataFrame], count: int) -> bytes:
    """Like ``csv_bytes``, for a table that is built one block of rows at a time."""
    buffer = io.BytesIO()
    for begin in range(0, max(count, 1), _ROWS):
        block = table_of(slice(begin, begin + _ROWS)).round(4)
        for name in block.select_dtypes(exclude="number"):
            codes, values = block[name].astype(object).fillna("").factorize()
            text = values.astype(str)
            formula = text.str.match(r"[=+\-@#\t\r]") & ~text.str.fullmatch(r"[+-]?\d+\.?\d*")
            block[name] = text.where(~formula, "'" + text).to_numpy(object)[codes]
        buffer.write(block.to_csv(index=False, header=not begin, lineterminator="\n").encode())
    return buffer.getvalue()
