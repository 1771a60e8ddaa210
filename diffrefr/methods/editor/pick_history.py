"""The picks that are being edited: their history, and saving them without losing any."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.export import native_table
from diffrefr.io.output import (
    check_table_name,
    check_writable,
    csv_bytes,
    free_name,
    write_files,
    write_keeping,
)
from diffrefr.io.records.records import Records
from diffrefr.survey import Floats, Indices, Survey
from diffrefr.traces.matching import traces_of
from diffrefr.traces.picking.picker import FirstBreaks


class PickHistory:
    """``picks`` has a row of times and one of errors for every trace, in s or NaN, and a row of the
    triggers' errors that were subtracted from those times."""

    def __init__(self, records: Records, start: Survey | None, out: Path, triggers: Floats) -> None:
        check_table_name(out)
        check_writable(out.parent, [out.name], records.inputs)
        self.records, self.out = records, out
        self.picks = np.vstack([np.full((2, records.traces), np.nan), triggers])
        self._others = None  # picks of traces that are not among the records
        if start is not None:
            rows = traces_of(start, records.survey, records.fields["live"])
            if (rows < 0).all():
                raise InputError(f"none of the picks belongs to a trace of {records.name}")
            own = np.zeros(len(rows), bool)
            own[np.unique(rows, return_index=True)[1]] = True
            own &= rows >= 0
            errors = np.full(len(start), np.nan) if start.errors is None else start.errors
            self.picks[:2, rows[own]] = start.times[own], errors[own]
            self._others = start.select(~own) if not own.all() else None
        self._done: list[tuple[Indices, Floats]] = []
        self._undone: list[tuple[Indices, Floats]] = []
        self._saved, self._on_disk = self.picks.copy(), self._digest()
        self._needs_backup = self._on_disk is not None

    @property
    def changed(self) -> bool:
        return not np.array_equal(self.picks, self._saved, equal_nan=True)

    def set(self, rows: Indices, times: Floats | float, errors: Floats | float) -> None:
        self._done.append((rows, self.picks[:, rows]))
        self._undone.clear()
        self.picks[0, rows], self.picks[1, rows] = times, errors

    def delay(self, rows: Indices, late: float) -> None:
        """Subtract a trigger's error from the traces and their picks."""
        self.set(rows, self.picks[0, rows] - late, self.picks[1, rows])
        self.picks[2, rows] += late

    def undo(self) -> Indices | None:
        """Undo the last edit. Returns the traces that changed, or None if there was none."""
        return self._swap(self._done, self._undone)

    def redo(self) -> Indices | None:
        return self._swap(self._undone, self._done)

    def save(self) -> str:
        """Save the picks, and return a message for the user. The first save that changes the file
        keeps a backup. A file that another program has changed is not overwritten."""
        if self._digest() != self._on_disk:
            return f"{self.out.name} was changed by another program. {self.rescue()}"
        kept = ""
        if not self._needs_backup:
            write_files(self.out.parent, {self.out.name: self._bytes()})
        elif backup := write_keeping(self.out, self._bytes()):
            kept, self._needs_backup = f", and kept the old one as {backup}", False
        self._saved, self._on_disk = self.picks.copy(), self._digest()
        return f"Saved {self.out.name}{kept}."

    def rescue(self) -> str:
        """Save under a new name."""
        name = free_name(self.out, "unsaved")
        write_files(self.out.parent, {name: self._bytes()})
        self._saved = self.picks.copy()
        return f"Your edits are in {self.out.parent / name}."

    def _swap(self, source: list, target: list) -> Indices | None:
        if not source:
            return None
        rows, values = source.pop()
        target.append((rows, self.picks[:, rows]))
        self.picks[:, rows] = values
        return rows

    def _bytes(self) -> bytes:
        times, errors, triggers = self.picks
        others = self._others
        known = np.append(errors, [] if others is None or others.errors is None else others.errors)
        usual = np.nanmedian(known) if np.isfinite(known).any() else 1e-3
        errors = np.nan_to_num(errors, nan=usual)
        table = FirstBreaks(self.records, times, errors, triggers=triggers).table
        if others is not None:
            others = (
                replace(others, errors=np.full(len(others), usual))
                if others.errors is None
                else others
            )
            table = pd.concat(
                [table.astype({"record": "Int64", "channel": "Int64"}), native_table(others)]
            )
        return csv_bytes(table)

    def _digest(self) -> bytes | None:
        return hashlib.sha256(self.out.read_bytes()).digest() if self.out.is_file() else None
