"""The commands that take a result to a report, to CAD or to GIS: plot and export."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from diffrefr.cli.runtime import start_jax
from diffrefr.errors import InputError
from diffrefr.io.output import write_files
from diffrefr.results.folder import check_output, model_file

Result = Annotated[
    Path, Argument(metavar="DIR", help="A folder from interpret or invert, or a model.nc.")
]
Quantity = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="What to map: rock-depth (the default), rock-elevation, ground-elevation, "
        "boundary-N-depth, boundary-N-elevation or boundary-N-velocity.",
    ),
]
Depth = Annotated[
    float | None, Option(metavar="D", help="Map the velocity at this depth beneath the ground.")
]
Along = Annotated[
    str | None, Option(metavar="X,Y,X,Y,...", help="A section through an area, by these points.")
]
Contours = Annotated[
    str | None, Option(metavar="A,B,...|none", help="The values to contour. Default: round ones.")
]


def plot(
    result: Result,
    out: Annotated[Path, Option(metavar="FILE", help="Ending in .png, .pdf or .svg.")],
    figure: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="section, map, profile, times, residuals, rays, coverage or survey. "
            "Default: the section of a line, or the map of an area.",
        ),
    ] = None,
    quantity: Quantity = None,
    depth: Depth = None,
    along: Along = None,
    at: Annotated[
        str | None,
        Option(metavar="X[,Y]|NAME", help="A profile at this distance, place or borehole."),
    ] = None,
    boreholes: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Logs to draw over the figure.")
    ] = None,
    against: Annotated[
        str | None, Option(metavar="distance|depth", help="For times. Default: by the survey.")
    ] = None,
    count: Annotated[
        int | None, Option(metavar="N", min=1, help="The most shots or rays. Default: 12 or 300.")
    ] = None,
    xlim: Annotated[str | None, Option(metavar="LOW,HIGH", help="Of the horizontal axis.")] = None,
    ylim: Annotated[str | None, Option(metavar="LOW,HIGH", help="Of the vertical axis.")] = None,
    limits: Annotated[str | None, Option(metavar="LOW,HIGH", help="Of the colours.")] = None,
    cmap: Annotated[
        str | None, Option(metavar="NAME", help="A Matplotlib colour map. Default: viridis.")
    ] = None,
    log: Annotated[
        bool | None,
        Option("--log/--linear", help="The scale of the colours. Default: log, but for a map."),
    ] = None,
    contours: Contours = None,
    exaggeration: Annotated[
        float | None, Option(metavar="E", help="Of a section's heights. Default: a round one.")
    ] = None,
    units: Annotated[
        str, Option(metavar="m|ft|us-ft", help="Of the figure, and of every number given here.")
    ] = "m",
    title: Annotated[str | None, Option(metavar="TEXT", help="Above the figure.")] = None,
    size: Annotated[
        str | None, Option(metavar="W,H", help="Of the page, in inches. Default: cut to fit.")
    ] = None,
    dpi: Annotated[float, Option(metavar="N", help="Pixels an inch.")] = 200,
) -> None:
    """Draw a figure of a result, for a report."""
    from diffrefr.report import sheet
    from diffrefr.results.views import view

    lists = {"along": along, "xlim": xlim, "ylim": ylim, "limits": limits, "contours": contours}
    options = {name: _numbers(name, text) for name, text in lists.items()} | {
        "quantity": quantity,
        "depth": depth,
        "at": at and _place(at, boreholes),
        "boreholes": boreholes,
        "against": against,
        "count": count,
        "cmap": cmap,
        "log": log,
        "exaggeration": exaggeration,
        "units": units,
    }
    options = {name: value for name, value in options.items() if value is not None}
    page = _numbers("size", size)
    sheet.check(out, page, dpi, options)
    model_file(result)
    start_jax()
    found = view(result)
    check_output(out, [*found.files, *filter(None, [boreholes])])
    name = figure or sheet.usual_figure(found, options)
    drawn = sheet.render(found, name, options, out.suffix.lower(), title=title, size=page, dpi=dpi)
    write_files(out.parent, {out.name: drawn})
    if not found.knows_coverage:
        print("Warning: nothing is blanked, for the model alone has no ray coverage.")
    print(f"Wrote {out}")


def export(
    result: Result,
    out: Annotated[Path, Option(metavar="FILE", help="Ending in .tif, .grd, .dxf, .vtk or .csv.")],
    crs: Annotated[
        str | None,
        Option(metavar="EPSG:N", help="The projected system that the survey's x and y are in."),
    ] = None,
    units: Annotated[
        str | None,
        Option(
            metavar="m|ft|us-ft",
            help="Of elevations, depths and velocities. Default: those of --crs, or else m.",
        ),
    ] = None,
    quantity: Quantity = None,
    depth: Depth = None,
    along: Along = None,
    cell_size: Annotated[float | None, Option(metavar="D", help="Of a raster.")] = None,
    contours: Contours = None,
    flat: Annotated[
        bool, Option("--flat", help="In DXF: a section in distance and elevation, not on the map.")
    ] = False,
) -> None:
    """Write the model of a result for CAD or GIS."""
    from diffrefr.results.export import export_model
    from diffrefr.results.export.table import check_replaceable

    path, levels = _numbers("along", along), _numbers("contours", contours)
    model_file(result)
    check_replaceable(out)
    start_jax()
    notes = export_model(
        result,
        out,
        crs=crs,
        units=units,
        quantity=quantity,
        depth=depth,
        along=path,
        cell_size=cell_size,
        contours=levels,
        flat=flat,
    )
    print(*notes, f"Wrote {out}", sep="\n")


def _numbers(option: str, text: str | None) -> Any:
    if text is None:
        return None
    try:
        return () if text == "none" else tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"--{option} needs numbers between commas, not '{text}'") from None


def _place(text: str, boreholes: Path | None) -> Any:
    """With boreholes, what is no number is the name of one."""
    try:
        return _numbers("at", text)
    except InputError:
        if boreholes is None:
            raise
        return text
