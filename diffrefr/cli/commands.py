"""The typer application, and the commands demo, interpret, invert and predict."""

from __future__ import annotations

import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from diffrefr import __version__
from diffrefr.cli import (
    blended,
    display,
    drawings,
    files,
    joint,
    options,
    records,
    reflections,
    runtime,
    stereo,
    studies,
    without_model,
)
from diffrefr.cli.runtime import start_jax
from diffrefr.io.output import check_writable, csv_bytes, write_files
from diffrefr.io.picks import read_survey
from diffrefr.io.settings import Settings
from diffrefr.models.families import AUTO, FAMILIES
from diffrefr.report import painter
from diffrefr.results.folder import DEPTHS, RESULT_FILES

if TYPE_CHECKING:
    from diffrefr.results.interpretation import Interpretation

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print("diffrefr", __version__)
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, Option("--version", help="Print the version and exit.", callback=_print_version)
    ] = False,
) -> None:
    """Seismic refraction inversion: from first-break picks to a velocity model of the near surface,
    the depth to rock, and static corrections.

    Most work needs two commands. 'interpret' inverts a pick file and writes a folder of results
    with a report, and 'plot' draws a figure from that folder. 'demo' shows a full run without
    any data of your own.

    Run 'diffrefr COMMAND --help' for the options of a command.

    \b
    Examples:
      diffrefr interpret picks.csv --out result
      diffrefr plot result --out section.pdf
    """


@app.command()
def demo(out: options.Folder = Path("demo-result")) -> None:
    """Interpret a synthetic 3D survey, as a demonstration.

    Generates picks over a known layered earth, saves them as demo_picks.csv, and runs
    'interpret' on them. Prints the error of the statics against the true ones. Open report.html
    in the output folder to see the result.

    \b
    Example:
      diffrefr demo --out demo-result
    """
    name = "demo_picks.csv"
    check_writable(out, (*RESULT_FILES, DEPTHS, name))
    start_jax(expected=AUTO)  # the devices must be set before the picks are generated
    from diffrefr.pipeline.demo import picks as demo

    print("Generating picks over layers of {:g}, {:g} and {:g} m/s".format(*demo.VELOCITIES))
    truth = demo.true_model()
    table = csv_bytes(demo.pick_table(truth))
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, name).write_bytes(table)
        found = _main_job(
            Path(scratch, name), out, Settings(model=AUTO), {name: table}, error_bars=True
        )
    error = demo.statics_error_ms(truth, found)
    print(f"Against the true statics, the error has a standard deviation of {error:.2f} ms.")


@app.command()
@options.reads_picks
def interpret(
    picks: options.Picks,
    out: options.Folder,
    model: Annotated[
        str | None,
        Option(
            metavar="|".join([AUTO, *FAMILIES]),
            help="The type of model. Default: auto, which fits several types and chooses one.",
        ),
    ] = None,
    start: options.Start = None,
    preset: options.Preset = None,
    solver: options.Solver = None,
    regularizer: options.Regularizer = None,
    weight_rule: options.WeightRule = None,
    refractors: options.Refractors = None,
    velocities: options.Velocities = None,
    fix_velocities: options.FixVelocities = False,
    datum: options.Datum = None,
    replacement_velocity: options.ReplacementVelocity = None,
    base_elevation: options.BaseElevation = None,
    base_velocity: options.BaseVelocity = None,
    rock_velocity: Annotated[
        float | None,
        Option(
            metavar="V",
            help="Count ground at least this fast as rock, in m/s. Default: the top of rock is "
            "found from the model's sharp boundaries.",
        ),
    ] = None,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Find the depth to rock and statics, with error bars.

    Fits several types of model to the picks, such as a smooth grid and sharp interfaces, and
    chooses the one under which the picks are most probable. Any setting that you do not give is
    chosen from the picks.

    Writes report.html (open it first), depths.csv, statics.csv, the model (model.nc,
    velocity.csv, velocity.vtk), residuals.csv, rejected.csv, findings.csv, summary.json, and
    config.toml, which repeats the run.

    \b
    Examples:
      diffrefr interpret picks.csv --out result
      diffrefr interpret picks.csv --rock-velocity 2000 --out rippable
    """
    settings = options.settings_from(
        config,
        velocities,
        fix_velocities,
        start,
        AUTO,
        model=model,
        regularizer=regularizer,
        weight_rule=weight_rule,
        preset=preset,
        solver=solver,
        refractors=refractors,
        datum_m=datum,
        replacement_velocity=replacement_velocity,
        base_elevation_m=base_elevation,
        base_velocity=base_velocity,
        rock_velocity=rock_velocity,
        **reading,
    )
    check_writable(out, (*RESULT_FILES, DEPTHS), [picks, *settings.files])
    _main_job(picks, out, settings, {}, error_bars=True)


@app.command()
@options.reads_picks
def invert(
    picks: options.Picks,
    out: options.Folder,
    model: options.Model = None,
    start: options.Start = None,
    preset: options.Preset = None,
    solver: options.Solver = None,
    regularizer: options.Regularizer = None,
    weight_rule: options.WeightRule = None,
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
    """Invert picks for one type of model, and compute statics.

    Unlike 'interpret', this does not choose between types of model, and gives no depths to rock
    or error bars. Any setting that you do not give is chosen from the picks.

    Writes report.html (open it first), statics.csv, the model (model.nc, velocity.csv,
    velocity.vtk), residuals.csv, rejected.csv, findings.csv, summary.json, and config.toml,
    which repeats the run.

    \b
    Example:
      diffrefr invert picks.csv --refractors 1 --datum 90 --out result
    """
    settings = options.settings_from(
        config,
        velocities,
        fix_velocities,
        start,
        model=model,
        regularizer=regularizer,
        weight_rule=weight_rule,
        preset=preset,
        solver=solver,
        refractors=refractors,
        datum_m=datum,
        replacement_velocity=replacement_velocity,
        base_elevation_m=base_elevation,
        base_velocity=base_velocity,
        **reading,
    )
    check_writable(out, RESULT_FILES, [picks, *settings.files])
    _main_job(picks, out, settings, {})


@app.command()
@options.reads_picks
def predict(
    model: Annotated[Path, Argument(help="A model.nc file written by interpret or invert.")],
    picks: options.Picks,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The table of predicted times to write.")],
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Compute first-arrival times through a saved model.

    The stations of the picks must lie inside the model. A station within 2 cm of one that the
    model was fitted to gets that station's time term. Writes a table of observed and predicted
    times in ms, and prints the RMS residual.

    \b
    Example:
      diffrefr predict result/model.nc picks.csv --out predicted.csv
    """
    settings = options.reading_settings(config, reading)
    check_writable(out.parent, [out.name], [model, picks, *settings.files])
    survey = read_survey(picks, settings.reading)
    start_jax()
    from diffrefr.inversion.fit import rms
    from diffrefr.pipeline.predict import predict
    from diffrefr.results.model_file import load_model

    table = predict(load_model(model), survey)
    write_files(out.parent, {out.name: csv_bytes(table)})
    display.print_survey(survey)
    misfit = rms((table.observed_ms - table.predicted_ms).to_numpy())
    print(f"RMS residual {misfit:.2f} ms. Wrote {out}")


for _command in (
    drawings.plot,
    drawings.export,
    files.info,
    files.convert,
    without_model.qc,
    without_model.classical,
    records.pick,
    records.train_picker,
    records.edit,
    records.apply_statics,
    files.sps_statics,
    reflections.stack,
    reflections.feedback,
    stereo.stereo,
    blended.blend,
    blended.deblend,
    records.demo_records,
    joint.timelapse,
    joint.vpvs,
    studies.compare,
    studies.resolution,
    studies.batch,
    studies.benchmark,
):
    app.command()(_command)


def _main_job(
    picks: Path, out: Path, settings: Settings, extra: dict[str, bytes], error_bars: bool = False
) -> Interpretation:
    with painter.ready() if runtime.is_own_process() else nullcontext():
        job = display.read_job(picks, settings)
        with display.progress() as progress:
            start_jax(expected=settings.model)
            from diffrefr.pipeline.run import publish, run

            found = run(job, progress, error_bars=error_bars)
            publish(found, out, extra, progress=progress)
    display.print_summary(found)
    if found.check is not None:
        display.print_findings(found.check)
    print(f"Wrote {out}; open {out / 'report.html'}")
    return found
