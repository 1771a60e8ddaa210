"""The commands that study an inversion: compare, resolution, batch and benchmark."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Argument, Option

from diffrefr.cli import display, options
from diffrefr.cli.cluster import join_processes
from diffrefr.cli.runtime import start_jax
from diffrefr.errors import InputError
from diffrefr.io.output import check_writable
from diffrefr.results.folder import write_folder

COMPARE_FILES = ("compare.html", "history.csv", "compare.csv")
RESOLUTION_FILES = (
    "resolution.html",
    "static_errors.csv",
    "spacing.csv",
    "resolution.nc",
    "resolution.toml",
    "resolution.json",
)
_MAX_FACTORS = 1_000_000


@options.reads_picks
def compare(
    picks: options.Picks,
    out: options.Folder,
    solvers: Annotated[
        str,
        Option(metavar="A,B", help=f"The solvers to run, or all. Choose from {options.SOLVERS}."),
    ] = "gauss-newton,lsqr,sirt,adam",
    regularizers: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help=f"The regularizers to run, or all. Choose from {options.REGULARIZERS}. Default: "
            "smoothness.",
        ),
    ] = None,
    truth: Annotated[
        Path | None,
        Option(
            metavar="MODEL.nc",
            help="The true model of a synthetic test. The error of each run against it is added "
            "to the table.",
        ),
    ] = None,
    model: options.Model = None,
    start: options.Start = None,
    refractors: options.Refractors = None,
    velocities: options.Velocities = None,
    fix_velocities: options.FixVelocities = False,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Compare solvers and regularizers on the same picks.

    Runs every solver with every regularizer, from the same starting model. Writes compare.html
    (open it first), one row per run in compare.csv, and one row per iteration in history.csv.

    \b
    Example:
      diffrefr compare picks.csv --solvers gauss-newton,lsqr --out solvers
    """
    settings = options.settings_from(
        config,
        velocities,
        fix_velocities,
        start,
        model=model,
        refractors=refractors,
        **reading,
    )
    check_writable(out, COMPARE_FILES, [picks, *settings.files])
    job = display.read_job(picks, settings)
    with display.progress() as progress:
        start_jax()
        from diffrefr.pipeline import compare as compare_job
        from diffrefr.report.pages.compare_page import render
        from diffrefr.results.compare import result_files
        from diffrefr.results.model_file import load_model

        comparison = compare_job.run(
            job,
            options.names(options.SOLVERS if solvers == "all" else solvers),
            options.names(
                options.REGULARIZERS
                if regularizers == "all"
                else regularizers or settings.regularizer
            ),
            None if truth is None else load_model(truth),
            progress,
        )
        page = {"compare.html": partial(render, comparison, picks.name)}
        write_folder(out, result_files(comparison), page)
    display.print_comparison(comparison.table)
    print(f"Wrote {out}; open {out / 'compare.html'}")


@options.reads_picks
def resolution(
    picks: options.Picks,
    out: options.Folder,
    config: options.Config = None,
    square: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The size of a checkerboard square, in m. Default: 4 node spacings, or for a "
            "grid model a tenth of the grid.",
        ),
    ] = None,
    scan: Annotated[
        bool,
        Option(
            "--scan", help="Invert at 0.5, 1, 2 and 4 times the node spacing, and recommend one."
        ),
    ] = False,
    spacings: Annotated[
        str | None, Option(metavar="M,M,...", help="Scan these node spacings instead, in m.")
    ] = None,
    probes: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="Estimate the errors from N random linear solves. Default: exact for up to "
            "10,000 unknowns, and 50 solves beyond that.",
        ),
    ] = None,
    model: options.Model = None,
    start: options.Start = None,
    refractors: options.Refractors = None,
    velocities: options.Velocities = None,
    fix_velocities: options.FixVelocities = False,
    datum: options.Datum = None,
    replacement_velocity: options.ReplacementVelocity = None,
    base_elevation: options.BaseElevation = None,
    base_velocity: options.BaseVelocity = None,
    *,
    reading: options.Reading,
) -> None:
    """Estimate the resolution and the errors of a model.

    Inverts the picks, computes the resolution and standard deviation at each node and an error
    bar on each static, and runs spike and checkerboard tests. If the --out folder holds an
    earlier result, its config.toml is the default --config, so that result is the one appraised.

    Writes resolution.html (open it first), static_errors.csv, spacing.csv, resolution.nc,
    resolution.toml and resolution.json.

    \b
    Example:
      diffrefr resolution picks.csv --out result
    """
    if config is None and (out / "config.toml").is_file():
        config = out / "config.toml"
        print(f"Taking the settings from {config}")
    settings = options.settings_from(
        config,
        velocities,
        fix_velocities,
        start,
        model=model,
        refractors=refractors,
        datum_m=datum,
        replacement_velocity=replacement_velocity,
        base_elevation_m=base_elevation,
        base_velocity=base_velocity,
        **reading,
    )
    tried = [] if spacings is None else options.numbers(spacings, "--spacings", "67,134,201")
    check_writable(out, RESOLUTION_FILES, [picks, *settings.files])
    job = display.read_job(picks, settings)
    with display.progress() as progress:
        start_jax()
        from diffrefr.pipeline import resolution as resolution_job
        from diffrefr.results.resolution import summary

        found = resolution_job.run(
            job,
            out,
            probes=probes,
            square=square,
            spacings=tried if scan or tried else None,
            progress=progress,
        )
    display.print_resolution(summary(found))
    print(f"Wrote {out}; open {out / 'resolution.html'}")


@options.reads_picks
def batch(
    picks: Annotated[list[Path], Argument(help="One or more pick files.")],
    out: options.Folder,
    weights: Annotated[
        str,
        Option(
            metavar="F,F,...|FROM:TO:N",
            help="Factors that multiply the regularization weights: a list, or N factors spaced "
            "logarithmically from FROM to TO.",
        ),
    ] = "1",
    noise_draws: Annotated[
        int,
        Option(
            metavar="N",
            help="Invert N copies of the picks, each with added Gaussian noise as large as the "
            "pick error.",
        ),
    ] = 0,
    starts: Annotated[
        int,
        Option(
            metavar="N",
            help="The number of starting models: the usual one, and N - 1 with random velocities.",
        ),
    ] = 1,
    seed: Annotated[
        int, Option(metavar="N", help="The seed of the random noise and starting models.")
    ] = 0,
    chunk_size: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="The number of members that a device solves at once. Lower it if a GPU runs out "
            "of memory. Default: set by the memory of a GPU; a CPU solves one member per "
            "core.",
        ),
    ] = None,
    distributed: options.Distributed = False,
    solver: options.Solver = None,
    regularizer: options.Regularizer = None,
    model: options.Model = None,
    start: options.Start = None,
    refractors: options.Refractors = None,
    velocities: options.Velocities = None,
    fix_velocities: options.FixVelocities = False,
    datum: options.Datum = None,
    replacement_velocity: options.ReplacementVelocity = None,
    base_elevation: options.BaseElevation = None,
    base_velocity: options.BaseVelocity = None,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Run many inversions as one batch that can be resumed.

    Inverts every combination of pick files, regularization weights, noise draws and starting
    models. Each combination is a member of the batch. If the batch is stopped, run the same
    command again to resume it.

    Writes a result folder for each member under members/, and batch.csv, which lists them all.

    \b
    Examples:
      diffrefr batch lines/*.sgt --refractors 1 --out inverted
      diffrefr batch picks.csv --weights 0.01:100:5 --out sweep
    """
    settings = options.settings_from(
        config,
        velocities,
        fix_velocities,
        start,
        model=model,
        solver=solver,
        regularizer=regularizer,
        refractors=refractors,
        datum_m=datum,
        replacement_velocity=replacement_velocity,
        base_elevation_m=base_elevation,
        base_velocity=base_velocity,
        **reading,
    )
    factors = _factors(weights)
    check_writable(out, ["batch.csv"], [*picks, *settings.files])
    start_jax()
    devices = join_processes() if distributed else None
    from diffrefr.pipeline.batch.files import Batch
    from diffrefr.pipeline.batch.plan import Plan

    members = Batch(
        Plan(picks, settings, factors, noise_draws, starts, seed), out, chunk_size, devices
    )
    with display.counter("members") as report:
        table = members.run(report)
    if table is not None:
        display.print_batch(table, members.warnings)
        print(f"Wrote {out}; see {out / 'batch.csv'}")
        if (table.status == "failed").any():
            raise typer.Exit(1)


def benchmark(
    shots: Annotated[
        int,
        Option(
            metavar="N",
            min=2,
            max=5000,
            help="The number of shots, each with 1,200 picks. Use hundreds to keep a GPU busy.",
        ),
    ] = 32,
) -> None:
    """Time an inversion on this machine's GPU and on its CPU.

    Traces and inverts a synthetic 3D survey on each device. Prints the run times in seconds, and
    the largest difference between the travel times from the two devices.

    \b
    Example:
      diffrefr benchmark --shots 2
    """
    start_jax()
    from diffrefr.pipeline.benchmark import compared, device_name

    print("Device:", (name := device_name()))
    if "(cpu)" in name:
        print("JAX found no GPU, so both runs are on the CPU. See JAX's guide to installing it.")
    table = compared(shots, lambda text: print(text, file=sys.stderr))
    print(table.to_string(index=False, float_format="{:.3g}".format))


def _factors(text: str) -> list[float]:
    if ":" not in text:
        return options.numbers(text, "--weights", "0.1,1,10 or 0.01:100:32")
    try:
        first, last, count = text.split(":")
        ends, number = (float(first), float(last)), int(count)
    except ValueError:
        ends, number = (0.0, 0.0), 0
    if not (all(0 < end < np.inf for end in ends) and 1 <= number <= _MAX_FACTORS):
        raise InputError(
            f"--weights needs two positive ends and a count, as 0.01:100:32, not '{text}'"
        )
    return [float(f"{factor:.6g}") for factor in np.geomspace(*ends, number)]
