"""The layered family: its settings, its start and its NetCDF layout."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from diffrefr.errors import InputError
from diffrefr.models.base import amended, floats
from diffrefr.models.family import Constraints, Family, Options, bounds_on, listed
from diffrefr.models.gridding import ORDINARY_COLUMNS, Footprint, fitted_spacing, station_spacing
from diffrefr.models.layered import reweighting, sampling
from diffrefr.models.layered.discretization import MAX_PATH_SAMPLES
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.layered.start import starting_model
from diffrefr.models.netcdf_layout import MAP_AXES, NetCDFLayout, map_grid, of_surface, variable
from diffrefr.models.sampling import SampledModel
from diffrefr.models.surface import spacing_for_relief
from diffrefr.survey import Survey


class LayeredFamily(Family[LayeredModel]):
    name = "layered"
    model_class = LayeredModel
    settings = frozenset(
        {
            "refractors", "velocities", "fix_velocities", "lateral_velocities", "node_spacing_m",
            "tracer", "gradients",
            "min_thickness_m", "max_thickness_m", "min_velocities", "max_velocities",
        }
    )  # fmt: skip
    refusals: ClassVar = {"start": "takes no start; add --model grid or --model blocky"}
    weights: ClassVar = {"thickness": "thickness_smoothness", "variation": "velocity_smoothness"}
    detail = ("variation",)
    exact_dimensions = (2,)
    sample = staticmethod(sampling.sample)
    restored = staticmethod(sampling.restored)
    reweighted = staticmethod(reweighting.reweighted)

    def start(self, survey: Survey, options: Options) -> LayeredModel:
        lateral = np.any(options["lateral_velocities"]) and not np.all(options["fix_velocities"])
        return starting_model(  # type: ignore[return-value]
            survey,
            options["refractors"],
            velocities=options["velocities"],
            node_spacing=options["node_spacing_m"],
            lateral_velocities=bool(lateral),
            time_terms=False,
            tracer=options["tracer"],
            gradients=bool(options["gradients"]),
        )

    def spacing_for_exact_steps(self, survey: Survey) -> float | None:
        footprint = Footprint.of(survey)
        spacing = fitted_spacing(footprint, station_spacing(survey, footprint, 1))
        spacing = spacing_for_relief(survey, footprint, spacing)
        return spacing if footprint.shape(spacing) == (ORDINARY_COLUMNS,) else None

    def for_exact_steps(self, start: LayeredModel, options: Options) -> LayeredModel:
        """Give every ordinary line the finest sampling, so that all share compiled programs."""
        if start.surface.shape != (ORDINARY_COLUMNS,):
            return start
        even = floats(np.ones((len(start.velocity), MAX_PATH_SAMPLES)))
        variation = None if start.variation is None else even
        return amended(start, variation=variation, path_samples=MAX_PATH_SAMPLES)

    def chosen(self, start: LayeredModel, from_model: bool) -> dict[str, Any]:
        return {
            "refractors": start.refractors,
            "velocities": start.velocity,
            "node_spacing_m": start.grid.node_spacing(start.surface.shape),
        }

    def constraints(self, start: LayeredModel, options: Options) -> Constraints:
        fixed, bounds = super().constraints(start, options)
        bounds |= bounds_on("thickness", options, "thickness_m", start.refractors)
        lateral = listed(options, "lateral_velocities", len(start.velocity))
        if start.variation is not None:
            fixed["variation"] = fixed["velocity"] | ~lateral
            low, high = bounds.get("velocity", (None, None))
            limited = (low is not None and low > 0) | (high is not None and high < np.inf)
            if (limited & ~fixed["variation"]).any():
                raise InputError(
                    "a layer whose velocity is bounded needs lateral_velocities = false"
                )
        return Constraints(fixed, bounds)

    def to_netcdf(self, model: LayeredModel, sampled: SampledModel | None) -> NetCDFLayout:
        variables, coordinates, attributes = of_surface(model.grid, model.surface)
        tops, velocity = model.node_arrays()
        nodes = MAP_AXES[: model.surface.ndim]
        by_refractor, by_layer = ("refractor", *nodes), ("layer", *nodes)
        variables |= {
            "thickness": variable(
                by_refractor, model.thickness, "m", "thickness of the layer above"
            ),
            "refractor_elevation": variable(by_refractor, tops[1:], "m", "refractor elevation"),
            "velocity": variable(by_layer, velocity, "m/s", "velocity"),
            "layer_velocity": variable(
                ("layer",), model.velocity, "m/s", "velocity before variation"
            ),
        }
        if model.variation is not None:
            dims = ("layer", *(f"variation_{name}" for name in nodes))
            variables["variation"] = variable(
                dims, model.variation, "1", "local over layer velocity"
            )
        if model.gradient is not None:
            name = "gain with depth, over the velocity at the layer's top"
            variables["gradient"] = variable(("layer",), model.gradient, "1/m", name)
        if sampled is not None:
            name = "ray ends through the layer above"
            variables["coverage"] = variable(by_refractor, sampled.coverage, "1", name)
        coordinates["layer"] = np.arange(len(tops), dtype=np.int32)
        coordinates["refractor"] = np.arange(1, len(tops), dtype=np.int32)
        attributes |= {"tracer": model.tracer, "path_samples": model.path_samples}
        return NetCDFLayout(variables, coordinates, attributes)

    def from_netcdf(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> LayeredModel:
        return LayeredModel(
            map_grid(arrays, attributes),
            arrays["surface"],
            arrays["thickness"],
            arrays["layer_velocity"],
            arrays.get("variation"),
            gradient=arrays.get("gradient"),
            tracer=attributes["tracer"],
            path_samples=int(attributes["path_samples"]),
        )


LAYERED = LayeredFamily()
