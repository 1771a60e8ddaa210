"""What ``diffrefr resolution`` found, and its result files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diffrefr import __version__
from diffrefr.appraisal.appraise import Appraisal
from diffrefr.appraisal.recovery import Recovery
from diffrefr.appraisal.selection.spacing import SpacingScan
from diffrefr.errors import required
from diffrefr.io.output import csv_bytes, json_bytes
from diffrefr.models.netcdf_layout import MAP_AXES
from diffrefr.models.sampling import Support
from diffrefr.results.interpretation import Interpretation
from diffrefr.results.model_file import model_bytes
from diffrefr.survey import Floats

FORMAT_VERSION = 1  # of resolution.json and resolution.nc
STEP = "the appraisal"
_MAX_STORED_MATRIX = 2000  # unknowns


@dataclass(frozen=True, eq=False)
class Assessment:
    """An appraised result. ``depth_std`` (m) and ``velocity_std`` (m/s) are indexed by horizon or
    layer, and then by column."""

    found: Interpretation
    appraisal: Appraisal
    statics: pd.DataFrame
    depth_std: Floats
    velocity_std: Floats
    spike: Recovery
    checkerboard: Recovery
    scan_or_error: SpacingScan | Exception | None = None

    @property
    def scan(self) -> SpacingScan | None:
        """The scan of node spacings, if one was asked for and could be made."""
        return None if isinstance(self.scan_or_error, Exception) else self.scan_or_error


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
        "node_spacing_m": assessment.found.node_spacing,
        "recommended_spacing_m": scan and scan.recommended,
        "warnings": assessment.found.warnings,
    }


def files_of(
    found: Interpretation, assessment: Assessment | Exception, folder: Path
) -> dict[str, Callable[[], bytes]]:
    """A function that makes each file. If the appraisal failed, the model is kept in its place."""
    writers: dict[str, Callable[[Assessment], bytes]] = {
        "static_errors.csv": lambda a: csv_bytes(a.statics),
        "spacing.csv": _spacing_table,
        "resolution.nc": lambda a: bytes(_dataset(a).to_netcdf(engine="scipy")),
        "resolution.json": lambda a: json_bytes(summary(a)),
    }

    def made(name: str) -> bytes:
        return writers[name](required(assessment, STEP))

    files: dict[str, Callable[[], bytes]] = {name: partial(made, name) for name in writers}
    files["resolution.toml"] = lambda: found.config.to_toml(folder).encode()
    if isinstance(assessment, Exception):
        files["unappraised_model.nc"] = partial(model_bytes, found.model)
    return files


def _spacing_table(assessment: Assessment) -> bytes:
    scan = required(assessment.scan_or_error, "the scan")
    return csv_bytes(pd.DataFrame({"spacing_m": []}) if scan is None else scan.table)


def _dataset(assessment: Assessment) -> xr.Dataset:
    sampled, appraisal = assessment.found.sampled, assessment.appraisal
    nodes = MAP_AXES[: sampled.x.ndim]
    by_refractor, main = ("refractor", *nodes), assessment.spike.parameter
    variables: dict[str, Any] = {
        "coverage": (by_refractor, sampled.coverage, {"units": "1"}),
        "depth_std": (by_refractor, assessment.depth_std, {"units": "m"}),
        "velocity_std": (("layer", *nodes), assessment.velocity_std, {"units": "m/s"}),
    }
    coordinates: dict[str, Any] = {
        "x": (nodes, sampled.x, {"units": "m"}),
        "y": (nodes, sampled.y, {"units": "m"}),
        "layer": np.arange(len(sampled.tops), dtype=np.int32),
        "refractor": np.arange(1, len(sampled.tops), dtype=np.int32),
    }

    field, dims = sampled.fields[main], by_refractor
    if field.support is Support.VOLUME:
        dims = (*nodes, "depth")
        coordinates["z"] = dims, sampled.volume.z, {"units": "m"}
    elif field.support is Support.SITES:
        dims = ("node",)
        for name, values in zip("xyz", np.transpose(sampled.sites), strict=True):  # type: ignore[arg-type]
            coordinates[f"node_{name}"] = dims, values, {"units": "m"}
    own = {
        "resolution": (appraisal.resolution[main], "1"),
        f"{main}_std": (appraisal.std[main], field.units),
    }
    for name, test in (("spike", assessment.spike), ("checkerboard", assessment.checkerboard)):
        own[f"{name}_true"] = test.true, "1"
        own[f"{name}_recovered"] = test.recovered[main], "1"
    variables |= {name: (dims, values, {"units": units}) for name, (values, units) in own.items()}

    if appraisal.exact and appraisal.result.problem.size <= _MAX_STORED_MATRIX:
        matrix = appraisal.resolution_matrix().astype(np.float32)
        variables["resolution_matrix"] = ("recovered", "changed"), matrix
        names = [name for name, values in sorted(appraisal.resolution.items()) for _ in values.flat]
        coordinates["parameter"] = "changed", names
    attributes = {"format": "diffrefr resolution", "format_version": FORMAT_VERSION}
    return xr.Dataset(variables, coordinates, attributes)
