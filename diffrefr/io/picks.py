"""Reading a pick file, whichever format its content shows it to have."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from diffrefr.errors import InputError
from diffrefr.io.formats.gremix import is_gremix, read_gremix
from diffrefr.io.formats.seisimager import is_seisimager, read_seisimager
from diffrefr.io.formats.unified import is_unified, read_unified
from diffrefr.io.formats.workbook import is_workbook, read_workbook
from diffrefr.io.geometry_checks import from_other_end, geometry_warnings
from diffrefr.io.ground import with_ground
from diffrefr.io.header import find_header
from diffrefr.io.lines import Lines
from diffrefr.io.reading import File, Reading
from diffrefr.io.rows import Rows
from diffrefr.io.sps import is_sps
from diffrefr.io.text import Text, as_text, preview, read_bytes
from diffrefr.io.topography import on_topography, surface_with_topography
from diffrefr.io.validation import to_survey
from diffrefr.survey import Survey

_MARKED = ((is_gremix, read_gremix), (is_seisimager, read_seisimager), (is_unified, read_unified))


class NoPicksError(InputError):
    """The file holds stations."""


def read_picks(
    path: File,
    *,
    time_unit: str | None = None,
    length_unit: str | None = None,
    vertical: str | None = None,
    dimensions: int | None = None,
    columns: Mapping[str, str | int] | None = None,
    missing: str | float | None = None,
    geometry: File | Sequence[File] = (),
    topography: File | None = None,
    surface: str | float | None = None,
    water_level: float | None = None,
    water_velocity: float | None = None,
    reverse_shots: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read first-break picks from a table, a workbook, or a file of pyGIMLi, SeisImager, PyRefra,
    ReflexW or GREMIX. The content tells which.

    Picks at their own shot, or with a time of zero or less, are dropped, and counted in
    ``survey.dropped``. Whatever was inferred is in ``survey.notes``, and whatever looks wrong in
    ``survey.warnings``.

    Args:
        path: The file.
        time_unit: ``"s"``, ``"ms"`` or ``"us"``, to overrule what the file says.
        length_unit: ``"m"``, ``"ft"``, ``"us-ft"``, ``"km"`` or ``"cm"``, likewise, for every file.
        vertical: ``"down"`` if z is a depth, or ``"up"``.
        dimensions: For a unified-format file whose z is 0 everywhere: 2 if y is the elevation,
            3 if it is a map coordinate.
        columns: Of a table: known names, each with a title or a number from 1, as in
            ``{"time_ms": "FB", "source_x": 3}``.
        missing: What stands for no pick, such as 9999, ``"NaN"`` or ``"blank"``. ``|`` joins
            several.
        geometry: For picks that name their stations: SPS files or their folder, or tables of
            stations.
        topography: For picks that have just distances along a line.
        surface: What gives the ground: all ``"stations"``, the ``"sources"``, the ``"receivers"``,
            the ``"topography"``, or one elevation in m. Stations beneath it are buried. Default:
            it is inferred.
        water_level: The elevation of any water over the ground, m.
        water_velocity: In m/s. Default: by its direct wave, or else 1500.
        reverse_shots: The shots of a line were listed from its other end.
        sheet: Of a workbook with several that could hold the picks.
        encoding: Of text that is not Unicode, such as ``"cp1251"``.

    Raises:
        InputError: The file cannot be used. The message names the line and the cause.
    """
    reading = Reading.of(
        time_unit=time_unit,
        length_unit=length_unit,
        vertical=vertical,
        dimensions=dimensions,
        columns=columns or {},
        missing=missing,
        geometry=geometry,
        topography=topography,
        surface=surface,
        water_level=water_level,
        water_velocity=water_velocity,
        reverse_shots=reverse_shots,
        sheet=sheet,
        encoding=encoding,
    )
    return read_survey(Path(path), reading)


def read_survey(path: Path, reading: Reading) -> Survey:
    file = _text_of(path, reading)
    rows = _rows(file, reading, path.parent)
    rows.notes[:0] = file.notes
    if (profile := reading.topography) is not None:
        reading = replace(reading, surface=surface_with_topography(rows, reading))
        rows = on_topography(rows, profile, reading, path.name)
    survey = to_survey(rows, path.name, reading)
    if reading.reverse_shots:
        if survey.dimensions != 2:
            raise InputError(f"--reverse-shots is for a line, and {path.name} covers an area")
        survey = from_other_end(survey)
    survey = with_ground(survey, reading, path.name)
    return replace(survey, warnings=(*geometry_warnings(survey), *survey.warnings))


def holds_records(path: Path) -> bool:
    """Whether a file is binary in the way of SEG-Y, SU and SEG-2, and no text or archive."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return False
    packed = is_workbook(head) or head.startswith((b"\x1f\x8b", b"\xff\xfe", b"\0\0\xfe\xff"))
    return bytes(8) in head and any(head) and not packed


def _text_of(path: Path, reading: Reading) -> Text:
    if holds_records(path):
        raise InputError(
            f"{path.name} is not a text file; if it holds shot records, pick them first"
        )
    if reading.encoding is None and reading.sheet is None and (beginning := preview(path)):
        return beginning
    data = read_bytes(path)
    if is_workbook(data):
        return read_workbook(data, path.name, reading)
    if reading.sheet is not None:
        raise InputError(f"--sheet is for a workbook, and {path.name} is none")
    return as_text(data, path.name, reading.encoding)


def _rows(file: Text, reading: Reading, folder: Path) -> Rows:
    head, header = Lines(file.head), find_header(file, reading.columns)
    # Below the header of a table, a line with one number is a damaged row, and no count.
    numbers_from = head.numbers[: head.first_numeric() + 1].max(initial=0)
    is_table = header and header.line < numbers_from and header.roles >= {"time", "source_x"}
    for recognizes, read in () if reading.columns or is_table else _MARKED:
        if recognizes(head):
            if reading.geometry:
                raise InputError(f"{file.name} has its own coordinates, and takes no --geometry")
            return read(Lines(file.whole), reading)
    if is_sps(file):
        raise NoPicksError(
            f"{file.name} is SPS geometry, and holds no picks; give it to --geometry, with a "
            "table of picks"
        )
    # These need pandas, which is slow to import.
    from diffrefr.io.formats.bare import read_bare
    from diffrefr.io.formats.table import read_table

    return (
        read_table(file, header, reading)
        if header
        else read_bare(Lines(file.whole), reading, folder)
    )
