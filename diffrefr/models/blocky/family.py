"""The blocky family: its settings, its start and its NetCDF layout."""

import json
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from diffrefr.models.blocky import sampling
from diffrefr.models.blocky.model import BlockyModel
from diffrefr.models.blocky.start import starting_blocks
from diffrefr.models.family import Family, Options, Overview
from diffrefr.models.netcdf_layout import NetCDFLayout, variable
from diffrefr.models.sampling import SampledModel
from diffrefr.survey import Floats, Survey


class BlockyFamily(Family[BlockyModel]):
    name = "blocky"
    model_class = BlockyModel
    settings = frozenset(
        {
            "start", "refractors", "velocities", "fix_velocities", "node_spacing_m",
            "min_velocities", "max_velocities",
        }
    )  # fmt: skip
    weights: ClassVar = {"node_depth": "thickness_smoothness"}
    sample = staticmethod(sampling.sample)
    restored = staticmethod(sampling.restored)

    def start(self, survey: Survey, options: Options) -> BlockyModel:
        return starting_blocks(  # type: ignore[return-value]
            survey,
            options["refractors"],
            velocities=options["velocities"],
            start=options["start"],
            node_spacing=options["node_spacing_m"],
            time_terms=False,
        )

    def chosen(self, start: BlockyModel, from_model: bool) -> dict[str, Any]:
        if from_model:
            return {}
        return {
            "refractors": len(start.names) - 1,
            "velocities": start.velocity,
            "node_spacing_m": start.node_spacing,
        }

    def overview(self, sampled: SampledModel, arrivals: list[int], top_from: str) -> Overview:
        speeds = [f"{velocity:.0f}" for velocity in sampled.facts["block_velocities"]]
        lines = super().overview(sampled, arrivals, top_from).lines
        return Overview(
            ("Block", "Velocity (m/s)"),
            list(zip(sampled.facts["block_names"], speeds, strict=True)),
            lines | {"Velocities": f"{', '.join(speeds)} m/s, block by block"},
        )

    def to_netcdf(self, model: BlockyModel, sampled: SampledModel | None) -> NetCDFLayout:
        polygons = model.polygons()
        corners = np.vstack(polygons)
        began = (np.asarray(model.rest, float).T + model.corner)[np.concatenate(model.tiling.rings)]
        x, y, z = model.on_map(corners).T
        block = np.repeat(np.arange(len(polygons)), [len(polygon) for polygon in polygons])
        variables = {
            "velocity": variable(("block",), model.velocity, "m/s", "velocity"),
            "corner_block": variable(("corner",), block, "1", "the block that the corner is of"),
            "along": variable(("corner",), corners[:, 0], "m", "x in the section"),
            "start_along": variable(("corner",), began[:, 0], "m", "x in the section at the start"),
            "start_z": variable(("corner",), began[:, 1], "m", "elevation at the start"),
        }
        coordinates: dict[str, Any] = {
            name: variable(("corner",), values, "m", name)
            for name, values in zip("xyz", (x, y, z), strict=True)
        }
        coordinates["block"] = np.arange(len(polygons), dtype=np.int32)
        attributes = {"angle_degrees": model.grid.angle, "block_names": json.dumps(model.names)}
        return NetCDFLayout(variables, coordinates, attributes)

    def from_netcdf(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> BlockyModel:
        """Rebuild the starting blocks, which fix the refractors and how nodes move, then move
        them."""

        def polygons(x: str, z: str) -> list[Floats]:
            corners = np.column_stack([arrays[x], arrays[z]])
            return [corners[arrays["corner_block"] == block] for block in arrays["block"]]

        angle, first = (
            float(attributes["angle_degrees"]),
            np.array([arrays["x"][0], arrays["y"][0]]),
        )
        start = BlockyModel(
            polygons("start_along", "start_z"),
            arrays["velocity"],
            origin=first - arrays["along"][0] * np.sin(np.radians([90 - angle, angle])),
            angle=angle,
            names=json.loads(attributes["block_names"]),
        )
        return start.moved_to(polygons("along", "z"))


BLOCKY = BlockyFamily()
