"""A model for other programs. Each format has a module, and a line in WRITERS."""

from __future__ import annotations

import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from diffrefr.errors import InputError, missing_extra, needs_values
from diffrefr.io.output import write_files
from diffrefr.results.export.job import Job, job_for
from diffrefr.results.folder import check_output
from diffrefr.results.views import Subject, view


class Writer(NamedTuple):
    """A format.

    Attributes:
        function: In this package. From a :class:`Job`, it makes the files by their names.
        options: Those of :func:`export_model` that it takes, and that not every format does.
    """

    function: str
    options: tuple[str, ...]


_GEOTIFF = Writer("rasters:geotiff", ("quantity", "depth", "cell_size"))
WRITERS = {
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
    ".grd": Writer("rasters:surfer", ("quantity", "depth", "cell_size")),
    ".dxf": Writer("dxf:drawing", ("quantity", "depth", "contours", "flat")),
    ".vtk": Writer("vtk:grid", ()),
    ".csv": Writer("table:table", ("quantity", "depth")),
}


@needs_values
def export_model(
    result: Subject,
    path: str | os.PathLike[str],
    *,
    crs: str | int | None = None,
    units: str | None = None,
    quantity: str | None = None,
    depth: float | None = None,
    along: ArrayLike | None = None,
    cell_size: float | None = None,
    contours: ArrayLike | None = None,
    flat: bool = False,
) -> list[str]:
    """Write a model for CAD or GIS, without what no ray reached.

    Args:
        result: A result, an interpretation, a result folder, or a model or its file.
        path: Ending in ``.tif`` (GeoTIFF), ``.grd`` (Surfer), ``.dxf``, ``.vtk`` or ``.csv``.
        crs: The projected reference system that the survey's x and y are in, such as
            ``"EPSG:32633"``. They are written in its unit, and are not reprojected.
        units: ``"m"``, ``"ft"`` or ``"us-ft"``, of elevations, depths and velocities. Default:
            those of ``crs``, or else metres.
        quantity: What to map: ``"rock-depth"``, ``"rock-elevation"``, ``"ground-elevation"``,
            ``"boundary-1-depth"``, ``-elevation`` or ``-velocity`` and so on, or ``"velocity"``.
        depth: Beneath the ground, of a map of velocity.
        along: The x and y of two or more points, for a section through an area.
        cell_size: Of a raster.
        contours: The values at which a DXF file has them. Default: round ones.
        flat: Whether a DXF file has a section in distance and elevation, not in its true place.

    Returns:
        What the file holds, and any warning, in sentences.

    Example:
        >>> dr.export_model("result", "rock.tif", crs="EPSG:32633", quantity="rock-elevation")
    """
    file = Path(path)
    special = {"quantity": quantity, "depth": depth, "cell_size": cell_size, "contours": contours}
    write = writer_for(file, special | {"flat": flat or None})
    found = view(result)
    check_output(file, found.files)
    job = job_for(found, file, crs, units, quantity, depth, along, cell_size, contours, flat)
    write_files(file.parent, write(job))
    return job.notes


@needs_values
def export_velocities(result: Subject, path: str | os.PathLike[str]) -> None:
    """Write a result's velocities as a ``.vtk`` grid, or as a ``.csv`` table of x, y and z.

    The table leaves out what no ray reached, and the grid flags it. :func:`export_model` has more
    formats.
    """
    if Path(path).suffix.lower() not in (".vtk", ".csv"):
        raise InputError(f"{Path(path).name} must end in .vtk or .csv")
    export_model(result, path)


def writer_for(file: Path, options: dict[str, object]) -> Callable[[Job], dict[str, bytes]]:
    """Refuses a suffix, or an option that is not None, that cannot work."""
    if (suffix := file.suffix.lower()) not in WRITERS:
        raise InputError(f"{file.name} must end in .tif, .grd, .dxf, .vtk or .csv")
    writer = WRITERS[suffix]
    for name, value in options.items():
        if value is not None and name not in writer.options:
            raise InputError(f"a {suffix} file takes no {name.replace('_', ' ')}")
    try:
        return pkgutil.resolve_name(f"{__name__}.{writer.function}")
    except ModuleNotFoundError as error:
        raise missing_extra(f"writing a {suffix} file needs {error.name}", "export") from None
