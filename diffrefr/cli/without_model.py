"""The commands that need no inversion: qc and classical."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from diffrefr.cli import display, options
from diffrefr.io.output import check_writable
from diffrefr.results.folder import write_folder
from diffrefr.survey import Survey

QC_FILES = (
    "qc.html",
    "findings.csv",
    "cleaned_picks.csv",
    "decomposition.csv",
    "stations.csv",
    "reciprocal.csv",
    "qc.json",
)
CLASSICAL_FILES = ("classical.html", "classical.csv", "xy_scan.csv", "classical.json")


@options.reads_picks
def qc(
    picks: options.Picks,
    out: options.Folder,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Check picks for errors, and write a cleaned copy.

    Looks for outliers, mistimed or mislocated shots and other errors of geometry. It needs no
    velocity model, and does not change the input.

    Writes qc.html (open it first), findings.csv, cleaned_picks.csv, decomposition.csv,
    stations.csv, reciprocal.csv and qc.json.

    \b
    Example:
      diffrefr qc picks.csv --out checked
    """
    survey = _read(picks, config, reading, out, QC_FILES)
    from diffrefr.qc.check import check_picks
    from diffrefr.report.pages.qc_page import render
    from diffrefr.results import qc as qc_job

    check = check_picks(survey)
    write_folder(out, qc_job.result_files(check), {"qc.html": partial(render, check, picks.name)})
    display.print_check(qc_job.summary(check))
    display.print_findings(check)
    print(f"Wrote {out}; open {out / 'qc.html'}")


@options.reads_picks
def classical(
    picks: options.Picks,
    out: options.Folder,
    methods: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="The methods to run: plus-minus, grm or delay-time. Default: all that apply to "
            "the survey.",
        ),
    ] = None,
    shots: Annotated[
        str | None,
        Option(
            metavar="ID,ID",
            help="The ids of one forward and one reverse shot. Default: the median result over "
            "many pairs of shots.",
        ),
    ] = None,
    xy: Annotated[
        float | None,
        Option(metavar="M", help="The XY distance of GRM, in m. Default: chosen by a scan."),
    ] = None,
    top_velocity: Annotated[
        float | None,
        Option(
            metavar="V",
            help="The velocity above the refractor, in m/s. Default: fitted to the direct "
            "arrivals.",
        ),
    ] = None,
    min_offset: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The offset from which picks are head waves from the refractor, in m. Default: "
            "the main bend in the travel-time curve.",
        ),
    ] = None,
    config: options.Config = None,
    *,
    reading: options.Reading,
) -> None:
    """Interpret one refractor by plus-minus, GRM or delay times.

    These classical methods assume one layer over one refractor. Plus-minus and the generalized
    reciprocal method (GRM) need a line with reversed shots. The delay-time method also works in
    3D.

    Writes classical.html (open it first), the depths in classical.csv, xy_scan.csv and
    classical.json.

    \b
    Example:
      diffrefr classical picks.csv --out classical
    """
    survey = _read(picks, config, reading, out, CLASSICAL_FILES)
    from diffrefr.methods.classical import job as classical_job
    from diffrefr.methods.classical.page import render

    results, warnings = classical_job.run(
        survey,
        None if methods is None else options.names(methods),
        shots=None if shots is None else options.names(shots),
        xy=xy,
        top_velocity=top_velocity,
        min_offset=min_offset,
    )
    page = {"classical.html": partial(render, survey, results, warnings, picks.name)}
    write_folder(out, classical_job.result_files(results, warnings), page)
    print(classical_job.overview(results).to_string(index=False, float_format="{:.1f}".format))
    for result in results:
        if result.xy is not None:
            print(f"GRM used an XY of {result.xy:.3g} m.")
    for warning in warnings:
        print("Warning:", warning)
    print(f"Wrote {out}; open {out / 'classical.html'}")


def _read(
    picks: Path, config: Path | None, reading: options.Reading, out: Path, names: tuple[str, ...]
) -> Survey:
    """Check that the files ``names`` can be written to ``out``, and then read the picks."""
    settings = options.reading_settings(config, reading)
    check_writable(out, names, [picks, *settings.files])
    return display.read_job(picks, settings).survey
