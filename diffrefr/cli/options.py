"""Arguments and options that several commands share."""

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

RecordFiles = Annotated[list[Path], Argument(help="Shot records, as SEG-Y, SU or SEG-2 files.")]
StaticColumn = Annotated[
    str,
    Option(
        metavar="NAME",
        help="The column of the statics table to use: total_ms includes the time terms, and "
        "static_ms does not.",
    ),
]
FlipSign = Annotated[
    bool,
    Option(
        "--flip-sign",
        help="Reverse the sign of the statics in the headers, for a program that subtracts "
        "statics from trace times.",
    ),
]
Within = Annotated[
    float,
    Option(
        metavar="M",
        help="The largest distance between a station and the row of the statics table that "
        "is used for it, in m.",
    ),
]
Picks = Annotated[
    Path,
    Argument(
        help="The first-break picks: a text table, a workbook, or a pick file from pyGIMLi, "
        "SeisImager, GREMIX, PyRefra or ReflexW."
    ),
]
Folder = Annotated[Path, Option(metavar="DIR", help="The folder to write the results to.")]
Config = Annotated[
    Path | None,
    Option(
        metavar="FILE.toml",
        help="A TOML file of settings, such as the config.toml of an earlier run. Options "
        "override it.",
    ),
]
Solver = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"The solver: {SOLVERS}. Default: gauss-newton, except that interpret, invert "
        "and batch fit small models with exact (Cholesky) steps.",
    ),
]
Regularizer = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"The penalty on the shape of the model: {REGULARIZERS} or none. Default: smoothness.",
    ),
]
Model = Annotated[
    str | None,
    Option(
        metavar="|".join(FAMILIES),
        help="The type of model: layered (layers with head waves), grid (smooth tomography), "
        "blocky (polygons), or interfaces (smooth units with sharp boundaries). "
        "Default: layered.",
    ),
]
Start = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="The starting model: a model.nc from an earlier run, or a TOML file of blocks. "
        "Not for a layered model. Default: built from the picks.",
    ),
]
Refractors = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The number of refractors, from 1 to 12. Not for a grid. Default: chosen from "
        "the picks.",
    ),
]
Velocities = Annotated[
    str | None,
    Option(
        metavar="V0,V1,...",
        help="The starting velocities from the top down, in m/s. Default: estimated from the "
        "picks.",
    ),
]
FixVelocities = Annotated[
    bool,
    Option(
        "--fix-velocities", help="Hold the velocities of layers or blocks at their starting values."
    ),
]
Datum = Annotated[
    float | None,
    Option(
        metavar="M",
        help="The elevation of the datum for the statics, in m. Default: the mean station "
        "elevation.",
    ),
]
ReplacementVelocity = Annotated[
    float | None,
    Option(
        metavar="V",
        help="The velocity between the base of the statics and the datum, in m/s. Default: "
        "the velocity of the base refractor.",
    ),
]
BaseElevation = Annotated[
    float | None,
    Option(
        metavar="M",
        help="Use a flat base for the statics at this elevation, in m. Default: the base is "
        "the deepest refractor.",
    ),
]
BaseVelocity = Annotated[
    float | None,
    Option(
        metavar="V",
        help="Use the contour of this velocity as the base for the statics, in m/s. Default: "
        "the deepest refractor, or for a grid a contour chosen from the picks.",
    ),
]
Preset = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="A named group of settings: textbook (plain least squares), or "
        "log-damped-least-squares (Shin et al., 1999).",
    ),
]
WeightRule = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="How the regularization weight is chosen: evidence (marginal likelihood), "
        "discrepancy, l-curve, gcv or cross-validation. Default: evidence.",
    ),
]
Distributed = Annotated[
    bool,
    Option("--distributed", help="Share the inversions among the processes of a Slurm or MPI job."),
]


def _flag(kind: Any, metavar: str, text: str) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=text)]


Reading = dict[str, Any]
_READING = {
    "time_unit": _flag(
        str, "s|ms|us", "The unit of the pick times. Default: stated by the file, or inferred."
    ),
    "length_unit": _flag(
        str,
        "m|ft|us-ft|km|cm",
        "The unit of all lengths in the input files. Results are always in m. Default: "
        "stated by the file, or else m.",
    ),
    "vertical": _flag(
        str, "up|down", "Whether z in the file is an elevation (up) or a depth (down)."
    ),
    "dimensions": _flag(
        int,
        "2|3",
        "For a .sgt file whose z values are all 0: 2 if y is the elevation of a line, "
        "and 3 if y is a map coordinate. Default: inferred.",
    ),
    "columns": _flag(
        str,
        "NAME=TITLE,...",
        "Identify the columns of a table by title or number, as in "
        "time_ms=FB,source_x=3. Default: recognized from the header.",
    ),
    "missing": _flag(
        str, "MARK", "The value that marks a missing pick, such as 9999, NaN or blank."
    ),
    "geometry": _flag(
        list[Path],
        "FILE",
        "The station coordinates: an SPS file, a folder of SPS files, or a table of "
        "stations. Repeat the option for several files.",
    ),
    "topography": _flag(
        Path, "FILE", "A profile of elevations, for a line whose stations have only distances."
    ),
    "surface": _flag(
        str,
        "stations|sources|receivers|topography|M",
        "What defines the ground surface: all stations, only sources, only receivers, "
        "the --topography profile, or a flat elevation in m. Stations below it are "
        "buried. Default: inferred.",
    ),
    "water_level": _flag(
        float,
        "M",
        "The elevation of the water surface, in m, for a survey on a lake, river or sea.",
    ),
    "water_velocity": _flag(
        float,
        "V",
        "The velocity of the water, in m/s. Default: measured from the direct wave, or else 1500.",
    ),
    "reverse_shots": Annotated[
        bool | None,
        Option(
            "--reverse-shots",
            help="Reverse the order of the shots, if they were listed from the other end of the "
            "line.",
        ),
    ],
    "sheet": _flag(
        str, "NAME", "The sheet to read, if a workbook has several that could hold picks."
    ),
    "encoding": _flag(
        str,
        "NAME",
        "The encoding of a text file that is not Unicode, such as cp1251. Default: Windows-1252.",
    ),
}


Layout = dict[str, Any]
_LAYOUT = {
    "headers": _flag(
        str,
        "NAME=PLACE,...",
        "Where non-standard trace header fields are, by SEG-Y byte or SEG-2 keyword, as "
        "in source_x=181,record=order.",
    ),
    "delay_ms": _flag(
        float,
        "MS",
        "The time of the first sample, in ms. Default: the recording delay in the headers.",
    ),
    "geometry": _flag(
        list[Path],
        "FILE",
        "The station coordinates: an SPS file, or a table of stations or traces. Repeat "
        "the option for several files. Default: the trace headers.",
    ),
    "topography": _READING["topography"],
    "length_unit": _READING["length_unit"],
}
Command = Callable[..., None]


def reads_picks(command: Command) -> Command:
    """Add the options for reading picks. The command receives them as a dict, ``reading``."""

    def settings(given: dict[str, Any]) -> Reading:
        return given | {
            "columns": given["columns"] and mapping(given["columns"], "--columns", "time_ms=FB"),
            "geometry": given["geometry"] or None,
        }

    return with_options(command, "reading", _READING, settings)


def reads_records(command: Command) -> Command:
    """Add the options for reading records. The command receives them as a dict, ``layout``."""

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
    """Replace the command's argument ``name`` by these options, which ``gather`` combines."""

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
    """Parse --stacking-velocities into pairs of a time in s and a velocity in m/s."""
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
