"""The commands on shots that overlap in time: blend and deblend."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

from diffrefr.cli import display, options
from diffrefr.cli.records import opened
from diffrefr.cli.runtime import start_jax
from diffrefr.errors import InputError
from diffrefr.io.output import check_new

_TABLE = "A table of the shots' firing times, with the columns record and time_s or time_ms."


@options.reads_records
def blend(
    records: options.RecordFiles,
    out: options.Folder,
    firing_times: Annotated[
        Path | None, Option(metavar="FILE", help=f"{_TABLE} Default: random times.")
    ] = None,
    together: Annotated[
        int | None,
        Option(
            metavar="N", min=2, help="The number of shots that overlap in each group. Default: 3."
        ),
    ] = None,
    gaps_ms: Annotated[
        str | None,
        Option(
            metavar="MIN,MAX",
            help="The range of the random delay from one shot of a group to the next, in ms. "
            "Default: a twentieth to a fifth of the record length.",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        Option(metavar="N", min=0, help="The seed of the random firing times. Default: 0."),
    ] = None,
    *,
    layout: options.Layout,
) -> None:
    """Simulate a survey of overlapping (blended) shots.

    Adds ordinary records together as if several shots had been fired within one record length.
    Writes blended.sgy and firing_times.csv, which 'deblend' reads. Neither file may exist yet.

    \b
    Example:
      diffrefr blend line.sgy --out mixed
    """
    if firing_times is not None and (together, gaps_ms, seed) != (None, None, None):
        raise InputError("give --firing-times, or --together, --gaps-ms and --seed, not both")
    gaps = None if gaps_ms is None else _gaps(gaps_ms)
    start_jax()
    from diffrefr.methods.blended import firing, folder

    for name in folder.BLEND_FILES:
        check_new(out / name)
    shots = opened(records, layout, out, folder.BLEND_FILES, firing_times)
    if firing_times is not None:
        fired = firing.read_firing_times(firing_times, shots)
    else:
        fired = firing.random_firing_times(shots, together or 3, gaps, seed or 0)
    folder.write_blended(shots, fired, out)
    print(f"Wrote {out / folder.BLENDED} and {out / folder.FIRING_TIMES}")


@options.reads_records
def deblend(
    records: options.RecordFiles,
    firing_times: Annotated[Path, Option(metavar="FILE", help=_TABLE)],
    out: options.Folder,
    statics: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A statics.csv file, which helps to separate reflections by flattening them. It "
            "needs --stacking-velocities.",
        ),
    ] = None,
    stacking_velocities: Annotated[
        str | None,
        Option(
            metavar="MS:V,MS:V,...",
            help="Pairs of a two-way time in ms and a stacking velocity in m/s, as in "
            "250:2300,600:2800. They help to separate reflections.",
        ),
    ] = None,
    *,
    layout: options.Layout,
) -> None:
    """Pick and separate overlapping (blended) shots.

    Picks the first breaks of each shot, and then separates the records so that each trace holds
    one shot.

    Writes deblend.html (open it first), picks.csv, deblended.sgy and deblend.json. None of them
    may exist yet.

    \b
    Example:
      diffrefr deblend mixed/blended.sgy --firing-times mixed/firing_times.csv --out parted
    """
    from diffrefr.io.station_table import read_stations

    velocities = options.velocity_pairs(stacking_velocities)
    start_jax()
    from diffrefr.methods.blended import firing, folder

    for name in folder.DEBLEND_FILES:
        check_new(out / name)
    shots = opened(records, layout, out, folder.DEBLEND_FILES, firing_times, statics)
    fired = firing.read_firing_times(firing_times, shots)
    table = None if statics is None else read_stations(statics, "total_ms")
    with display.counter("steps") as progress:
        summary = folder.write_deblended(shots, fired, out, table, velocities, progress)
    counts = summary["picks"]
    print(
        f"Picked {shots.traces - counts['none']:,} of {shots.traces:,} traces: "
        f"{counts['direct']:,} directly, {counts['matched']:,} by their waveform and "
        f"{counts['inferred']:,} mostly from their neighbours"
    )
    for warning in summary["warnings"]:
        print("Warning:", warning)
    print(f"Wrote {out}; open {out / folder.PAGE}")


def _gaps(text: str) -> tuple[float, float]:
    """Parse --gaps-ms into the shortest and the longest gap, in s."""
    try:
        shortest, longest = (float(part) / 1e3 for part in options.names(text))
    except ValueError:
        shortest = longest = math.nan
    if not 0 <= shortest < longest < math.inf:
        raise InputError(f"--gaps-ms needs two rising times such as 50,200, not '{text}'")
    return shortest, longest
