"""Three to five shots blended at random delays: first breaks, statics and the deblended records,
on a synthetic line, on a synthetic area and on the records of fontaines-salees."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import griddata

import diffrefr as dr
from diffrefr.io.records.records import Records
from diffrefr.methods.blended.firing import random_firing_times
from diffrefr.methods.blended.first_breaks import DIRECT, KINDS, BlendedBreaks
from diffrefr.pipeline.demo.records import LINE_DATUM, LINE_VELOCITY, pocket_line
from diffrefr.traces.offset_curve import offset_curve
from experiments import fontaines
from experiments.common import Score, require_data

NEAR = 2e-3  # s, on the field records


def firing_times(records: Records, together: int, seed: int = 0) -> np.ndarray:
    """Shots from all along the line fire in a random order, 50 to 200 ms apart (Law, 2021)."""
    return random_firing_times(records, together, (0.05, 0.2), seed)


def decibels(found: Records, true: Records) -> float:
    rows = np.arange(true.traces)
    samples = true.read(rows).astype(float)
    return 10 * np.log10(np.sum(samples**2) / np.sum((found.read(rows) - samples) ** 2))


def within(times: np.ndarray, reference: np.ndarray, limit: float) -> float:
    """The percentage of the reference's picks that are matched. A trace with no pick is a miss."""
    return 100 * np.mean(np.abs(times - reference)[np.isfinite(reference)] <= limit)


def statics(records: Records, picks: dr.Survey) -> pd.DataFrame:
    model = dr.invert(dr.Problem(picks, dr.starting_model(picks, 1))).model
    return dr.station_statics(
        model, records.survey, datum=LINE_DATUM, replacement_velocity=LINE_VELOCITY
    )


def blended(records: Records, together: int, seed: int, folder: Path) -> tuple:
    """The firing times, the blended records and their picks."""
    fired = firing_times(records, together, seed)
    dr.blend_records(records, fired, path := folder / f"blended-{together}-{seed}.sgy")
    mixed = dr.read_records(path)
    return fired, mixed, dr.pick_blended(mixed, fired)


def interpolated(found: BlendedBreaks) -> np.ndarray:
    """The baseline on a line: a curve with offset through the direct picks, plus their departures
    from it, interpolated linearly between shots and receivers."""
    survey, known = found.records.survey, found.kinds == DIRECT
    trend = offset_curve(survey.offsets[known], found.times[known], survey.offsets)
    ends = np.column_stack(
        [survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]]
    )
    linear, nearest = (
        griddata(ends[known], (found.times - trend)[known], ends, method)
        for method in ("linear", "nearest")
    )
    return trend + np.where(np.isnan(linear), nearest, linear)


def by_evidence(found: BlendedBreaks, plain: np.ndarray, limit: float) -> None:
    apart = np.abs(found.times - plain)
    for kind in KINDS:
        mine = found.kinds == kind
        text = f"    {kind}: {100 * mine.mean():.0f}% of the traces"
        if (mine := mine & np.isfinite(apart)).any():
            text += (
                f", {100 * np.mean(apart[mine] <= limit):.1f}% within {1e3 * limit:g} ms, RMS "
                f"{1e3 * np.sqrt(np.mean(apart[mine] ** 2)):.2f} ms against a stated "
                f"{1e3 * np.sqrt(np.mean(found.errors[mine] ** 2)):.2f}, "
                f"{100 * np.mean(apart[mine] > 3 * found.errors[mine]):.1f}% over three errors"
            )
        print(text)


def pocket_area() -> tuple[dr.LayeredModel, dr.Survey]:
    """75 shots across four lines of 12 receivers, with a pocket in the weathering."""
    phones = np.array([(40.0 * i, 120.0 * j, LINE_DATUM) for j in range(4) for i in range(12)])
    shots = np.array([(20 + 100 * i, 10 + 25 * j, LINE_DATUM) for i in range(5) for j in range(15)])
    shot, phone = np.divmod(np.arange(len(shots) * len(phones)), len(phones))
    grid = dr.MapGrid.at([-60, -60], [570, 570])
    x, y = grid.nodes((20, 20))
    thickness = 12 + 7 * np.exp(-((x - 200) ** 2 + (y - 150) ** 2) / 100**2)
    speeds = np.array([600.0, LINE_VELOCITY])
    model = dr.LayeredModel(grid, np.full(x.shape, LINE_DATUM), thickness[None], speeds)
    return model, dr.Survey.from_arrays(shots[shot], phones[phone])


def synthetic(score: Score, folder: Path, model: dr.LayeredModel, survey: dr.Survey) -> None:
    path = folder / "plain.sgy"
    dr.synthetic_records(
        model, survey, path, datum=LINE_DATUM, replacement_velocity=LINE_VELOCITY, noise=0.02
    )
    records = dr.read_records(path)
    plain, limit = dr.pick_first_breaks(records), 2 * records.files[0].interval
    unblended = statics(records, plain.survey)
    for together in (3, 5):
        fired, mixed, found = blended(records, together, 0, folder)
        before = within(dr.pick_first_breaks(mixed).times, plain.times, limit)
        print(f"{survey.dimensions}D, {together} shots: the usual picker gets {before:.1f}%")
        score.check("  within two samples, %", within(found.times, plain.times, limit), low=90)
        by_evidence(found, plain.times, limit)
        if survey.dimensions == 2:
            between = within(interpolated(found), plain.times, limit)
            print(f"  the direct picks, interpolated: {between:.1f}%")
        table = statics(records, found.survey)
        change = (table.total_ms - unblended.total_ms).abs().max()
        score.check("  largest change of a static, ms", change, high=1)
        out, speeds = folder / f"deblended-{together}.sgy", dr.stack(mixed, table).velocities
        dr.deblend(mixed, fired, out, first_breaks=found.times, statics=table, velocities=speeds)
        start, end = decibels(mixed, records), decibels(dr.read_records(out), records)
        score.check(f"  gain from {start:.1f} dB, dB", end - start, low=10)


def field(score: Score, folder: Path, seeds: list[int]) -> None:
    """Its shots differ in waveform and trigger time, and it has no reflections to flatten."""
    records, authors = fontaines.read()
    plain = dr.pick_first_breaks(records).times
    for together, seed in [*((3, seed) for seed in seeds), (5, seeds[0])]:
        fired, mixed, found = blended(records, together, seed, folder)
        print(f"fontaines-salees, {together} shots, seed {seed}")
        share = within(found.times, plain, NEAR)
        if together == 3:
            score.check("  within 2 ms, %", share, low=70)
        else:
            print(f"  within 2 ms: {share:.1f}%")
        by_evidence(found, plain, NEAR)
        print(f"  of the author's picks: {within(found.times, authors, NEAR):.1f}%")
        usual = within(dr.pick_first_breaks(mixed).times, plain, NEAR)
        between = within(interpolated(found), plain, NEAR)
        print(f"  the usual picker: {usual:.1f}%; the direct picks, interpolated: {between:.1f}%")
        if seed == seeds[0]:
            out = folder / f"deblended-{together}.sgy"
            dr.deblend(mixed, fired, out, first_breaks=found.times)
            start, end = decibels(mixed, records), decibels(dr.read_records(out), records)
            score.check(f"  gain from {start:.1f} dB, dB", end - start, low=10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("synthetic", "field"))
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[0, 3, 4, 5], help="of the field's firing times"
    )
    arguments, score = parser.parse_args(), Score()
    if arguments.only != "synthetic":
        require_data()
        with tempfile.TemporaryDirectory() as scratch:
            field(score, Path(scratch), arguments.seeds)
    if arguments.only != "field":
        for earth in (pocket_line(120, 60, 2), pocket_area()):
            with tempfile.TemporaryDirectory() as scratch:
                synthetic(score, Path(scratch), *earth)
    score.finish()


if __name__ == "__main__":
    main()
