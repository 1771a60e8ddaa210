"""Exporting a model for other programs. Each format has a module and an entry in WRITERS."""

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
    """Export a model for CAD, GIS or ParaView, leaving out the ground that no ray reached.

    GeoTIFF, Surfer, DXF and ``crs`` need an extra: ``pip install "diffrefr[export]"``.

    Parameters
    ----------
    result : Interpretation, Result, Model, str or path-like
        What to export. A path names a result folder or a ``model.nc``. If a model comes without its
        ray coverage, nothing is left out, and a warning says so.
    path : str or path-like
        The file to write. Its suffix chooses the format:

        - ``.tif`` (GeoTIFF) or ``.grd`` (Surfer 7): a map of an area, or a velocity section.
        - ``.dxf``: the ground, the boundaries, contours and stations, on separate layers.
        - ``.vtk``: the velocity at every node, with a flag for the nodes that rays reach.
        - ``.csv``: x, y, z and velocity, or a table of ``quantity``.
    crs : str or int, optional
        The projected coordinate system that the survey's x and y are already in, such as
        ``"EPSG:32633"``. They are written in its unit of length, and are not reprojected.
    units : {"m", "ft", "us-ft"}, optional
        The unit of elevations and depths, and per second, of velocities. Without ``crs`` it applies
        to x and y too. Default: the unit of ``crs``, or else metres.
    quantity : str, optional
        What to map: ``"rock-depth"``, ``"rock-elevation"``, ``"ground-elevation"``, ``"velocity"``
        at a ``depth``, or for boundary 1 and so on, ``"boundary-1-depth"``,
        ``"boundary-1-elevation"`` or ``"boundary-1-velocity"``. By default, a map shows the depth
        to rock, or the velocity if ``depth`` is given.
    depth : float, optional
        The depth below the ground of a velocity map, in ``units``.
    along : array_like, shape (n_points, 2), optional
        The x and y of two or more points, in the unit of the exported x and y. A vertical section
        along that path through a 3D model is exported instead of a map.
    cell_size : float, optional
        The side of a raster's square cells: for a map in the unit of x and y, and for a section in
        ``units``. Default: chosen from the size of the model.
    contours : array_like, optional
        The values at which a DXF file has contours. Default: round values.
    flat : bool, optional
        If True, a DXF section is drawn in 2D, as distance and elevation. By default it is drawn in
        3D, at its position on the map.

    Returns
    -------
    list of str
        Sentences that say what the file holds and in which units, and any warnings.

    Raises
    ------
    InputError
        If the suffix is unknown, an option does not suit the format, or the extra is missing.

    Examples
    --------
    Export the depth to rock of a model whose soil thickens from 8 to 12 m:

    >>> import diffrefr as dr
    >>> import pandas as pd
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[8, 12]], [500, 2000])
    >>> notes = dr.export_model(model, "rock.csv", quantity="rock-depth")
    >>> pd.read_csv("rock.csv").rock_depth_m.agg(["min", "max"]).tolist()
    [8.0, 12.0]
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
    """Export the velocities of a model as a VTK grid or a CSV table.

    `export_model` has more formats and options.

    Parameters
    ----------
    result : Interpretation, Result, Model, str or path-like
        What to export. A path names a result folder or a ``model.nc``.
    path : str or path-like
        The file to write. A ``.csv`` table has ``x``, ``y``, ``z`` in m and ``velocity`` in m/s at
        the nodes that rays reach. A ``.vtk`` grid, for ParaView, has every node, and flags the
        nodes that rays reach as ``covered``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> import pandas as pd
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
    >>> dr.export_velocities(model, "velocity.csv")
    >>> pd.read_csv("velocity.csv").velocity.unique().tolist()
    [500.0, 2000.0]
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
