"""The command for stereotomography."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from diffrefr.cli import display, options
from diffrefr.cli.records import opened
from diffrefr.cli.runtime import start_jax
from diffrefr.errors import InputError, attempt, required
from diffrefr.io.output import check_writable
from diffrefr.io.picks import holds_records
from diffrefr.methods.stereo.names import FILES, PAGE, PICKS, REGULARIZERS, SOLVERS


@options.reads_records
def stereo(
    inputs: Annotated[
        list[Path],
        Argument(help=f"The shot records of a line, or a table of slope picks such as {PICKS}."),
    ],
    out: options.Folder,
    statics: Annotated[
        Path | None, Option(metavar="FILE", help="A statics.csv file to apply before picking.")
    ] = None,
    column: options.StaticColumn = "total_ms",
    within: options.Within = 0.5,
    datum: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The datum elevation of the statics, in m. Default: read from the summary.json "
            "beside statics.csv. Without --statics, give the datum to which the records are "
            "already corrected.",
        ),
    ] = None,
    replacement_velocity: Annotated[
        float | None,
        Option(
            metavar="V",
            help="The replacement velocity of the statics, in m/s. Default: read from the same "
            "summary.json.",
        ),
    ] = None,
    muted: Annotated[
        bool,
        Option("--muted", help="The first arrivals have already been muted from the records."),
    ] = False,
    traces: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The number of traces to pick on. Default: 5 per receiver, and at least 300.",
        ),
    ] = None,
    neighbours: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The number of traces on each side in the slant stack that measures a slope. "
            "Default: 3.",
        ),
    ] = None,
    slowest: Annotated[
        float | None,
        Option(
            metavar="V",
            help="The lowest apparent velocity of an event, in m/s. Default: half the median "
            "apparent velocity of the first breaks, or the spatial aliasing limit if that "
            "is higher.",
        ),
    ] = None,
    min_semblance: Annotated[
        float | None,
        Option(
            metavar="0..1",
            help="The semblance that an event needs in both the shot gather and the receiver "
            "gather. Default: 0.7.",
        ),
    ] = None,
    start_velocity: Annotated[
        float | None,
        Option(
            metavar="V",
            help="The starting velocity at the surface, in m/s. Default: fitted to the moveout "
            "of the picks.",
        ),
    ] = None,
    start_gradient: Annotated[
        float | None,
        Option(
            metavar="K",
            help="The starting velocity gradient, in m/s per m of depth. Default: fitted to the "
            "moveout of the picks.",
        ),
    ] = None,
    depth: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The depth of the model, in m. Default: 1.2 times the depth of the latest picks.",
        ),
    ] = None,
    cell_height: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The vertical spacing of the spline nodes, in m. Default: a tenth of the depth.",
        ),
    ] = None,
    cell_width: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The horizontal spacing of the spline nodes, in m. Default: three times the "
            "cell height.",
        ),
    ] = None,
    max_offset: Annotated[
        float | None,
        Option(metavar="M", help="Leave out picks beyond this offset, in m. Default: no limit."),
    ] = None,
    max_time_ms: Annotated[
        float | None,
        Option(
            metavar="MS",
            help="Leave out picks after this time, in ms, for example to avoid multiples. "
            "Default: no limit.",
        ),
    ] = None,
    solver: Annotated[
        str, Option(metavar="NAME", help=f"The solver: {', '.join(SOLVERS)}.")
    ] = SOLVERS[0],
    regularizer: Annotated[
        str, Option(metavar="NAME", help=f"The regularizer: {', '.join(REGULARIZERS)}.")
    ] = REGULARIZERS[0],
    weight: Annotated[
        float | None,
        Option(
            metavar="W",
            help="The weight of the regularizer. Default: for smoothness, the weight that "
            "expects a 3% change from one node to the node below; for the others, chosen by "
            "marginal likelihood.",
        ),
    ] = None,
    loss: Annotated[
        str, Option(metavar="NAME", help="The misfit function: l2, l1, huber, cauchy or tukey.")
    ] = "huber",
    position_error: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The distance by which a ray may miss its station, in m. Default: the starting "
            "velocity times the median time error of the picks.",
        ),
    ] = None,
    max_iterations: Annotated[
        int, Option(metavar="N", help="The largest number of iterations in each of the two passes.")
    ] = 100,
    *,
    layout: options.Layout,
) -> None:
    """Find velocities from reflections, by stereotomography.

    Picks the times and slopes of reflections on the records of a 2D line, and inverts them for a
    smooth velocity section and the positions and dips of reflectors. To invert edited picks,
    give the table stereo_picks.csv instead of the records.

    Writes stereo.html (open it first), stereo_picks.csv, stereo_reflectors.csv,
    stereo_velocity.csv, .vtk and .sgy, and stereo.json.

    \b
    Example:
      diffrefr stereo line.sgy --statics near/statics.csv --out deep
    """
    start_jax()
    from diffrefr.methods.stereo import files, job, page
    from diffrefr.methods.stereo.slopes import Picking
    from diffrefr.methods.stereo.start import Start
    from diffrefr.methods.stereo.table import read_slope_picks

    start = Start(start_velocity, start_gradient, depth, cell_width, cell_height)
    limits = max_iterations, max_offset, max_time_ms
    settings = job.Inversion(start, solver, regularizer, weight, loss, position_error, *limits)
    picking = _given(
        muted=muted or None,
        traces=traces,
        neighbours=neighbours,
        slowest=slowest,
        min_semblance=min_semblance,
    )
    if from_records := any(map(holds_records, inputs)):
        rules, shots = Picking(**picking), opened(inputs, layout, out, FILES, statics)
        corrections = job.Statics(statics, column, within, datum, replacement_velocity)
        with display.counter("traces") as count:
            picks = job.pick(shots, corrections, rules, count)
    else:
        check_writable(out, FILES, inputs)
        table, notes = read_slope_picks(inputs[0], layout["length_unit"])
        if len(inputs) > 1:
            raise InputError("give one table of slope picks, or else files of shot records")
        unused = picking | _given(
            statics=statics,
            datum=datum,
            replacement_velocity=replacement_velocity,
            delay_ms=layout["delay"],
            **{name: layout[name] or None for name in ("headers", "geometry", "topography")},
        )
        if unused:
            raise InputError(
                f"--{next(iter(unused)).replace('_', '-')} is for shot records, and "
                f"{inputs[0].name} is a table of picks"
            )
        picks = job.Picks(inputs[0].name, table, notes)

    with display.progress() as progress:
        found = attempt(job.invert, picks, settings, progress)
    if isinstance(found, Exception) and not from_records:  # there are no new picks to save
        raise found
    if backup := files.keep_picks(out, picks, found):
        print(f"The table of picks that was there is kept as {backup}")
    files.write(out, picks, found)
    summary = files.summary(required(found, "the inversion"))
    for name, text in page.overview(summary).items():
        print(f"{name:<14}{text}")
    for note in picks.notes[len(shots.notes) if from_records else 0 :]:
        print("Note:", note)
    for warning in summary["warnings"]:
        print("Warning:", warning)
    print(f"Wrote {out}; open {out / PAGE}")


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
