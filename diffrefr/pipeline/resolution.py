"""``diffrefr resolution``: the main job's result, appraised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from diffrefr import __version__
from diffrefr.appraisal.appraise import Appraisal, appraise
from diffrefr.appraisal.recovery import Recovery, check_square
from diffrefr.appraisal.selection.spacing import SpacingScan, checked_spacings, scan_node_spacing
from diffrefr.errors import InputError
from diffrefr.inversion.invert import Progress
from diffrefr.inversion.problem import Problem
from diffrefr.io.output import csv_bytes, json_bytes
from diffrefr.io.settings import Settings
from diffrefr.models.base import Model
from diffrefr.models.families import family_of
from diffrefr.models.netcdf_layout import MAP_AXES
from diffrefr.pipeline import run as main_job
from diffrefr.pipeline.problem_setup import build_problem
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Points, Survey

FORMAT_VERSION = 1  # of resolution.json and resolution.nc
_SPACINGS = (0.5, 1, 2, 4)  # times that of the result
_MAX_STORED_MATRIX = 2000  # unknowns


@dataclass(frozen=True, eq=False)
class Assessment:
    """``depth_std`` and ``velocity_std`` are on the nodes, in m and m/s."""

    outcome: main_job.Interpretation
    appraisal: Appraisal
    statics: pd.DataFrame
    depth_std: Floats
    velocity_std: Floats
    spike: Recovery
    checkerboard: Recovery
    scan: SpacingScan | None


def run(
    survey: Survey,
    settings: Settings,
    *,
    probes: int | None = None,
    square: float | None = None,
    spacings: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """``spacings`` is None for no scan, and empty for one around the result's own spacing."""
    check_square(square)
    if spacings:
        checked_spacings(spacings)
    if spacings is not None and settings.start is not None:  # which may leave no choice of spacing
        build_problem(survey, replace(settings, node_spacing_m=float(survey.offsets.max()) / 10))
    outcome = main_job.run(survey, settings, progress)
    appraisal, sampled = appraise(outcome.result, probes=probes), outcome.sampled
    nodes = Points.at(sampled.x, sampled.y, 0.0)

    def on_nodes(model: Model) -> Any:
        tops, velocity = model.horizons(nodes)
        return jnp.concatenate([tops[0] - tops[1:], velocity])

    spread = appraisal.std_of(on_nodes).reshape(-1, *sampled.x.shape)
    count = len(sampled.coverage)
    main = family_of(outcome.result.model).main
    if main not in appraisal.coverage or not appraisal.coverage[main].any():
        raise InputError(
            "no pick feels the depth of an interface, which this command appraises; in Python, "
            "dr.appraise(result).std has the errors of the rest"
        )
    parameter = outcome.result.model.parameters()[main]
    top = (0,) * len(parameter.layer_shape)
    if square is None and sampled.continuous:  # whose nodes are far finer than what it resolves
        square = float(parameter.length) / 10
    scan = None
    if spacings is not None:
        scan = _scan(outcome, spacings)
    return Assessment(
        outcome,
        appraisal,
        appraisal.statics(**main_job.datum_of(outcome.settings)),
        depth_std=spread[:count],
        velocity_std=spread[count:],
        spike=appraisal.spike(main, (*top, *_central_node(appraisal.coverage[main][top]))),
        checkerboard=appraisal.checkerboard(main, square, layer=0 if top else None),
        scan=scan,
    )


def summary(assessment: Assessment) -> dict[str, Any]:
    appraisal, scan = assessment.appraisal, assessment.scan
    medians = assessment.statics.filter(like="_std_").median().round(3)
    return {
        "format_version": FORMAT_VERSION,
        "diffrefr_version": __version__,
        "exact": appraisal.exact,
        "chi2": round(appraisal.chi2, 4),
        "unknowns": appraisal.result.problem.size,
        "determined": {name: round(float(r.sum()), 1) for name, r in appraisal.resolution.items()},
        **{f"median_{name}": value for name, value in medians.items()},
        "checkerboard_correlation": round(assessment.checkerboard.correlation, 3),
        "node_spacing_m": assessment.outcome.node_spacing,
        "recommended_spacing_m": scan and scan.recommended,
        "warnings": assessment.outcome.warnings,
    }


def result_files(assessment: Assessment) -> dict[str, bytes]:
    table = pd.DataFrame({"spacing_m": []}) if assessment.scan is None else assessment.scan.table
    return {
        "resolution.toml": assessment.outcome.settings.to_toml().encode(),
        "static_errors.csv": csv_bytes(assessment.statics),
        "spacing.csv": csv_bytes(table),
        "resolution.nc": bytes(_dataset(assessment).to_netcdf(engine="scipy")),
        "resolution.json": json_bytes(summary(assessment)),
    }


def _central_node(coverage: Floats) -> tuple[int, ...]:
    """The well-covered node nearest to the middle of the coverage."""
    index = np.argwhere(
        coverage >= np.median(coverage[coverage > 0]) if coverage.any() else coverage >= 0
    )
    return tuple(index[np.sum((index - index.mean(axis=0)) ** 2, axis=1).argmin()].tolist())


def _scan(outcome: main_job.Interpretation, spacings: Sequence[float]) -> SpacingScan:
    """The weights are kept: they mean the same on any grid."""
    settings = outcome.settings

    def build(spacing: float) -> Problem:
        problem = build_problem(outcome.survey, replace(settings, node_spacing_m=spacing))
        return problem.replace(data_weights=outcome.result.problem.data_weights)

    around = round_figures(np.multiply(_SPACINGS, outcome.node_spacing), 3).tolist()
    return scan_node_spacing(build, spacings or around)


def _dataset(assessment: Assessment) -> xr.Dataset:
    sampled, appraisal = assessment.outcome.sampled, assessment.appraisal
    nodes = MAP_AXES[: sampled.x.ndim]
    by_refractor, main = ("refractor", *nodes), assessment.spike.parameter
    variables: dict[str, Any] = {
        "coverage": (by_refractor, sampled.coverage, {"units": "1"}),
        "depth_std": (by_refractor, assessment.depth_std, {"units": "m"}),
        "velocity_std": (("layer", *nodes), assessment.velocity_std, {"units": "m/s"}),
    }
    own = {
        "resolution": (appraisal.resolution[main], "1"),
        f"{main}_std": (appraisal.std[main], "m/s" if main == "velocity" else "m"),
    }
    for name, test in (("spike", assessment.spike), ("checkerboard", assessment.checkerboard)):
        own[f"{name}_true"] = test.true, "1"
        own[f"{name}_recovered"] = test.recovered[main], "1"
    dims = (*nodes, "depth") if sampled.continuous else by_refractor
    dims = dims if sampled.sites is None else ("node",)
    variables |= {name: (dims, values, {"units": units}) for name, (values, units) in own.items()}
    coordinates: dict[str, Any] = {
        "x": (nodes, sampled.x, {"units": "m"}),
        "y": (nodes, sampled.y, {"units": "m"}),
        "layer": np.arange(len(sampled.tops), dtype=np.int32),
        "refractor": np.arange(1, len(sampled.tops), dtype=np.int32),
    }
    if sampled.continuous:
        coordinates["z"] = dims, sampled.volume.z, {"units": "m"}
    if sampled.sites is not None:
        for name, values in zip("xyz", sampled.sites.T, strict=True):
            coordinates[f"node_{name}"] = dims, values, {"units": "m"}
    if appraisal.exact and appraisal.result.problem.size <= _MAX_STORED_MATRIX:
        matrix = appraisal.resolution_matrix().astype(np.float32)
        variables["resolution_matrix"] = ("recovered", "changed"), matrix
        names = [name for name, values in sorted(appraisal.resolution.items()) for _ in values.flat]
        coordinates["parameter"] = "changed", names
    attributes = {"format": "diffrefr resolution", "format_version": FORMAT_VERSION}
    return xr.Dataset(variables, coordinates, attributes)
