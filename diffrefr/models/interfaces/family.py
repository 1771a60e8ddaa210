"""The interface family: its settings, its start and its NetCDF layout."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from diffrefr.models.base import floats
from diffrefr.models.family import Constraints, Family, Options, bounds_on
from diffrefr.models.interfaces import sampling
from diffrefr.models.interfaces.model import InterfaceModel
from diffrefr.models.interfaces.start import starting_interfaces
from diffrefr.models.jacobian import Values
from diffrefr.models.netcdf_layout import MAP_AXES, NetCDFLayout, map_grid, of_surface, variable
from diffrefr.models.sampling import SampledModel
from diffrefr.survey import Survey


class InterfaceFamily(Family[InterfaceModel]):
    name = "interfaces"
    model_class = InterfaceModel
    settings = frozenset(
        {
            "start",
            "refractors",
            "velocities",
            "node_spacing_m",
            "mesh_cells",
            "min_thickness_m",
            "max_thickness_m",
        }
    )
    refusals: ClassVar = {
        "fix_velocities": "has velocities that vary in each unit, so none can be fixed"
    }
    weights: ClassVar = {"thickness": "thickness_smoothness", "variation": "velocity_smoothness"}
    detail = ("gradient", "variation")
    exact_dimensions = (2, 3)
    sample = staticmethod(sampling.sample)
    restored = staticmethod(sampling.restored)

    def start(self, survey: Survey, options: Options) -> InterfaceModel:
        return starting_interfaces(  # type: ignore[return-value]
            survey,
            options["refractors"],
            velocities=options["velocities"],
            start=options["start"],
            node_spacing=options["node_spacing_m"],
            mesh_cells=options["mesh_cells"],
            time_terms=False,
        )

    def chosen(self, start: InterfaceModel, from_model: bool) -> dict[str, Any]:
        spacing = {"node_spacing_m": start.grid.node_spacing(start.surface.shape)}
        if from_model:
            return spacing
        return spacing | {"refractors": start.refractors, "velocities": start.velocity}

    def constraints(self, start: InterfaceModel, options: Options) -> Constraints:
        return Constraints({}, bounds_on("thickness", options, "thickness_m", start.refractors))

    def prior_mean(self, start: InterfaceModel) -> Values:
        """Units of even thickness, which do not vary."""
        thickness, axes = np.asarray(start.thickness, float), tuple(range(1, start.thickness.ndim))
        even = np.exp(np.log(thickness).mean(axes, keepdims=True)) + 0 * thickness
        return {"thickness": floats(even), "variation": floats(np.ones(start.variation.shape))}

    def to_netcdf(self, model: InterfaceModel, sampled: SampledModel | None) -> NetCDFLayout:
        variables, coordinates, attributes = of_surface(model.grid, model.surface)
        columns = MAP_AXES[: model.surface.ndim]
        nodes, by_refractor = (*columns, "row"), ("refractor", *columns)
        depths, velocity = (np.asarray(a, float) for a in sampling.profiles(model.coarse))
        z = np.asarray(model.surface, float)[..., None] - depths
        tops = [z[..., row + unit] for unit, row in enumerate(model.interface_rows)][1:]
        own = ("unit", *(f"variation_{name}" for name in columns), "level")
        variables |= {
            "velocity": variable(nodes, velocity, "m/s", "velocity"),
            "refractor_elevation": variable(by_refractor, tops, "m", "interface elevation"),
            "thickness": variable(
                by_refractor, model.thickness, "m", "thickness of the unit above"
            ),
            "unit_velocity": variable(("unit",), model.velocity, "m/s", "velocity before factors"),
            "gradient": variable(("unit", "term"), model.gradient, "1", "exponents of depth"),
            "variation": variable(own, model.variation, "1", "factor on the unit's velocity"),
        }
        if sampled is not None:
            name = "ray ends through the unit above"
            variables["coverage"] = variable(by_refractor, sampled.coverage, "1", name)
            variables["covered"] = variable(
                nodes, sampled.volume.covered, "1", "1 where rays reach"
            )
        coordinates["z"] = variable(nodes, z, "m", "elevation")
        coordinates["unit"] = np.arange(len(model.velocity), dtype=np.int32)
        coordinates["refractor"] = np.arange(1, len(model.velocity), dtype=np.int32)
        mesh = {"extent_m": float(model.extent), "mesh_cells": model.cells}
        return NetCDFLayout(variables, coordinates, attributes | mesh)

    def from_netcdf(
        self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> InterfaceModel:
        names = "surface", "thickness", "unit_velocity", "gradient", "variation"
        grid = map_grid(arrays, attributes)
        values = [*(arrays[name] for name in names), attributes["extent_m"]]
        return InterfaceModel(grid, *values, cells=int(attributes["mesh_cells"]))


INTERFACES = InterfaceFamily()
