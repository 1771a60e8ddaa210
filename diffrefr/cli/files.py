"""The commands that only read and write files: info, convert and sps-statics."""

import json
from dataclasses import replace
from pathlib import Path
from textwrap import shorten
from typing import Annotated

from typer import Argument, Option

from diffrefr.cli import display, options
from diffrefr.io.output import check_writable
from diffrefr.io.picks import NoPicksError, holds_records, read_survey
from diffrefr.io.sps import geometry_files


@options.reads_picks
def info(
    picks: options.Picks,
    as_json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Summarize a file of picks, geometry or shot records.

    Prints the numbers of picks and stations, the ranges of offset, time and elevation, and
    anything that the reader dropped, inferred or found suspicious. Run it first on a new file,
    to check the units and the geometry. Nothing is written.

    \b
    Example:
      diffrefr info picks.csv
    """
    how = options.reading_settings(config, reading).reading
    if holds_records(picks):
        from diffrefr.io.records.options import RecordReading
        from diffrefr.io.records.records import Records

        facts = Records([picks], RecordReading(reading=how)).describe()
        print(json.dumps(facts, indent=2) if as_json else display.records_text(facts))
        return
    try:
        survey = read_survey(picks, how)
    except NoPicksError:
        from diffrefr.io.geometry import read_geometry

        facts = read_geometry(replace(how, geometry=[picks, *how.geometry])).describe()
        print(json.dumps(facts, indent=2) if as_json else display.geometry_text(facts))
        return
    if as_json:
        print(json.dumps(display.describe(survey), indent=2))
    else:
        display.print_survey(survey)


@options.reads_picks
def convert(
    picks: options.Picks,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write: .csv, .csv.gz or .sgt.")],
    along_line: Annotated[
        bool,
        Option(
            "--along-line",
            help="Write distances along the line to a .sgt file instead of map coordinates, as "
            "pyGIMLi's 2D inversion needs.",
        ),
    ] = False,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Convert picks to diffrefr's CSV table or pyGIMLi's .sgt.

    Reads any supported pick file, and prints a note about anything that the output format cannot
    hold.

    \b
    Example:
      diffrefr convert picks.csv --out picks.sgt
    """
    from diffrefr.io.export import write_picks

    settings = options.reading_settings(config, reading)
    check_writable(out.parent, [out.name], [picks, *settings.files])
    survey = read_survey(picks, settings.reading)
    lost = write_picks(survey, out, along_line=along_line)
    display.print_survey(replace(survey, notes=(*survey.notes, *lost)))
    print(f"Wrote {out}")


def sps_statics(
    statics: Annotated[Path, Argument(help="A statics.csv file written by interpret or invert.")],
    sps: Annotated[
        list[Path], Argument(help="The SPS point files of the sources and the receivers.")
    ],
    out: options.Folder,
    column: options.StaticColumn = "total_ms",
    datum: Annotated[
        float | None,
        Option(metavar="M", help="Also write this elevation to the datum field, in m."),
    ] = None,
    flip_sign: options.FlipSign = False,
) -> None:
    """Write statics into copies of SPS files.

    Copies each SPS point file to the output folder, and fills its static field in whole
    milliseconds. A point gets the static of the station within 0.5 m of it. The statics are to
    be added to trace times, unless you give --flip-sign.

    \b
    Example:
      diffrefr sps-statics result/statics.csv line.sps line.rps --out sps
    """
    from diffrefr.io.sps_statics import write_sps_statics
    from diffrefr.io.station_table import read_stations

    files = geometry_files(sps)
    check_writable(out, [file.name for file in files], [statics])
    table = read_stations(statics, column)
    copies = write_sps_statics(table, files, out, column=column, datum=datum, flip_sign=flip_sign)
    for name, changed, unchanged in copies:
        print(f"Wrote {out / name}, with {changed:,} statics")
        if unchanged:
            print(
                f"Warning: {len(unchanged):,} of its points have no static, and keep their old "
                f"value with its old sign: {shorten(', '.join(unchanged), 300)}"
            )
    print(f"The statics are in whole ms, to {'subtract from' if flip_sign else 'add to'} traces.")
