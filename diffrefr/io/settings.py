"""The settings of the main job, and their TOML form. None means: choose it from the picks."""

import difflib
import math
import os
import tomllib
import types
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self, get_args, get_origin

import tomli_w

from diffrefr.errors import InputError
from diffrefr.io.reading import Reading
from diffrefr.io.text import read_text
from diffrefr.survey import VELOCITY_RANGE

FORMAT_VERSION = 1
SWEPT_WEIGHTS = ("thickness_smoothness", "velocity_smoothness")
WEIGHTS = (*SWEPT_WEIGHTS, "source_term_damping", "receiver_term_damping")
# For each setting, the regularizer's argument that it sets.
REGULARIZER_SETTINGS = {
    "anisotropy": "anisotropy",
    "correlation_lengths_m": "lengths",
    "smoother_stations": "stations",
    "sparse_p": "p",
}
BASES = ("base_elevation_m", "base_refractor", "base_velocity")
FILE_SETTINGS = ("start", "geometry", "topography")


def _in(section: str, default: Any = None) -> Any:
    return field(default=default, metadata={"section": section})


@dataclass(frozen=True)
class Settings:
    """All settings of the main job. docs/reference/commands.md describes each one."""

    time_unit: str | None = _in("picks")
    length_unit: str | None = _in("picks")
    vertical: str | None = _in("picks")
    dimensions: int | None = _in("picks")
    columns: dict[str, str | int] | None = _in("picks")
    missing: str | float | None = _in("picks")
    geometry: list[str] | None = _in("picks")
    topography: str | None = _in("picks")
    surface: str | float | None = _in("picks")
    water_level: float | None = _in("picks")
    water_velocity: float | None = _in("picks")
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
    gradients: bool | None = _in("model")
    node_spacing_m: float | None = _in("model")
    grid_depth_m: float | None = _in("model")
    mesh_cells: int | None = _in("model")
    time_order: int | None = _in("model")
    time_terms: bool = _in("model", True)
    shared_delay_ms: float | None = _in("model")
    tracer: str = _in("model", "snell")
    min_thickness_m: float | list[float] | None = _in("model")
    max_thickness_m: float | list[float] | None = _in("model")
    min_velocities: float | list[float] | None = _in("model")
    max_velocities: float | list[float] | None = _in("model")
    boreholes: list[list[float]] | None = _in("model")

    solver: str | None = _in("inversion")
    max_iterations: int | None = _in("inversion")
    max_seconds: float | None = _in("inversion")
    step_tolerance: float | None = _in("inversion")
    target_chi2: float | None = _in("inversion")
    batch_size: int | None = _in("inversion")
    coarse_to_fine: int = _in("inversion", 1)
    log_data: bool = _in("inversion", False)
    sensitivity_weights: bool = _in("inversion", False)
    textbook: bool | None = _in("inversion")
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
    rock_velocity: float | None = _in("statics")

    chosen: list[str] | None = _in("repeat")
    chosen_for: str | None = _in("repeat")

    # Those under [model] that the family itself defines.
    own: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Checks that would otherwise fail only after the inversion."""
        for name in ("datum_m", "base_elevation_m", "shared_delay_ms"):
            if not math.isfinite(getattr(self, name) or 0.0):
                raise InputError(f"{name} must be finite")
        low, high = VELOCITY_RANGE
        for name in ("replacement", "base", "rock"):
            speed = getattr(self, f"{name}_velocity")
            if speed is not None and not low <= speed <= high:
                raise InputError(
                    f"the {name} velocity must be {low:g} to {high:g} m/s, not {speed:g}"
                )
        if self.reject_sigma is not None and not self.reject_sigma > 0:
            raise InputError(f"reject_sigma must be positive, not {self.reject_sigma}")
        if len(bases := [name for name in BASES if getattr(self, name) is not None]) > 1:
            raise InputError(f"set {bases[0]} or {bases[1]}, not both")

    @classmethod
    def read(
        cls,
        path: Path,
        model: str | None = None,
        own_settings: Callable[[str], Mapping[str, Any]] = lambda model: {},
    ) -> Self:
        """The settings of a file, whose paths are relative to it.

        Args:
            model: Applies unless the file names one.
            own_settings: Gives the types of the settings that a family of that name defines.
        """
        try:
            document = tomllib.loads(read_text(path).text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path.name} is not valid TOML: {error}") from None
        if (version := document.pop("version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(
                f"{path.name} has format version {version}; upgrade diffrefr to read it"
            )
        entries = {
            f"{section}.{name}".rstrip("."): value
            for section, table in document.items()
            for name, value in (table.items() if isinstance(table, dict) else [("", table)])
        }
        model = entries.get("model.model", model or cls.model)
        known = {f"{section}.{name}": _TYPES[name] for name, section in _SECTIONS.items()}
        if isinstance(model, str) and any(k.startswith("model.") for k in entries.keys() - known):
            known |= {f"model.{name}": kind for name, kind in own_settings(model).items()}
        _check_entries(entries, known, f"{path.name}: ")
        values = {"model": model} | {key.partition(".")[2]: v for key, v in entries.items()}
        return cls().with_values(values).with_paths(lambda file: str(_located(path.parent / file)))

    @staticmethod
    def names(section: str | None = None) -> list[str]:
        """The names of the standard settings, or only of those under one heading."""
        return [name for name, heading in _SECTIONS.items() if section in (None, heading)]

    def value(self, name: str) -> Any:
        """The value of a standard setting, or of one that the model family defines."""
        return getattr(self, name) if name in _SECTIONS else self.own.get(name)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        standard = {name: value for name, value in values.items() if name in _SECTIONS}
        own = {name: value for name, value in values.items() if name not in _SECTIONS}
        return replace(self, **standard, own=self.own | own)

    def with_paths(self, change: Callable[[str], str]) -> Self:
        """A copy with a function applied to every path."""
        named = {name: files for name in FILE_SETTINGS if (files := getattr(self, name))}
        return self.with_values(
            {
                n: list(map(change, f)) if isinstance(f, list) else change(f)
                for n, f in named.items()
            }
        )

    @property
    def reading(self) -> Reading:
        """The settings that say how to read the picks."""
        given = {f.name: v for f in fields(Reading) if (v := getattr(self, f.name)) is not None}
        return Reading.of(**given)

    @property
    def files(self) -> list[Path]:
        """The files that a job reads besides the picks."""
        return self.reading.files + ([Path(self.start)] if self.start else [])

    @property
    def datum(self) -> dict[str, Any]:
        """The arguments of ``station_statics``."""
        return {
            "datum": self.datum_m,
            "replacement_velocity": self.replacement_velocity,
            "base_elevation": self.base_elevation_m,
            "refractor": self.base_refractor,
            "base_velocity": self.base_velocity,
        }

    def section(self, heading: str) -> dict[str, Any]:
        """The settings under one heading that have a value."""
        names = [*self.names(heading), *(self.own if heading == "model" else ())]
        return {name: value for name in names if (value := self.value(name)) is not None}

    def to_toml(self, folder: Path) -> str:
        """The TOML text for a file in ``folder``. Paths are written relative to that folder, so
        that a project can be moved."""
        moved = self.with_paths(lambda file: _relative(Path(file), folder))
        sections = {heading: moved.section(heading) for heading in _SECTIONS.values()}
        return tomli_w.dumps({"version": FORMAT_VERSION} | {h: s for h, s in sections.items() if s})


_SECTIONS = {f.name: f.metadata["section"] for f in fields(Settings) if f.metadata}
_TYPES = {f.name: f.type for f in fields(Settings) if f.metadata}


def checked_keywords(
    values: Mapping[str, Any], own_settings: Callable[[], Mapping[str, Any]]
) -> dict[str, Any]:
    """Settings that are given without their headings. A whole number may stand for a float."""
    known = _TYPES if values.keys() <= _TYPES.keys() else {**_TYPES, **own_settings()}
    _check_entries(values, known, "")
    return {name: _with_floats(value, known[name]) for name, value in values.items()}


def _check_entries(entries: Mapping[str, Any], known: Mapping[str, Any], prefix: str) -> None:
    for key, value in entries.items():
        if key not in known:
            like = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
            section, _, name = "".join(like).rpartition(".")
            advice = f"; did you mean {name}{f' under [{section}]' * bool(section)}?" * bool(like)
            raise InputError(f"{prefix}unknown setting {key}{advice}")
        if not _is_a(value, known[key]):
            kind = str(known[key]).removesuffix(" | None").replace("|", "or")
            kind = getattr(known[key], "__name__", kind)
            raise InputError(f"{prefix}{key} must be {kind}, not {value!r:.60}")


def _with_floats(value: Any, kind: Any) -> Any:
    """With whole numbers as floats, where the type holds nothing but floats."""

    def leaves(kind: Any) -> set[Any]:
        return set().union(*map(leaves, get_args(kind))) if get_args(kind) else {kind}

    if leaves(kind) - {types.NoneType} != {float}:
        return value
    return (
        [_with_floats(item, float) for item in value] if isinstance(value, list) else float(value)
    )


def _located(file: Path) -> Path:
    """Absolute, and without links or ``..`` among its folders. A file keeps its own name."""
    return file.resolve() if file.is_dir() else file.parent.resolve() / file.name


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(_located(file), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(_located(file))


def _is_a(value: Any, kind: Any) -> bool:
    if isinstance(kind, types.UnionType):
        return any(_is_a(value, option) for option in get_args(kind))
    if get_origin(kind) is list:
        return isinstance(value, list) and all(_is_a(item, *get_args(kind)) for item in value)
    if get_origin(kind) is dict:
        return isinstance(value, dict) and all(_is_a(v, get_args(kind)[1]) for v in value.values())
    return type(value) is kind or (kind is float and type(value) is int)
