"""A DXF drawing for CAD, with each kind of thing on a layer of its own."""

import io
from collections.abc import Callable
from functools import partial

import numpy as np
from ezdxf.enums import InsertUnits
from ezdxf.filemanagement import new

from diffrefr.models.sampling import Horizon
from diffrefr.results.columns import Columns, column_xy
from diffrefr.results.cuts import horizons
from diffrefr.results.cuts.contours import Contours, contours, round_levels
from diffrefr.results.cuts.horizons import Surface
from diffrefr.results.cuts.section import Section
from diffrefr.results.export.job import Job
from diffrefr.results.views.base import View
from diffrefr.survey import Floats

_UNITS = {"m": InsertUnits.Meters, "ft": InsertUnits.Feet, "us-ft": InsertUnits.USSurveyFeet}
# AutoCAD's colour numbers, by the first word of a layer's name. Contours and labels are grey.
_COLORS = {
    "GROUND": 3,
    "WATER": 150,
    "BOUNDARY": 5,
    "BASE": 5,
    "ROCK": 1,
    "SOURCES": 30,
    "RECEIVERS": 4,
}
_GREY = 8
_TEXT = 0.006  # of the drawing's width


def drawing(job: Job) -> dict[str, bytes]:
    job.refuse_map_of_section()
    if job.section is None:
        sheet = _Sheet(job, partial(_on_map, job))
        _draw_area(sheet, job)
        holds = f"Surfaces as 3D faces, and contours of {job.mapped.title.lower()}"
    else:
        place = partial(_flat, job.section) if job.flat else partial(_on_map, job)
        sheet = _Sheet(job, place)
        _draw_section(sheet, job, job.section)
        holds = "The section in distance and elevation" if job.flat else "The section as 3D lines"
    _draw_stations(sheet, job)
    frame = "" if job.flat else f"; {job.frame}"
    job.notes.append(f"{holds}, with elevations in {job.view.unit}{frame}.")
    return {job.file.name: sheet.content()}


def _on_map(job: Job, points: Floats) -> Floats:
    return points * [job.frame.scale, job.frame.scale, 1]


def _flat(section: Section, points: Floats) -> Floats:
    return np.column_stack([section.locate(points[:, :2])[0], points[:, 2], np.zeros(len(points))])


class _Sheet:
    """Takes rows of x, y and elevation, which ``place`` turns into those of the drawing."""

    def __init__(self, job: Job, place: Callable[[Floats], Floats]) -> None:
        unit = job.view.unit if job.flat else job.frame.map_unit
        self._document, self._place = new("R2010", units=_UNITS[unit]), place
        self._space, self._flat = self._document.modelspace(), job.flat
        self._drawn: list[Floats] = []
        self._labels: list[tuple[str, Floats]] = []
        header = self._document.header
        header["$MEASUREMENT"] = int(unit == "m")
        header.custom_vars.append("Elevation unit", job.view.unit)
        if job.frame.crs is not None and not job.flat:
            header.custom_vars.append("CRS", job.frame.crs.to_string()[:255])

    def line(self, layer: str, points: Floats) -> None:
        """Draw a polyline, with a break wherever an elevation is NaN."""
        gaps = np.flatnonzero(np.isnan(points[:, 2]))
        for piece in np.split(points, gaps):
            if len(piece := piece[~np.isnan(piece[:, 2])]) > 1:
                placed = self._placed(piece)
                if self._flat:
                    self._space.add_lwpolyline(placed[:, :2].tolist(), dxfattribs=self._on(layer))
                else:
                    self._space.add_polyline3d(placed.tolist(), dxfattribs=self._on(layer))

    def faces(self, layer: str, nodes: Floats) -> None:
        """Two triangles for each cell of a mesh, but for those with a corner at NaN."""
        a, b, c, d = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
        triangles = np.stack([np.stack([a, b, c], -2), np.stack([a, c, d], -2)]).reshape(-1, 3, 3)
        whole = triangles[np.isfinite(triangles).all(axis=(1, 2))]
        for corners in self._placed(whole.reshape(-1, 3)).reshape(-1, 3, 3).tolist():
            self._space.add_3dface(corners, dxfattribs=self._on(layer))

    def points(self, layer: str, points: Floats) -> None:
        for point in self._placed(points).tolist():
            self._space.add_point(point, dxfattribs=self._on(layer))

    def label(self, text: str, point: Floats) -> None:
        self._labels.append((text, self._place(point[None])[0]))

    def content(self) -> bytes:
        everything = np.vstack(self._drawn)
        low, high = everything.min(axis=0), everything.max(axis=0)
        width = float(np.max(high - low))
        for text, point in self._labels:
            attributes = self._on("LABELS") | {"insert": point.tolist()}
            self._space.add_text(text, height=_TEXT * width, dxfattribs=attributes)
        # Or else CAD opens on the origin, which is far from any survey.
        self._space.reset_extents(low.tolist(), high.tolist())
        self._document.set_modelspace_vport(width, ((low + high) / 2)[:2].tolist())
        stream = io.StringIO()
        self._document.write(stream)
        return self._document.encode(stream.getvalue())

    def _placed(self, points: Floats) -> Floats:
        self._drawn.append(self._place(points))
        return self._drawn[-1]

    def _on(self, layer: str) -> dict[str, object]:
        if layer not in self._document.layers:
            self._document.layers.add(layer, color=_COLORS.get(layer.split("_")[0], _GREY))
        return {"layer": layer}


def _surfaces(view: View, columns: Columns) -> dict[str, Surface]:
    found = {"GROUND": Surface(columns.tops[0], columns.inside)}
    for number, horizon in enumerate(view.sampled.horizons, 1):
        found[_layer_of(horizon, number)] = horizons.boundary(columns, number)
    if view.sampled.water is not None:
        found = {"WATER": horizons.water(view.sampled.water.level, columns)} | found
    return found | ({"ROCK": horizons.rock(view, columns)} if view.sampled.horizons else {})


def _layer_of(horizon: Horizon, number: int) -> str:
    return f"BOUNDARY_{number}" if horizon.contour_velocity is None else "BASE_CONTOUR"


def _draw_section(sheet: _Sheet, job: Job, section: Section) -> None:
    columns = section.columns
    surfaces = _surfaces(job.view, columns)
    for layer, surface in surfaces.items():
        sheet.line(layer, np.column_stack([columns.xy, surface.seen]))
    bands = horizons.bands(job.view, columns)
    above = [layer for layer in surfaces if layer.startswith("BOUNDARY")][: len(bands) - 1]
    for layer, band in zip([*above, "ROCK"], bands, strict=False):
        for edge in band:
            z = np.where(surfaces[layer].reached, edge, np.nan)
            sheet.line(f"{layer}_95", np.column_stack([columns.xy, z]))
    for outline in section.sampled.outlines:
        sheet.line("BLOCKS", outline)

    def in_space(line: Floats) -> Floats:
        return np.column_stack([section.xy(line[:, 0]), line[:, 1]])

    _draw_contours(sheet, "velocity", section.contours(job.levels), in_space)


def _draw_area(sheet: _Sheet, job: Job) -> None:
    sampled, quantity = job.view.sampled, job.mapped
    nodes = column_xy(sampled)
    columns = Columns(sampled, nodes.reshape(-1, 2))
    for layer, surface in _surfaces(job.view, columns).items():
        sheet.faces(layer, np.dstack([nodes, surface.seen.reshape(sampled.x.shape)]))

    def draped(xy: Floats) -> Floats:
        return np.column_stack([xy, quantity.surface(Columns(sampled, xy)).z])

    values = quantity.at(columns.xy).reshape(sampled.x.shape)
    levels = round_levels(values) if job.levels is None else job.levels
    _draw_contours(sheet, quantity.name, contours(sampled.x, sampled.y, values, levels), draped)


def _draw_contours(
    sheet: _Sheet, name: str, found: Contours, in_space: Callable[[Floats], Floats]
) -> None:
    """Draw each contour level on its own layer, since a GIS reads layer names as attributes."""
    for level, lines in found.items():
        for points in map(in_space, lines):
            sheet.line(f"CONTOUR_{name.upper()}_{level:g}", points)
            sheet.label(f"{level:g}", points[len(points) // 2])


def _draw_stations(sheet: _Sheet, job: Job) -> None:
    layout = job.section.stations_of(job.view.layout) if job.section else job.view.layout
    for layer, stations in zip(("SOURCES", "RECEIVERS"), layout or (), strict=False):
        sheet.points(layer, np.column_stack([stations.xy, stations.points.z]))
