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
        metavar="MS:V,MS:V,...", help="Stacking velocities at two-way times. Default: by semblance."
    ),
]
MaxResidual = Annotated[
    float | None, Option(metavar="MS", help="Of a station. Default: 0.6 of the dominant period.")
]


@options.reads_records
def stack(
    records: options.RecordFiles,
    out: options.Folder,
    statics: Annotated[
        Path | None, Option(metavar="FILE", help="A statics.csv to add first.")
    ] = None,
    column: options.StaticColumn = "total_ms",
    stacking_velocities: Stacking = None,
    residual_statics: Annotated[
        bool, Option("--residual-statics", help="Find and add surface-consistent residual statics.")
    ] = False,
    max_residual_ms: MaxResidual = None,
    bin_size: Annotated[
        float | None,
        Option(metavar="M", help="Of midpoint bins. Default: half the station spacing."),
    ] = None,
    within: options.Within = 0.5,
    *,
    layout: options.Layout,
) -> None:
    """Stack the records, to judge statics by."""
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
    records: Annotated[list[Path] | None, Argument(help="Shot records with reflections.")] = None,
    residuals: Annotated[
        Path | None, Option(metavar="FILE", help="Residual statics from another system.")
    ] = None,
    rounds: Annotated[int, Option(metavar="N", help="At most.")] = 8,
    smoothing: Annotated[
        float | None, Option(metavar="M", help="Of the residuals. Default: 31 receiver spacings.")
    ] = None,
    thickness_share: Annotated[
        float, Option(metavar="0..1", help="Of a change; slowness takes the rest.")
    ] = 0.5,
    deviations: Annotated[
        float, Option(metavar="K", help="Beyond which a pick at a suspect station is left out.")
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
    """Invert, and let the reflections correct the model (Law and Trad, 2018).

    The options on geometry and units are the records'. Give the picks' in --config.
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
