"""The commands that invert several surveys together: timelapse and vpvs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from diffrefr.cli import display, options
from diffrefr.cli.runtime import start_jax
from diffrefr.errors import InputError
from diffrefr.io.output import check_writable
from diffrefr.models.families import FAMILIES, SIMPLE, SMOOTH
from diffrefr.pipeline.configuration import configure
from diffrefr.results.folder import joint_files

if TYPE_CHECKING:
    from diffrefr.results.joint import JointResult

_KINDS = "|".join(FAMILIES)


@options.reads_picks
def timelapse(
    picks: Annotated[
        list[Path], Argument(help="Two or more pick files, from the earliest survey to the latest.")
    ],
    out: options.Folder,
    model: Annotated[
        str | None, Option(metavar=_KINDS, help="The type of model. Default: grid.")
    ] = None,
    refractors: options.Refractors = None,
    solver: options.Solver = None,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Invert repeated surveys together, and show the change.

    The surveys must share a coordinate system, but their shots and receivers may differ. Writes
    the change in velocity (change.png and change.csv), each survey's model (model-1.nc and so
    on) and summary.json.

    \b
    Example:
      diffrefr timelapse april.sgt october.sgt --out change
    """
    if len(picks) < 2:
        raise InputError("a time-lapse inversion needs at least two pick files")
    given = {"model": model, "refractors": refractors, "solver": solver}
    settings = configure(config, None, SMOOTH, **given, **reading)
    files = {str(number): path for number, path in enumerate(picks, 1)}
    check_writable(out, joint_files("change", list(files)), [*picks, *settings.files])
    jobs = {name: display.read_job(path, settings) for name, path in files.items()}
    with display.progress() as progress:
        start_jax()
        from diffrefr.pipeline.joint import of_repeats

        found = of_repeats(jobs, progress)
        found.write(out)
    _print(found, out)


@options.reads_picks
def vpvs(
    p_picks: Annotated[Path, Argument(help="The pick file of the P-wave first breaks.")],
    s_picks: Annotated[Path, Argument(help="The pick file of the S-wave first breaks.")],
    out: options.Folder,
    model: options.Model = None,
    refractors: options.Refractors = None,
    solver: options.Solver = None,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Invert P and S picks for Vp/Vs and Poisson's ratio.

    The two surveys are inverted together. They must share a coordinate system, but their shots
    and receivers may differ. Writes vp_vs.png, vp_vs.csv, model-p.nc, model-s.nc and
    summary.json.

    \b
    Example:
      diffrefr vpvs p.sgt s.sgt --out shear
    """
    given = {"model": model, "refractors": refractors, "solver": solver}
    settings = configure(config, None, SIMPLE, **given, **reading)
    check_writable(out, joint_files("vp_vs", ["p", "s"]), [p_picks, s_picks, *settings.files])
    p, s = (display.read_job(path, settings) for path in (p_picks, s_picks))
    with display.progress() as progress:
        start_jax()
        from diffrefr.pipeline.joint import of_p_and_s

        found = of_p_and_s(p, s, progress)
        found.write(out)
    _print(found, out)


def _print(found: "JointResult", out: Path) -> None:
    summary = found.summary
    print(f"Status: {summary['status']} after {summary['iterations']} iterations")
    for name, fit in summary["members"].items():
        print(f"Survey {name}: RMS residual {fit['rms_ms']:.2f} ms, {fit['rejected']} rejected")
    for name, values in summary["percentiles_5_50_95"].items():
        if values:
            print("{}: {:g} to {:g} in 90% of the ground".format(name, *values[::2]))
    for warning in summary["warnings"]:
        print("Warning:", warning)
    print(f"Wrote {out}; see {out / f'{found.kind}.png'}")
