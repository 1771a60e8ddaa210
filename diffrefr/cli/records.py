"""The commands on shot records: pick, train-picker, edit, apply-statics and demo-records."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Argument, Option

from diffrefr.cli import display, options
from diffrefr.cli.preprocessing import preprocesses, stored_triggers
from diffrefr.cli.runtime import start_jax
from diffrefr.errors import InputError
from diffrefr.io.output import check_new, check_table_name, check_writable, csv_bytes, write_keeping
from diffrefr.io.picks import read_picks

if TYPE_CHECKING:
    from diffrefr.io.records.records import Records

Model = Annotated[
    Path | None,
    Option(metavar="MODEL.nc", help="A model.nc file, whose predicted times guide the picking."),
]


def opened(
    paths: list[Path], layout: options.Layout, out: Path, names: Any, *others: Path | None
) -> "Records":
    """Open the records, and check that the files ``names`` can be written to ``out``."""
    from diffrefr.io.records.records import read_records

    records = read_records(paths, **layout)
    check_writable(out, names, [*records.inputs, *filter(None, others)])
    print(display.records_text(records.describe(placed=True)))
    return records


@options.reads_records
@preprocesses
def pick(
    records: options.RecordFiles,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The table of picks to write.")],
    method: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The picking method: auto, aic, snr, spread, guided or unet. Default: unet with "
            "--network, spread with --seeds, guided with --model, and otherwise auto.",
        ),
    ] = None,
    seeds: Annotated[
        Path | None,
        Option(
            metavar="PICKS",
            help="A file of your picks on a few shots, from which the other shots are picked.",
        ),
    ] = None,
    model: Model = None,
    network: Annotated[
        Path | None,
        Option(metavar="FILE.npz", help="A U-Net written by train-picker, to pick with."),
    ] = None,
    edit: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Remove stray picks by clustering: dbscan, k-means or gaussian-mixture. This "
            "needs the 'cluster' extra of the package.",
        ),
    ] = None,
    phase: Annotated[
        str, Option(metavar="onset|peak|trough", help="The part of the first arrival to pick.")
    ] = "onset",
    *,
    preprocessing: Any,
    layout: options.Layout,
) -> None:
    """Pick first breaks on shot records automatically.

    Writes a table of picks with their errors in ms, which 'interpret' and 'invert' read. A trace
    that cannot be picked has no row. If the table already exists, the old one is kept under a
    name such as picks.before-1.csv.

    \b
    Example:
      diffrefr pick line.sgy --out picks.csv
    """
    from diffrefr.traces.matching import times_by_trace
    from diffrefr.traces.picking.picker import pick_first_breaks

    if seeds and model:
        raise InputError("give --seeds or --model, not both")
    check_table_name(out)
    shots = opened(records, layout, out.parent, [out.name], seeds, model)
    guide = _modelled(model, shots)
    if seeds is not None:
        guide = times_by_trace(read_picks(seeds), shots)
    learned = None
    if network is not None:
        start_jax()
        from diffrefr.methods.unet.weights_file import load_picker

        learned = load_picker(network)
    method = method or ("unet" if network else "spread" if seeds else "guided" if model else "auto")
    with display.counter("gathers") as progress:
        found = pick_first_breaks(
            shots,
            method,
            guide=guide,
            network=learned,
            edit=edit,
            phase=phase,
            progress=progress,
            preprocessing=preprocessing,
        )
    if backup := write_keeping(out, csv_bytes(found.table)):
        print(f"The table that was there is kept as {backup}")
    picked, error = np.isfinite(found.times).sum(), 1e3 * np.nanmedian(found.errors)
    print(f"Picked {picked:,} of {shots.traces:,} traces, with a median error of {error:.2g} ms")
    for note in found.notes:
        print(note)
    for warning in found.warnings:
        print("Warning:", warning)
    print(f"Wrote {out}")


@options.reads_records
def train_picker(
    records: options.RecordFiles,
    picks: Annotated[
        Path, Option(metavar="FILE", help="Your picks on some of the shots in the records.")
    ],
    out: Annotated[
        Path,
        Option(metavar="FILE.npz", help="The file of weights to write. It must not exist yet."),
    ],
    steps: Annotated[int, Option(metavar="N", help="The number of training steps.")] = 1000,
    seed: Annotated[
        int, Option(metavar="N", help="The seed of the random numbers used in training.")
    ] = 0,
    *,
    layout: options.Layout,
) -> None:
    """Train a U-Net first-break picker on your own picks.

    Writes the network's weights to a new file, for use with 'pick --network'.

    \b
    Example:
      diffrefr train-picker line.sgy --picks some.csv --steps 100 --out mine.npz
    """
    check_new(out)
    shots, given = opened(records, layout, out.parent, [out.name]), read_picks(picks)
    start_jax()
    from diffrefr.methods.unet import training, weights_file

    with display.counter("steps") as progress:
        picker = training.train_picker(shots, given, steps=steps, seed=seed, progress=progress)
    weights_file.save_picker(picker, out)
    print(f"Wrote {out}, from {len(given):,} picks of arrivals of {1 / picker.period:.0f} Hz")


@options.reads_records
@preprocesses
def edit(
    records: options.RecordFiles,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The table of picks to save.")],
    picks: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="The picks to start from. Default: the --out file, if it exists."
        ),
    ] = None,
    model: Model = None,
    *,
    preprocessing: Any,
    layout: options.Layout,
) -> None:
    """Edit first-break picks in an interactive window.

    Shows one shot record at a time, with reciprocal times and any modelled times as guides.
    Click or drag to pick, use the right button to delete, and change record with the left and
    right arrow keys. Press s to save and q to close. This needs a display.

    \b
    Example:
      diffrefr edit line.sgy --out picks.csv
    """
    from diffrefr.methods.editor.window import PickEditor

    shots = opened(records, layout, out.parent, [out.name], model)
    if picks is None and out.is_file() and b"\n" in out.read_bytes().strip():
        picks = out  # unless it is a bare header, as after every pick was deleted
    start = read_picks(picks) if picks else None
    if start is not None:
        display.print_survey(start)
    if picks and preprocessing.triggers == "auto":
        mine = {
            n: late for n, late in stored_triggers(picks).items() if n in shots.fields["record"]
        }
        preprocessing = replace(preprocessing, triggers=mine)
    PickEditor(shots, out, start, _modelled(model, shots), preprocessing=preprocessing).show()


@options.reads_records
def apply_statics(
    records: Annotated[Path, Argument(help="A SEG-Y or SU file.")],
    statics: Annotated[Path, Argument(help="A statics.csv file written by interpret or invert.")],
    out: Annotated[Path, Option(metavar="FILE", help="The copy to write. It must not exist yet.")],
    shift: Annotated[
        bool, Option("--shift", help="Also shift the samples of each trace by its total static.")
    ] = False,
    column: options.StaticColumn = "total_ms",
    resolution_ms: Annotated[
        float | None,
        Option(
            metavar="0.1|0.01",
            help="The resolution of the static fields in a SEG-Y header, in ms. Default: the "
            "file's own resolution.",
        ),
    ] = None,
    flip_sign: options.FlipSign = False,
    again: Annotated[
        bool,
        Option(
            "--again",
            help="Accept a file that already has statics. They are replaced, or with --shift, "
            "added to.",
        ),
    ] = False,
    within: options.Within = 0.5,
    *,
    layout: options.Layout,
) -> None:
    """Write statics into a copy of a SEG-Y or SU file.

    The source and receiver statics go into trace header bytes 99 and 101, and are to be added to
    trace times. With --shift, the samples are shifted too. The input is not changed.
    The recording delay is left as it is, so --delay-ms is refused.

    \b
    Example:
      diffrefr apply-statics line.sgy result/statics.csv --shift --out shifted.sgy
    """
    from diffrefr.io.station_table import read_stations
    from diffrefr.traces.applying import apply_statics

    if layout.pop("delay") is not None:
        raise InputError(
            "apply-statics leaves the recording delay as it is, and takes no --delay-ms"
        )
    table = read_stations(statics, column)
    done = apply_statics(
        records,
        table,
        out,
        shift=shift,
        column=column,
        resolution_ms=resolution_ms,
        flip_sign=flip_sign,
        again=again,
        within=within,
        **layout,
    )
    print(
        f"Wrote {out}, with statics {'applied to' if shift else 'in the headers of'} "
        f"{done.traces:,} traces"
    )
    sense = "subtracted from" if flip_sign else "added to"
    print(
        f"The headers' statics are {sense} trace times, and rounded by up to "
        f"{1e3 * done.rounding:.2g} ms."
    )
    if done.skipped:
        print(f"{done.skipped:,} dead or auxiliary traces were copied as they are.")
    if done.clipped:
        print(
            f"Warning: {done.clipped:,} samples no longer fit the file's integers, and were "
            "clipped."
        )


def demo_records(
    out: Annotated[
        Path, Option(metavar="FILE.sgy", help="The SEG-Y file to write. It must not exist yet.")
    ] = Path("demo.sgy"),
) -> None:
    """Generate synthetic shot records to try the commands on.

    Writes a SEG-Y file of a 2D line with hills, two pockets of weathering and four flat
    reflectors.

    \b
    Example:
      diffrefr demo-records --out demo.sgy
    """
    start_jax()
    from diffrefr.pipeline.demo.records import (
        LINE_DATUM,
        LINE_VELOCITY,
        pocket_line,
        synthetic_records,
    )

    model, survey = pocket_line()
    synthetic_records(model, survey, out, datum=LINE_DATUM, replacement_velocity=LINE_VELOCITY)
    print(
        f"Wrote {out}: {len(survey.sources)} shots over 600 and {LINE_VELOCITY:g} m/s, and four "
        "flat reflectors"
    )


def _modelled(path: Path | None, records: "Records") -> np.ndarray | None:
    if path is None:
        return None
    start_jax()
    from diffrefr.pipeline.predict import predict
    from diffrefr.results.model_file import load_model

    return predict(load_model(path), records.survey).predicted_ms.to_numpy() / 1e3
