"""The grid family: its settings, its start and its NetCDF layout."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import legvander

from diffrefr.models.base import amended, floats
from diffrefr.models.family import START_SCATTER, Constraints, Family, Options, Overview, bounds_on
from diffrefr.models.grid import reweighting, sampling
from diffrefr.models.grid.model import GridModel
from diffrefr.models.grid.start import starting_grid
from diffrefr.models.jacobian import Values
from diffrefr.models.netcdf_layout import MAP_AXES, NetCDFLayout, map_grid, of_surface, variable
from diffrefr.models.sampling import SampledModel
from diffrefr.rounding import round_figures
from diffrefr.survey import VELOCITY_RANGE, Floats, Survey

_PRIOR_DEGREE = 3


class GridFamily(Family[GridModel]):
    name = "grid"
    model_class = GridModel
    settings = frozenset(
        {
            "start",
            "velocities",
            "node_spacing_m",
            "grid_depth_m",
            "mesh_cells",
            "time_order",
            "min_velocities",
            "max_velocities",
        }
    )
    refusals: ClassVar = {"fix_velocities": "has nothing but velocities, so none can be fixed"}
    weights: ClassVar = {"velocity": "velocity_smoothness"}
    exact_dimensions = (2, 3)
    sample = staticmethod(sampling.sample)
    restored = staticmethod(sampling.restored)
    reweighted = staticmethod(reweighting.reweighted)

    def start(self, survey: Survey, options: Options) -> GridModel:
        return starting_grid(  # type: ignore[return-value]
            survey,
            velocities=options["velocities"],
            start=options["start"],
            node_spacing=options["node_spacing_m"],
            depth=options["grid_depth_m"],
            base_velocity=options["base_velocity"],
            mesh_cells=options["mesh_cells"],
            order=options["time_order"],
            time_terms=False,
        )

    def chosen(self, start: GridModel, from_model: bool) -> dict[str, Any]:
        always = {
            "grid_depth_m": np.asarray(start.depths)[-1],
            "base_velocity": start.base_velocity,
            "time_order": start.order,
        }
        if from_model:
            return always
        return always | {
            "velocities": np.asarray(start.velocity).reshape(-1, len(start.depths))[0],
            "node_spacing_m": start.grid.node_spacing(start.surface.shape),
        }

    def constraints(self, start: GridModel, options: Options) -> Constraints:
        return Constraints({}, bounds_on("velocity", options, "velocities", None))

    def for_exact_steps(self, start: GridModel, options: Options) -> GridModel:
        """Default to second-order times. First-order times are late, which biases velocities
        high."""
        return amended(start, order=options["time_order"] or 2)

    def prior_mean(self, start: GridModel) -> Values:
        """A smooth curve through the rows of the start, whose wiggles come from the picks."""
        logarithms = np.log(np.asarray(start.velocity, float))
        rows, profile = np.arange(len(start.depths)), logarithms.reshape(-1, len(start.depths))
        curve = Polynomial.fit(rows, profile.mean(axis=0), min(_PRIOR_DEGREE, len(rows) - 1))
        return {"velocity": floats(np.exp(curve(rows) + 0 * logarithms))}

    def prior_trends(self, start: GridModel) -> list[dict[str, Floats]]:
        rows = np.linspace(-1, 1, len(start.depths))
        curves = legvander(rows, min(_PRIOR_DEGREE, len(rows) - 1)).T
        return [{"velocity": np.broadcast_to(curve, start.velocity.shape)} for curve in curves]

    def random_velocities(self, options: Options, rng: np.random.Generator) -> list[float]:
        """The rows change by a factor that is drawn for the top and for the bottom."""
        usual = np.array(options["velocities"])
        top, bottom = np.sort(rng.lognormal(0, START_SCATTER, 2))
        drawn = round_figures(
            np.clip(usual * np.geomspace(top, bottom, len(usual)), *VELOCITY_RANGE), 4
        )
        return (drawn if drawn[-1] > drawn[0] else usual).tolist()

    def overview(self, sampled: SampledModel, arrivals: list[int], top_from: str) -> Overview:
        (above, contour), (depth,) = sampled.mean_velocity, sampled.mean_thickness
        speeds = "{} to {} m/s".format(*sampled.facts["velocity_range"])
        deepest = f"{sampled.facts['covered_depth_m']:g} m"
        rows: list[tuple[str, ...]] = [
            ("Nodes", " × ".join(map(str, sampled.facts["nodes"]))),  # noqa: RUF001
            ("Velocities where rays reach", speeds),
            ("Deepest ray", deepest),
            ("Base contour", f"{contour:.0f} m/s, {depth:.1f} m deep on average"),
            ("Average velocity above it", f"{above:.0f} m/s"),
        ]
        thickness = f"{depth:.1f} m on average above the {contour:.0f} m/s contour"
        lines = {
            "Velocities": f"{speeds}, where rays reach",
            "Thicknesses": f"{thickness}; rays reach {deepest}",
        }
        return Overview((), rows, lines)

    def to_netcdf(self, model: GridModel, sampled: SampledModel | None) -> NetCDFLayout:
        variables, coordinates, attributes = of_surface(model.grid, model.surface)
        dims = (*MAP_AXES[: model.surface.ndim], "depth")
        z = sampling.elevations(model)
        coordinates["depth"] = variable(("depth",), model.depths, "m", "depth beneath the ground")
        coordinates["z"] = variable(dims, z, "m", "elevation")
        variables["velocity"] = variable(dims, model.velocity, "m/s", "velocity")
        if sampled is not None:
            variables["coverage"] = variable(
                dims, sampled.volume.rays, "1", "rays that pass the node"
            )
            variables["covered"] = variable(dims, sampled.volume.covered, "1", "1 where rays reach")
        attributes["max_rounds"] = model.max_rounds
        if model.cells > 1:
            attributes["mesh_cells"] = model.cells
        if model.order > 1:
            attributes["time_order"] = model.order
        if model.cliffs:
            attributes["cliffs"] = 1
        if model.reciprocal is not None:
            attributes["reciprocal"] = int(model.reciprocal)
        if model.base_velocity is not None:
            attributes["base_velocity"] = float(model.base_velocity)
        return NetCDFLayout(variables, coordinates, attributes)

    def from_netcdf(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> GridModel:
        return GridModel(
            map_grid(arrays, attributes),
            arrays["surface"],
            arrays["depth"],
            arrays["velocity"],
            base_velocity=attributes.get("base_velocity"),
            reciprocal=bool(attributes["reciprocal"]) if "reciprocal" in attributes else None,
            max_rounds=int(attributes["max_rounds"]),
            cells=int(attributes.get("mesh_cells", 1)),
            order=int(attributes.get("time_order", 1)),
            cliffs=bool(attributes.get("cliffs", 0)),
        )


GRID = GridFamily()
