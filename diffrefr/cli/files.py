"""The commands that read and write files, and compute nothing: info, convert and sps-statics."""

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
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Say what a file of picks, of geometry or of records holds."""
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
    out: Annotated[Path, Option(metavar="FILE", help="Ending in .csv, .csv.gz or .sgt.")],
    along_line: Annotated[
        bool, Option("--along-line", help="In a .sgt file: distances, not map coordinates.")
    ] = False,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Write picks as the native table, or for pyGIMLi."""
    from diffrefr.io.export import write_picks

    settings = options.reading_settings(config, reading)
    check_writable(out.parent, [out.name], [picks, *settings.files])
    survey = read_survey(picks, settings.reading)
    lost = write_picks(survey, out, along_line=along_line)
    display.print_survey(replace(survey, notes=(*survey.notes, *lost)))
    print(f"Wrote {out}")


def sps_statics(
    statics: Annotated[Path, Argument(help="A statics.csv from invert.")],
    sps: Annotated[list[Path], Argument(help="SPS files of sources and of receivers.")],
    out: options.Folder,
    column: options.StaticColumn = "total_ms",
    datum: Annotated[
        float | None, Option(metavar="M", help="Write this into the datum field too.")
    ] = None,
    flip_sign: options.FlipSign = False,
) -> None:
    """Copy SPS point files, with statics in their records."""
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
                f"Warning: {len(unchanged):,} of its points have no static, and keep what they "
                f"had, whatever its sign: {shorten(', '.join(unchanged), 300)}"
            )
    print(f"They are whole milliseconds, to {'subtract from' if flip_sign else 'add to'} traces.")
