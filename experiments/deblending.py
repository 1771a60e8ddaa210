"""Three to five shots blended at random delays: first breaks, statics and the deblended records,
on a synthetic line, on a synthetic area and on the records of fontaines-salees."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import diffrefr as dr
from diffrefr.io.records.records import Records
from diffrefr.pipeline.demo.records import LINE_DATUM, LINE_VELOCITY, pocket_line
from experiments import fontaines
from experiments.common import Score, require_data


def firing_times(shots: int, together: int, seed: int = 0) -> np.ndarray:
    """Shots from all along the line fire in a random order, 50 to 200 ms apart (Law, 2021)."""
    rng, groups = np.random.default_rng(seed), -(-shots // together)
    delays = rng.uniform(0.05, 0.2, (groups, together)).cumsum(axis=1)
    return (rng.permuted(delays, axis=1) + 10 * np.arange(groups)[:, None]).T.ravel()[:shots]


def decibels(found: Records, true: Records) -> float:
    rows = np.arange(true.traces)
    samples = true.read(rows).astype(float)
    return 10 * np.log10(np.sum(samples**2) / np.sum((found.read(rows) - samples) ** 2))


def statics(records: Records, picks: dr.Survey) -> pd.DataFrame:
    model = dr.invert(dr.Problem(picks, dr.starting_model(picks, 1))).model
    return dr.station_statics(
        model, records.survey, datum=LINE_DATUM, replacement_velocity=LINE_VELOCITY
    )


def blended(records: Records, together: int, folder: Path) -> tuple:
    """The firing times, the records, their picks, and how far those are from the unblended, s."""
    fired, path = firing_times(len(records), together), folder / f"blended-{together}.sgy"
    dr.blend_records(records, fired, path)
    mixed, plain = dr.read_records(path), dr.pick_first_breaks(records).times
    found = dr.pick_blended(mixed, fired)
    apart = [
        np.nan_to_num(np.abs(picks.times - plain)[np.isfinite(plain)], nan=np.inf)
        for picks in (dr.pick_first_breaks(mixed), found)
    ]
    return fired, mixed, found, apart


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
    plain = statics(records, dr.pick_first_breaks(records).survey)
    for together in (3, 5):
        fired, mixed, found, apart = blended(records, together, folder)
        before, after = (100 * np.mean(a <= 2 * records.files[0].interval) for a in apart)
        print(f"{survey.dimensions}D, {together} shots: {before:.1f}% are right without cleaning")
        score.check("  first breaks within two samples, %", after, low=90)
        table = statics(records, found.survey)
        score.check(
            "  largest change of a static, ms",
            (table.total_ms - plain.total_ms).abs().max(),
            high=1,
        )
        out, speeds = folder / f"deblended-{together}.sgy", dr.stack(mixed, table).velocities
        dr.deblend(mixed, fired, out, first_breaks=found.times, statics=table, velocities=speeds)
        start, end = decibels(mixed, records), decibels(dr.read_records(out), records)
        score.check(f"  gain from {start:.1f} dB, dB", end - start, low=10)


def field(folder: Path) -> None:
    """Its shots differ in waveform and trigger time, and it has no reflections to flatten."""
    records = fontaines.read()[0]
    for together in (3, 5):
        fired, mixed, found, apart = blended(records, together, folder)
        dr.deblend(mixed, fired, out := folder / f"out-{together}.sgy", first_breaks=found.times)
        print(
            f"fontaines-salees, {together} shots: {decibels(mixed, records):.1f} dB blended, "
            f"{decibels(dr.read_records(out), records):.1f} dB deblended"
        )
        for name, limit in (("two samples", 2 * records.files[0].interval), ("2 ms", 2e-3)):
            before, after = (100 * np.mean(a <= limit) for a in apart)
            print(f"  first breaks within {name}: {after:.1f}%, and {before:.1f}% without cleaning")
        for name, errors in zip(("without cleaning", "cleaned"), apart, strict=True):
            made = errors[np.isfinite(errors)]
            print(
                f"  {name}: {100 * len(made) / len(errors):.0f}% picked, and "
                f"{100 * np.mean(made > 5e-3):.0f}% of those over 5 ms off"
            )


def main() -> None:
    require_data()
    score = Score()
    for earth in (pocket_line(120, 60, 2), pocket_area()):
        with tempfile.TemporaryDirectory() as scratch:
            synthetic(score, Path(scratch), *earth)
    with tempfile.TemporaryDirectory() as scratch:
        field(Path(scratch))
    score.finish()


if __name__ == "__main__":
    main()
