"""GeoTIFF and Surfer grids, which GDAL writes: a map of an area, or a section."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.transform import Affine

from diffrefr.errors import InputError
from diffrefr.results.cuts.contours import round_step
from diffrefr.results.cuts.raster import Raster, square_cells
from diffrefr.results.cuts.section import Section
from diffrefr.results.export.job import Job

_GEOTIFF_BLANK = -9999.0
_SURFER_BLANK = 1.701410009187828e38  # the one value that Surfer takes for no data
_PER_NODE = 8  # cells of a map between two columns of the model
_MAP_CELLS = 2000  # at most, along a side, unless the user asks for more
_SECTION_ROWS, _SECTION_COLUMNS = 300, 10_000  # likewise


def geotiff(job: Job) -> dict[str, bytes]:
    return _files(job, driver="GTiff", dtype="float32", nodata=_GEOTIFF_BLANK, compress="deflate")


def surfer(job: Job) -> dict[str, bytes]:
    """Surfer 7's binary format. It has no place for a reference system or a unit, so GDAL keeps
    those in a .aux.xml file beside it."""
    return _files(job, driver="GS7BG", dtype="float64", nodata=_SURFER_BLANK)


def _files(job: Job, **profile: Any) -> dict[str, bytes]:
    job.refuse_map_of_section()
    crs, tags = job.frame.crs, {}
    if job.section is None:
        raster, title, unit = _map(job), job.mapped.title, job.mapped.unit
        place = str(job.frame)
        profile["crs"] = None if crs is None else crs.to_wkt()
    else:
        raster, title, unit = _section(job, job.section), "Velocity", f"{job.view.unit}/s"
        place = f"a section in distance and elevation ({job.view.unit}), so not placed on a map"
        tags = _path_tags(job, job.section)
    if not np.isfinite(raster.values).any():
        raise InputError(f"{title.lower()} is blank in every cell, because no ray reaches it there")
    left, right, _, top = raster.extent
    height, width = raster.values.shape
    size = (right - left) / width
    job.notes.append(f"{title} in {unit}, on {width} by {height} cells of {size:.6g}; {place}.")
    profile |= {"width": width, "height": height, "count": 1}
    profile["transform"] = Affine(size, 0, left, 0, -size, top)
    # Cells of 1 from the origin look like no position at all, but both formats keep them.
    quiet = warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
    with tempfile.TemporaryDirectory() as scratch, rasterio.Env(GDAL_PAM_ENABLED=True), quiet:
        with rasterio.open(Path(scratch, job.file.name), "w", **profile) as dataset:
            dataset.write(np.nan_to_num(raster.values[::-1], nan=profile["nodata"]), 1)
            dataset.set_band_description(1, title)
            dataset.set_band_unit(1, unit)
            dataset.update_tags(**tags)
        return {file.name: file.read_bytes() for file in Path(scratch).iterdir()}


def _map(job: Job) -> Raster:
    """A map with north up, whatever the model's rotation, since a Surfer grid cannot be rotated."""
    sampled, scale = job.view.sampled, job.frame.scale
    x, y = scale * sampled.x, scale * sampled.y
    finest = max(scale * sampled.node_spacing / _PER_NODE, max(np.ptp(x), np.ptp(y)) / _MAP_CELLS)
    quantity, cells = job.mapped, square_cells(x, y, job.cell_size or round_step(finest))
    return Raster.of(lambda xy: quantity.at(xy / scale), *cells)


def _section(job: Job, section: Section) -> Raster:
    columns = section.columns
    z = columns.z[columns.covered] if columns.covered.any() else columns.z
    finest = max(np.ptp(z) / _SECTION_ROWS, np.ptp(section.distance) / _SECTION_COLUMNS)
    along, up = square_cells(section.distance, z, job.cell_size or round_step(finest))
    values = section.image(section.sampled.volume.velocity, along, up)
    row, column = np.nonzero(np.isfinite(values))
    values[row, column] = job.view.velocity_at(section.xy(along)[column], up[row])
    return Raster(along, up, values)


def _path_tags(job: Job, section: Section) -> dict[str, str]:
    """Where on the map the section runs."""
    corners = np.column_stack([section.marks, job.frame.scale * section.corners])
    path = "; ".join(" ".join(f"{value:.3f}" for value in corner) for corner in corners)
    system = {} if job.frame.crs is None else {"SECTION_CRS": job.frame.crs.to_string()}
    return {"SECTION_DISTANCE_X_Y": path} | system
