"""Reading a pick file, whichever format its content shows it to have."""

import os
from pathlib import Path

from diffrefr.errors import InputError
from diffrefr.io.rows import SECONDS_PER_UNIT, to_survey
from diffrefr.io.text import read_text
from diffrefr.io.unified import is_unified, read_unified
from diffrefr.survey import Survey


def read_picks(
    path: str | os.PathLike[str], *, time_unit: str | None = None, dimensions: int | None = None
) -> Survey:
    """Read first-break picks from a table or a unified-format (.sgt) file, gzipped or not.

    Picks with zero offset or a time of zero or less are dropped, and counted in
    ``survey.dropped``. Whatever was inferred is in ``survey.notes``.

    Args:
        path: The file.
        time_unit: ``"s"`` or ``"ms"``, to overrule what the file says.
        dimensions: For a unified-format file whose z is 0 everywhere: 2 if y is the elevation,
            3 if it is a map coordinate.

    Raises:
        InputError: The file cannot be used. The message names the line and the cause.
    """
    if time_unit is not None and time_unit not in SECONDS_PER_UNIT:
        raise InputError(f"the time unit must be s or ms, not '{time_unit}'")
    if dimensions not in (None, 2, 3):
        raise InputError(f"dimensions must be 2 or 3, not {dimensions}")
    file = Path(path)
    text, notes = read_text(file)
    if is_unified(text):
        rows = read_unified(text, file.name, dimensions)
    else:
        from diffrefr.io.table import read_table  # pandas is slow to import

        rows = read_table(text, file.name)
    rows.notes[:0] = notes
    return to_survey(rows, file.name, time_unit)
