"""Arguments and options that commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from diffrefr.errors import InputError
from diffrefr.inversion import names as inversion
from diffrefr.io.settings import Settings
from diffrefr.models.families import FAMILIES
from diffrefr.pipeline.configuration import configure

SOLVERS, REGULARIZERS = ", ".join(inversion.SOLVERS), ", ".join(inversion.REGULARIZERS)

RecordFiles = Annotated[list[Path], Argument(help="SEG-Y, SU or SEG-2 files.")]
StaticColumn = Annotated[str, Option(metavar="NAME", help="Of the statics. Or static_ms.")]
FlipSign = Annotated[bool, Option("--flip-sign", help="For a program that subtracts statics.")]
Within = Annotated[float, Option(metavar="M", help="How far a station may be from its static's.")]
Picks = Annotated[
    Path, Argument(help="The picks: a table, a workbook, or a file of another program.")
]
Folder = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Config = Annotated[
    Path | None, Option(metavar="FILE.toml", help="Further settings. Options overrule them.")
]
Solver = Annotated[
    str | None, Option(metavar="NAME", help=f"One of {SOLVERS}. Default: gauss-newton.")
]
Regularizer = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"On the shape of the model: {REGULARIZERS} or none. Default: smoothness.",
    ),
]
Model = Annotated[
    str | None, Option(metavar="|".join(FAMILIES), help="The kind of model. Default: layered.")
]
Start = Annotated[
    Path | None,
    Option(metavar="FILE", help="Start any model but layers from a model.nc, or a TOML of blocks."),
]
Refractors = Annotated[int | None, Option(metavar="N", help="How many refractors.")]
Velocities = Annotated[
    str | None, Option(metavar="V0,V1,...", help="Starting velocities from the top down, m/s.")
]
FixVelocities = Annotated[bool, Option("--fix-velocities", help="Keep the starting velocities.")]
Datum = Annotated[
    float | None, Option(metavar="M", help="Datum elevation. Default: the mean elevation.")
]
ReplacementVelocity = Annotated[
    float | None, Option(metavar="V", help="In m/s. Default: that of the base refractor.")
]
BaseElevation = Annotated[
    float | None, Option(metavar="M", help="Base of the statics. Default: the deepest refractor.")
]
BaseVelocity = Annotated[
    float | None, Option(metavar="V", help="Base the statics on this velocity's contour instead.")
]
Preset = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="textbook: plain least squares. log-damped-least-squares: after Shin et al. (1999).",
    ),
]
WeightRule = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="evidence (the default), discrepancy, l-curve, gcv or cross-validation.",
    ),
]
Distributed = Annotated[
    bool,
    Option("--distributed", help="Share the work among the processes of a Slurm or MPI launch."),
]


def _flag(kind: Any, metavar: str, text: str) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=text)]


Reading = dict[str, Any]
_READING = {
    "time_unit": _flag(str, "s|ms|us", "Overrule the file's time unit."),
    "length_unit": _flag(str, "m|ft|us-ft|km|cm", "Overrule the files' unit of length."),
    "vertical": _flag(str, "up|down", "Whether z is an elevation or a depth."),
    "dimensions": _flag(int, "2|3", "For a .sgt file whose z is all 0: 2 if y is the elevation."),
    "columns": _flag(
        str, "NAME=TITLE,...", "What a table's columns are, as time_ms=FB,source_x=3."
    ),
    "missing": _flag(str, "MARK", "What stands for no pick, such as 9999, NaN or blank."),
    "geometry": _flag(
        list[Path], "FILE", "SPS, a folder of it, or a table of stations. Repeatable."
    ),
    "topography": _flag(Path, "FILE", "Elevations for picks that have just distances on a line."),
    "surface": _flag(
        str,
        "stations|sources|receivers|topography|M",
        "What gives the ground. Stations beneath it are buried. Default: inferred.",
    ),
    "water_level": _flag(float, "M", "The elevation of any water over the ground."),
    "water_velocity": _flag(float, "V", "In m/s. Default: by its direct wave, or else 1500."),
    "reverse_shots": Annotated[
        bool | None, Option("--reverse-shots", help="The shots were listed from the other end.")
    ],
    "sheet": _flag(str, "NAME", "The sheet of a workbook."),
    "encoding": _flag(str, "NAME", "Of text that is not Unicode, such as cp1251."),
}


Layout = dict[str, Any]
_LAYOUT = {
    "headers": _flag(
        str, "NAME=PLACE,...", "Where header fields are, as source_x=181,record=order."
    ),
    "delay_ms": _flag(float, "MS", "The time of the first sample, whatever the headers say."),
    "geometry": _flag(list[Path], "FILE", "SPS, or tables of stations or of traces. Repeatable."),
    "topography": _READING["topography"],
    "length_unit": _READING["length_unit"],
}
Command = Callable[..., None]


def reads_picks(command: Command) -> Command:
    """Give a command the options on reading. It gets them as settings, in ``reading``."""

    def settings(given: dict[str, Any]) -> Reading:
        return given | {
            "columns": given["columns"] and mapping(given["columns"], "--columns", "time_ms=FB"),
            "geometry": given["geometry"] or None,
        }

    return with_options(command, "reading", _READING, settings)


def reads_records(command: Command) -> Command:
    """Give a command the options on records. It gets the arguments of ``read_records``."""

    def arguments(given: dict[str, Any]) -> Layout:
        delay = given.pop("delay_ms")
        return given | {
            "headers": given["headers"] and mapping(given["headers"], "--headers", "source_x=181"),
            "geometry": given["geometry"] or (),
            "delay": None if delay is None else delay / 1e3,
        }

    return with_options(command, "layout", _LAYOUT, arguments)


def with_options(
    command: Command, name: str, flags: dict[str, Any], gather: Callable[[dict[str, Any]], Any]
) -> Command:
    """The command with these flags in place of its argument ``name``."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {flag: arguments.pop(flag) for flag in flags}
        command(**arguments, **{name: gather(given)})

    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != name] + [
        inspect.Parameter(flag, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for flag, kind in flags.items()
    ]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def mapping(text: str, option: str, example: str) -> dict[str, str]:
    pairs = [pair.partition("=") for pair in names(text)]
    if not all(name and value for name, _, value in pairs):
        raise InputError(f"{option} needs pairs such as {example}, not '{text}'")
    return {name.strip(): value.strip() for name, _, value in pairs}


def reading_settings(config: Path | None, reading: Reading) -> Settings:
    return configure(config, **reading)


def settings_from(
    config: Path | None,
    velocities: str | None,
    fix_velocities: bool,
    start: Path | None,
    usual: str = Settings.model,
    **options: Any,
) -> Settings:
    return configure(
        config,
        options.pop("preset", None),
        usual,
        start=start,
        velocities=None if velocities is None else numbers(velocities, "--velocities", "500,2000"),
        fix_velocities=fix_velocities or None,
        **options,
    )


def numbers(text: str, option: str, example: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{option} needs numbers such as {example}, not '{text}'") from None


def names(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def velocity_pairs(text: str | None) -> list[tuple[float, float]] | None:
    """The times in s and velocities of --stacking-velocities."""
    if text is None:
        return None
    try:
        pairs = [(float(time) / 1e3, float(v)) for time, v in (p.split(":") for p in names(text))]
    except ValueError:
        raise InputError(
            f"--stacking-velocities needs pairs such as 250:2300,600:2800, not '{text}'"
        ) from None
    if len(pairs) > 1 and pairs[-1][0] < 0.007:
        raise InputError(
            f"--stacking-velocities takes times in ms, and '{text}' looks like seconds"
        )
    return pairs
