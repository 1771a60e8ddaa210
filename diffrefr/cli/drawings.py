"""The commands that present a result: plot for figures, and export for CAD and GIS."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from diffrefr.cli.runtime import start_jax
from diffrefr.errors import InputError
from diffrefr.io.output import write_files
from diffrefr.results.folder import check_output, model_file

Result = Annotated[
    Path,
    Argument(
        metavar="DIR", help="A result folder written by interpret or invert, or a model.nc file."
    ),
]
Quantity = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The quantity to map: rock-depth, rock-elevation, ground-elevation, "
        "boundary-N-depth, boundary-N-elevation or boundary-N-velocity, where N counts "
        "from 1 at the top. Default: rock-depth.",
    ),
]
Depth = Annotated[
    float | None,
    Option(metavar="D", help="Map the velocity at this depth below the ground, in m or --units."),
]
Along = Annotated[
    str | None,
    Option(
        metavar="X,Y,X,Y,...",
        help="Cut a section through a 3D survey, along two or more map points.",
    ),
]
Contours = Annotated[
    str | None,
    Option(metavar="A,B,...|none", help="The values to contour, or none. Default: round values."),
]


def plot(
    result: Result,
    out: Annotated[
        Path, Option(metavar="FILE", help="The figure to write: a .png, .pdf or .svg file.")
    ],
    figure: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The figure to draw: section, map, profile, times, residuals, rays, coverage or "
            "survey. Default: section for a line, and map for a 3D survey.",
        ),
    ] = None,
    quantity: Quantity = None,
    depth: Depth = None,
    along: Along = None,
    at: Annotated[
        str | None,
        Option(
            metavar="X[,Y]|NAME",
            help="Draw a velocity-depth profile at this distance along the line, at this map "
            "position, or at the borehole of this name.",
        ),
    ] = None,
    boreholes: Annotated[
        Path | None,
        Option(
            metavar="FILE.csv",
            help="A table of borehole logs to draw on a section, map or profile.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        Option(
            metavar="distance|depth",
            help="The axis that --figure times plots the times against. Default: depth if most "
            "picks have a station in a borehole, and otherwise distance.",
        ),
    ] = None,
    count: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="The largest number of shots (--figure times) or rays (--figure rays) to draw. "
            "Default: 12 shots or 300 rays.",
        ),
    ] = None,
    xlim: Annotated[
        str | None,
        Option(
            metavar="LOW,HIGH",
            help="The limits of the horizontal axis. Default: fitted to the data.",
        ),
    ] = None,
    ylim: Annotated[
        str | None,
        Option(
            metavar="LOW,HIGH", help="The limits of the vertical axis. Default: fitted to the data."
        ),
    ] = None,
    limits: Annotated[
        str | None,
        Option(
            metavar="LOW,HIGH", help="The limits of the colour scale. Default: fitted to the data."
        ),
    ] = None,
    cmap: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The name of a Matplotlib colour map. Default: viridis, or magma_r for coverage.",
        ),
    ] = None,
    log: Annotated[
        bool | None,
        Option(
            "--log/--linear",
            help="Use a logarithmic or a linear colour scale. Default: linear for --figure map, "
            "and otherwise logarithmic.",
        ),
    ] = None,
    contours: Contours = None,
    exaggeration: Annotated[
        float | None,
        Option(
            metavar="E",
            help="The vertical exaggeration of a section; 1 is true scale. Default: a round "
            "value that makes the section readable.",
        ),
    ] = None,
    units: Annotated[
        str,
        Option(
            metavar="m|ft|us-ft", help="The unit of length in the figure and in the other options."
        ),
    ] = "m",
    title: Annotated[
        str | None, Option(metavar="TEXT", help="A title to put above the figure.")
    ] = None,
    size: Annotated[
        str | None,
        Option(
            metavar="W,H",
            help="The width and height of the page, in inches. Default: cropped to the figure.",
        ),
    ] = None,
    dpi: Annotated[float, Option(metavar="N", help="The resolution, in pixels per inch.")] = 200,
) -> None:
    """Draw a figure of a result, as PNG, PDF or SVG.

    By default this draws the velocity section of a 2D line, or a map of the depth to rock for a
    3D survey. Ground that no ray reached is left blank. Lengths and velocities in the options
    are in m and m/s, unless you give --units.

    \b
    Examples:
      diffrefr plot result --out section.pdf
      diffrefr plot result --figure times --out times.png
    """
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
        print("Warning: nothing is blanked, because a model alone has no ray coverage.")
    print(f"Wrote {out}")


def export(
    result: Result,
    out: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="The file to write: .tif (GeoTIFF), .grd (Surfer), .dxf, .vtk (ParaView) or .csv.",
        ),
    ],
    crs: Annotated[
        str | None,
        Option(
            metavar="EPSG:N",
            help="The projected coordinate system that the survey's x and y are already in. "
            "Nothing is reprojected.",
        ),
    ] = None,
    units: Annotated[
        str | None,
        Option(
            metavar="m|ft|us-ft",
            help="The unit of length for elevations, depths and velocities. Default: the unit of "
            "--crs, or else m.",
        ),
    ] = None,
    quantity: Quantity = None,
    depth: Depth = None,
    along: Along = None,
    cell_size: Annotated[
        float | None,
        Option(
            metavar="D",
            help="The cell size of a .tif or .grd raster, in the unit of its coordinates. "
            "Default: a round value that suits the model.",
        ),
    ] = None,
    contours: Contours = None,
    flat: Annotated[
        bool,
        Option(
            "--flat",
            help="Write a DXF section in 2D, as distance and elevation, instead of in map "
            "coordinates.",
        ),
    ] = False,
) -> None:
    """Export the model of a result for CAD or GIS.

    The suffix of --out sets the format. A 3D survey is exported as a map, and a 2D line as a
    section. GeoTIFF, Surfer, DXF and --crs need the 'export' extra of the package.

    \b
    Example:
      diffrefr export result --out section.dxf
    """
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
    """Parse --at as numbers, or if there are boreholes and it is not a number, as a name."""
    try:
        return _numbers("at", text)
    except InputError:
        if boreholes is None:
            raise
        return text
