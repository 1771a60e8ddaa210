"""The settings of the main job, and their TOML form. None means: choose it from the picks."""

import difflib
import math
import tomllib
import types
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self, get_args, get_origin

import tomli_w

from diffrefr.errors import InputError
from diffrefr.io.reading import Reading
from diffrefr.io.text import read_text

FORMAT_VERSION = 1
SWEPT_WEIGHTS = ("thickness_smoothness", "velocity_smoothness")
WEIGHTS = (*SWEPT_WEIGHTS, "source_term_damping", "receiver_term_damping")
# Each with the argument that it gives the regularizer.
REGULARIZER_SETTINGS = {
    "anisotropy": "anisotropy",
    "correlation_lengths_m": "lengths",
    "smoother_stations": "stations",
    "sparse_p": "p",
}
# Lists with other than one entry a layer.
_NOT_LAYERS = ("boreholes", "geometry", *REGULARIZER_SETTINGS)
_BASES = ("base_elevation_m", "base_refractor", "base_velocity")
# What suits one kind of model, and no other.
_OF_ONE_MODEL = (
    "start",
    "refractors",
    "velocities",
    "node_spacing_m",
    "grid_depth_m",
    "shared_delay_ms",
    "base_velocity",
    *WEIGHTS,
)
PRESETS: dict[str, dict[str, Any]] = {
    "log-damped-least-squares": {
        "solver": "levenberg-marquardt",
        "loss": "l2",
        "log_data": True,
        "regularizer": "none",
        "time_terms": False,
    }
}


def _in(section: str, default: Any = None) -> Any:
    return field(default=default, metadata={"section": section})


@dataclass(frozen=True)
class Settings:
    """Each is described in docs/commands.md."""

    time_unit: str | None = _in("picks")
    length_unit: str | None = _in("picks")
    vertical: str | None = _in("picks")
    dimensions: int | None = _in("picks")
    columns: dict[str, str | int] | None = _in("picks")
    missing: str | float | None = _in("picks")
    geometry: list[str] | None = _in("picks")
    topography: str | None = _in("picks")
    reverse_shots: bool | None = _in("picks")
    sheet: str | None = _in("picks")
    encoding: str | None = _in("picks")
    min_offset_m: float = _in("picks", 0.0)
    max_offset_m: float = _in("picks", math.inf)
    reject_sigma: float | None = _in("picks")

    model: str = _in("model", "layered")
    start: str | None = _in("model")
    refractors: int | None = _in("model")
    velocities: list[float] | None = _in("model")
    fix_velocities: bool | list[bool] = _in("model", False)
    lateral_velocities: bool | list[bool] = _in("model", True)
    node_spacing_m: float | None = _in("model")
    grid_depth_m: float | None = _in("model")
    time_terms: bool = _in("model", True)
    shared_delay_ms: float | None = _in("model")
    tracer: str = _in("model", "snell")
    min_thickness_m: float | list[float] | None = _in("model")
    max_thickness_m: float | list[float] | None = _in("model")
    min_velocities: float | list[float] | None = _in("model")
    max_velocities: float | list[float] | None = _in("model")
    boreholes: list[list[float]] | None = _in("model")

    solver: str = _in("inversion", "gauss-newton")
    max_iterations: int | None = _in("inversion")
    max_seconds: float | None = _in("inversion")
    step_tolerance: float | None = _in("inversion")
    target_chi2: float | None = _in("inversion")
    batch_size: int | None = _in("inversion")
    coarse_to_fine: int = _in("inversion", 1)
    log_data: bool = _in("inversion", False)
    sensitivity_weights: bool = _in("inversion", False)
    loss: str = _in("inversion", "cauchy")
    pick_error_ms: float | None = _in("inversion")

    regularizer: str = _in("regularization", "smoothness")
    anisotropy: list[float] | None = _in("regularization")
    correlation_lengths_m: float | list[float] | None = _in("regularization")
    smoother_stations: float | None = _in("regularization")
    sparse_p: float | None = _in("regularization")
    weight_rule: str = _in("regularization", "evidence")
    thickness_smoothness: float | list[float] | None = _in("regularization")
    velocity_smoothness: float | list[float] | None = _in("regularization")
    source_term_damping: float | None = _in("regularization")
    receiver_term_damping: float | None = _in("regularization")

    datum_m: float | None = _in("statics")
    replacement_velocity: float | None = _in("statics")
    base_elevation_m: float | None = _in("statics")
    base_refractor: int | None = _in("statics")
    base_velocity: float | None = _in("statics")

    def __post_init__(self) -> None:
        """Checks that would otherwise fail only after the inversion."""
        for name in ("datum_m", "base_elevation_m", "shared_delay_ms"):
            if not math.isfinite(getattr(self, name) or 0.0):
                raise InputError(f"{name} must be finite")
        for name in ("replacement", "base"):
            speed = getattr(self, f"{name}_velocity")
            if speed is not None and not 20 <= speed <= 10_000:
                raise InputError(f"the {name} velocity must be 20 to 10000 m/s, not {speed:g}")
        if self.reject_sigma is not None and not self.reject_sigma > 0:
            raise InputError(f"reject_sigma must be positive, not {self.reject_sigma}")
        if len(bases := [name for name in _BASES if getattr(self, name) is not None]) > 1:
            raise InputError(f"set {bases[0]} or {bases[1]}, not both")

    @classmethod
    def read(cls, path: Path, model: str | None = None) -> Self:
        """``model`` applies unless the file names one."""
        try:
            document = tomllib.loads(read_text(path).text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path.name} is not valid TOML: {error}") from None
        if (version := document.pop("version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(
                f"{path.name} has format version {version}; upgrade diffrefr to read it"
            )
        known = {f"{f.metadata['section']}.{f.name}": f for f in fields(cls)}
        values: dict[str, Any] = {"model": model} if model else {}
        for section, table in document.items():
            entries = table.items() if isinstance(table, dict) else [("", table)]
            for name, value in entries:
                key = f"{section}.{name}".rstrip(".")
                if key not in known:
                    like = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
                    advice = "".join(
                        "; did you mean {1} under [{0}]?".format(*k.split(".")) for k in like
                    )
                    raise InputError(f"{path.name}: unknown setting {key}{advice}")
                if not _is_a(value, known[key].type):
                    kind = str(known[key].type).removesuffix(" | None").replace("|", "or")
                    kind = getattr(known[key].type, "__name__", kind)
                    raise InputError(f"{path.name}: {key} must be {kind}, not {value!r}")
                values[name] = value
        for name in values.keys() & {"start", "topography"}:
            values[name] = str((path.parent / values[name]).absolute())
        if "geometry" in values:
            values["geometry"] = [str((path.parent / f).absolute()) for f in values["geometry"]]
        return cls(**values)

    @property
    def reading(self) -> Reading:
        """Those that say how to read the picks."""
        given = {f.name: v for f in fields(Reading) if (v := getattr(self, f.name)) is not None}
        return Reading.of(**given)

    @property
    def files(self) -> list[Path]:
        """Those that a job reads beside the picks."""
        return self.reading.files + ([Path(self.start)] if self.start else [])

    def overridden(self, preset: str | None = None, **options: Any) -> Self:
        """With the options that are not None. Settings that they contradict go back to default."""
        if preset is not None and preset not in PRESETS:
            raise InputError(f"unknown preset '{preset}'; choose from {', '.join(PRESETS)}")
        options = {name: value for name, value in options.items() if value is not None}
        options = PRESETS.get(preset or "", {}) | options
        stale: list[str] = []
        if options.get("model", self.model) != self.model:
            stale += _OF_ONE_MODEL
        if preset is not None:
            stale += "shared_delay_ms", *WEIGHTS
        if "start" in options:
            stale += "refractors", "velocities", "node_spacing_m"
        count = (
            len(options["velocities"]) - 1 if "velocities" in options else options.get("refractors")
        )
        before = len(self.velocities) - 1 if self.velocities else self.refractors
        if count is not None and before not in (None, count):
            lists = [name for name, value in vars(self).items() if isinstance(value, list)]
            stale += "refractors", *(name for name in lists if name not in _NOT_LAYERS)
        if options.get("regularizer", self.regularizer) != self.regularizer:
            # The weight of the one that is named: a grid has no thickness.
            stale.append(SWEPT_WEIGHTS[self.model == "grid"])
        if "weight_rule" in options:
            stale += SWEPT_WEIGHTS
        if options.keys() & _BASES:
            stale += _BASES
        return replace(self, **{name: getattr(Settings, name) for name in stale} | options)

    def section(self, name: str) -> dict[str, Any]:
        """The settings under one heading that have a value."""
        values = {
            f.name: getattr(self, f.name) for f in fields(self) if f.metadata["section"] == name
        }
        return {key: value for key, value in values.items() if value is not None}

    def to_toml(self) -> str:
        sections = {
            f.metadata["section"]: self.section(f.metadata["section"]) for f in fields(self)
        }
        return tomli_w.dumps({"version": FORMAT_VERSION} | sections)


def _is_a(value: Any, kind: Any) -> bool:
    if isinstance(kind, types.UnionType):
        return any(_is_a(value, option) for option in get_args(kind))
    if get_origin(kind) is list:
        return isinstance(value, list) and all(_is_a(item, *get_args(kind)) for item in value)
    if get_origin(kind) is dict:
        return isinstance(value, dict) and all(_is_a(v, get_args(kind)[1]) for v in value.values())
    return type(value) is kind or (kind is float and type(value) is int)
