"""GREMIX's .grm files: for each shot a heading, a caption, and rows of picks."""

import re
from dataclasses import replace

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.lines import Lines, number
from diffrefr.io.reading import Reading
from diffrefr.io.rows import End, Labels, Rows

_HEADING = re.compile(
    r"SHOT:\s*(\S+?)\s*LOCATION:\s*(\S+?)\s*ELEVATION:\s*(\S+?)\s*DEPTH:\s*(\S+)", re.IGNORECASE
)
_UNITS = {"m": "m", "f": "ft", "ft": "ft", "feet": "ft"}
_STEEPEST = 0.3  # slope up to which an elevation of 0 is believed


def is_gremix(lines: Lines) -> bool:
    top = " ".join(lines.texts[:100]).upper()
    return "SHOT:" in top and ("GREMIX" in top or "LOCATION:" in top)


def read_gremix(lines: Lines, reading: Reading) -> Rows:
    shots, rows, owner, notes = [], [], [], ["Read as a GREMIX file."]
    heading = -1
    for row, text in enumerate(lines.texts):
        if "SHOT:" in text.upper():
            found = _HEADING.search(text)
            shots.append([number(word) for word in found.groups()] if found else [np.nan])
            if np.isnan(shots[-1]).any():
                raise lines.error(row, "expected SHOT:, LOCATION:, ELEVATION: and DEPTH: numbers")
            heading = row
        elif shots and not lines.is_comment(row) and not (row == heading + 1 and text[0].isalpha()):
            rows.append(row)
            owner.append(len(shots) - 1)
    if not rows:
        raise InputError(f"{lines.name} has no picks")
    picks = lines.values(rows, "picks (position, time and elevation)", reading.markers)
    if picks.shape[1] != 3:
        raise lines.error(rows[0], "a pick needs a position, a time and an elevation")

    title = next((text for text in lines.texts[:100] if "GREMIX" in text.upper()), "")
    unit = next((_UNITS[w] for w in reversed(title.lower().split()) if w in _UNITS), None)
    if unit == "ft" and reading.length_unit is None:
        notes.append("Its lengths are in feet, and were converted to metres.")
    label, x, z, depth = np.array(shots).T
    scale = reading.metres(unit), reading.up
    sources = End.at(x, 0.0, z, depth, Labels.of_numbers(label)).scaled(*scale)
    receivers = End.at(picks[:, 0], 0.0, picks[:, 2]).scaled(*scale)
    return Rows(
        lines=lines.numbers[rows],
        sources=_without_placeholders(sources, receivers, notes).take(owner),
        receivers=receivers,
        times=picks[:, 1],
        usual_time_unit="ms",
        notes=notes,
    )


def _without_placeholders(sources: End, receivers: End, notes: list[str]) -> End:
    """Replace a shot elevation of 0, which means "not surveyed", by that of the receivers."""
    x, first = np.unique(receivers.x, return_index=True)
    ground = np.interp(sources.x, x, receivers.z[first])
    beyond = np.abs(sources.x - np.clip(sources.x, x[0], x[-1]))
    unknown = (sources.z == 0) & (np.abs(ground) > np.where(beyond > 0, _STEEPEST * beyond, 1.0))
    if unknown.any():
        notes.append(
            f"{unknown.sum()} shots have an elevation of 0, far from the ground beside them. "
            "Their elevations were taken from the nearest receivers."
        )
    return replace(sources, z=np.where(unknown, ground, sources.z))
