"""The commands that use reflections: stack and feedback."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from diffrefr.cli import display, options
from diffrefr.cli.records import opened
from diffrefr.cli.runtime import start_jax
from diffrefr.io.output import check_writable
from diffrefr.results.folder import RESULT_FILES, write_folder

STACK_FILES = (
    "stack.html",
    "stack.sgy",
    "stacking_velocities.csv",
    "residual_statics.csv",
    "stack.json",
)
FEEDBACK_FILES = (*RESULT_FILES, "feedback.html", "feedback.csv", "feedback_residuals.csv")

Stacking = Annotated[
    str | None,
    Option(
        metavar="MS:V,MS:V,...",
        help="Pairs of a two-way time in ms and a stacking velocity in m/s, as in "
        "250:2300,600:2800. Default: picked from the semblance.",
    ),
]
MaxResidual = Annotated[
    float | None,
    Option(
        metavar="MS",
        help="The largest residual static of a station, in ms. Default: 0.6 times the "
        "dominant period.",
    ),
]


@options.reads_records
def stack(
    records: options.RecordFiles,
    out: options.Folder,
    statics: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A statics.csv file to apply before stacking. Default: no statics."
        ),
    ] = None,
    column: options.StaticColumn = "total_ms",
    stacking_velocities: Stacking = None,
    residual_statics: Annotated[
        bool,
        Option(
            "--residual-statics",
            help="Estimate surface-consistent residual statics, and apply them too.",
        ),
    ] = False,
    max_residual_ms: MaxResidual = None,
    bin_size: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The length of a midpoint bin, in m. Default: half the receiver spacing.",
        ),
    ] = None,
    within: options.Within = 0.5,
    *,
    layout: options.Layout,
) -> None:
    """Make a CMP stack of the records, to judge the statics.

    Applies any statics, corrects for normal moveout with one velocity function, and stacks by
    common midpoint (CMP). Better statics give sharper reflections and a higher stack power.

    Writes stack.html (open it first), stack.sgy, stacking_velocities.csv, residual_statics.csv
    and stack.json.

    \b
    Example:
      diffrefr stack line.sgy --statics result/statics.csv --residual-statics --out after
    """
    from diffrefr.io.station_table import read_stations
    from diffrefr.report.pages.stack_page import render
    from diffrefr.results import stack as stack_job
    from diffrefr.traces.reflection import stacking

    shots = opened(records, layout, out, STACK_FILES, statics)
    table = None if statics is None else read_stations(statics, column)
    found = stacking.stack(
        shots,
        table,
        velocities=options.velocity_pairs(stacking_velocities),
        residuals=residual_statics,
        max_residual=_seconds(max_residual_ms),
        bin_size=bin_size,
        column=column,
        within=within,
    )
    files = stack_job.result_files(found, shots.survey, table, column, within)
    notes = stack_job.notes_on(found)
    page = partial(render, found, shots.name, (*shots.notes, *notes))
    write_folder(out, files, {"stack.html": page})
    print(
        f"{len(found.traces):,} midpoints, a fold of up to {found.fold.max()}, stack power "
        f"{found.power:.3f}"
    )
    print("Stacking velocities:", ",".join(f"{1e3 * t:.5g}:{v:.0f}" for t, v in found.velocities))
    if found.residuals is not None:
        print(
            "Residual statics have a standard deviation of "
            f"{found.residuals.residual_ms.std():.2f} ms"
        )
    for note in notes:
        print("Note:", note)
    for warning in found.warnings:
        print("Warning:", warning)
    print(f"Wrote {out}; open {out / 'stack.html'}")


@options.reads_records
def feedback(
    picks: options.Picks,
    out: options.Folder,
    records: Annotated[
        list[Path] | None,
        Argument(help="Shot records with reflections, as SEG-Y, SU or SEG-2 files."),
    ] = None,
    residuals: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of residual statics from another processing system, with the columns "
            "kind, id and residual_ms.",
        ),
    ] = None,
    rounds: Annotated[int, Option(metavar="N", help="The largest number of feedback rounds.")] = 8,
    smoothing: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The length over which the residual statics are smoothed, in m. Default: 31 "
            "receiver spacings.",
        ),
    ] = None,
    thickness_share: Annotated[
        float,
        Option(
            metavar="0..1",
            help="The fraction of each correction that is made by changing thickness. The rest "
            "is made by changing slowness.",
        ),
    ] = 0.5,
    deviations: Annotated[
        float,
        Option(
            metavar="K",
            help="At stations with a large correction, leave out picks that are more than K "
            "standard deviations from the corrected model.",
        ),
    ] = 2.0,
    stacking_velocities: Stacking = None,
    max_residual_ms: MaxResidual = None,
    model: options.Model = None,
    refractors: options.Refractors = None,
    datum: options.Datum = None,
    replacement_velocity: options.ReplacementVelocity = None,
    base_elevation: options.BaseElevation = None,
    config: options.Config = None,
    *,
    layout: options.Layout,
) -> None:
    """Refine the refraction model with reflection statics.

    Inverts the picks, measures the residual statics that remain in the reflections, and feeds
    them back into the inversion for as long as the stack improves (Law and Trad, 2018). Give
    shot records, or a table of --residuals.

    Writes the files of 'invert' for the best round, and feedback.html, feedback.csv and
    feedback_residuals.csv.

    The options for geometry and units apply to the records. To say how the picks are read, use
    --config.

    \b
    Example:
      diffrefr feedback picks.csv line.sgy --refractors 1 --rounds 2 --out refined
    """
    from diffrefr.io.station_table import read_stations

    settings = options.settings_from(
        config,
        None,
        False,
        None,
        model=model,
        refractors=refractors,
        datum_m=datum,
        replacement_velocity=replacement_velocity,
        base_elevation_m=base_elevation,
    )
    check_writable(out, FEEDBACK_FILES, [picks, *settings.files, *filter(None, [residuals])])
    job = display.read_job(picks, settings)
    shots = opened(records, layout, out, FEEDBACK_FILES) if records else None
    table = None if residuals is None else read_stations(residuals, "residual_ms", job.survey)
    with display.progress() as progress:
        start_jax()
        from diffrefr.methods.feedback import job as feedback_job
        from diffrefr.methods.feedback.loop import Rules

        rules = Rules(
            rounds,
            smoothing,
            thickness_share,
            deviations,
            options.velocity_pairs(stacking_velocities),
            _seconds(max_residual_ms),
        )
        best, found = feedback_job.run(job, out, shots, table, rules, progress)
    print(found.history.to_string(index=False, float_format="{:.3f}".format, na_rep=""))
    display.print_summary(best)
    print(f"Wrote {out}; open {out / 'feedback.html'}")


def _seconds(milliseconds: float | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1e3
