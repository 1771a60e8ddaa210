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
    """The file holds station geometry instead of picks."""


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
    """Read first-break picks and their geometry from a file.

    The format is recognized from the content: a delimited table, a workbook, or a file from
    pyGIMLi, SeisImager, PyRefra, ReflexW or GREMIX. Most files need no options.
    :doc:`/guides/picks` describes the formats and the column titles that are recognized.

    Picks at zero offset, and picks with a time of zero or less, are dropped.

    Parameters
    ----------
    path : str or path-like
        The pick file, which may be gzipped.
    time_unit : {"s", "ms", "us"}, optional
        The unit of the times. Default: the unit that the file states, or else the one that gives a
        plausible velocity.
    length_unit : {"m", "ft", "us-ft", "km", "cm"}, optional
        The unit of all lengths in the pick, geometry and topography files. Default: the unit that
        each file states, or else metres.
    vertical : {"up", "down"}, optional
        Whether z is an elevation (``"up"``) or a depth (``"down"``). Default: an elevation.
    dimensions : {2, 3}, optional
        For a pyGIMLi file in which z is 0 everywhere: 2 if y is the elevation of a line, and 3 if y
        is a map coordinate. Default: inferred from the shape of y against x.
    columns : dict, optional
        For a table with unrecognized titles or no header: a map from native column names to titles
        or to column numbers counted from 1, such as ``{"time_ms": "FB", "source_x": 3}``.
    missing : str or float, optional
        The value that marks a missing pick, such as 9999, ``"NaN"`` or ``"blank"``. Join several
        with ``|``. Default: a time that is not a number is an error.
    geometry : path or sequence of paths, optional
        For picks that name their stations instead of giving coordinates: SPS files, a folder of SPS
        files, or tables of stations.
    topography : str or path-like, optional
        A ground profile, for picks that give only distances along a line.
    surface : {"stations", "sources", "receivers", "topography"} or float, optional
        What defines the ground surface: all stations, one kind of station, the topography file, or
        one elevation in m. Stations beneath that surface are treated as buried. Default: inferred
        from the elevations.
    water_level : float, optional
        The elevation of the surface of a lake or sea over the ground, in m. This is not the water
        table. Default: inferred from the file, if it shows any water.
    water_velocity : float, optional
        The velocity of that water, in m/s. Default: measured from the direct wave, or else 1500.
    reverse_shots : bool, optional
        Set this if the shot positions of a line were listed from its other end. Default: False.
    sheet : str, optional
        The name of the sheet to read, if several sheets of a workbook could hold the picks.
    encoding : str, optional
        The encoding of text that is not Unicode, such as ``"cp1251"``. Default: Windows-1252.

    Returns
    -------
    Survey
        The picks, in metres and seconds. Its ``dropped`` counts the picks that were left out, by
        reason. Its ``notes`` say what the reader inferred, and its ``warnings`` say what looks
        wrong.

    Raises
    ------
    InputError
        If the file cannot be used. The message names the line and the cause.

    See Also
    --------
    check_picks : Look for errors in the geometry and the times.
    write_picks : Write a survey to a file.

    Examples
    --------
    >>> import diffrefr as dr
    >>> from pathlib import Path
    >>> rows = ["source_x,receiver_x,time_ms", "0,0,0", "0,5,10", "0,10,20", "0,20,29"]
    >>> _ = Path("picks.csv").write_text("\\n".join(rows))
    >>> survey = dr.read_picks("picks.csv")
    >>> survey.times.round(3).tolist()
    [0.01, 0.02, 0.029]
    >>> survey.dropped
    {'zero offset': 1}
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
    """Whether a file looks like binary SEG-Y, SU or SEG-2, rather than text or an archive."""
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
        raise InputError(f"--sheet is for a workbook, and {path.name} is not one")
    return as_text(data, path.name, reading.encoding)


def _rows(file: Text, reading: Reading, folder: Path) -> Rows:
    head, header = Lines(file.head), find_header(file, reading.columns)
    # Below the header of a table, a line with one number is a damaged row, not a count.
    numbers_from = head.numbers[: head.first_numeric() + 1].max(initial=0)
    is_table = header and header.line < numbers_from and header.roles >= {"time", "source_x"}
    for recognizes, read in () if reading.columns or is_table else _MARKED:
        if recognizes(head):
            if reading.geometry:
                raise InputError(
                    f"{file.name} has its own coordinates, and takes no --geometry; leave that "
                    "option out"
                )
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
