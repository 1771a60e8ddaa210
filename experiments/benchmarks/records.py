"""AIC picking against ObsPy's in a loop, and apply-statics against copying the file."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from obspy.signal.trigger import aic_simple

import diffrefr as dr
from diffrefr.pipeline.demo.records import LINE_DATUM, LINE_VELOCITY, pocket_line
from diffrefr.traces.picking.onsets import aic_onsets
from experiments.benchmarks.processes import run_python, seconds
from experiments.common import Score

DATUM = {"datum": LINE_DATUM, "replacement_velocity": LINE_VELOCITY}


def repeated(path: Path, copies: int) -> Path:
    """A file with the traces of another, so many times over."""
    data, longer = path.read_bytes(), path.with_name(f"{copies}.sgy")
    with longer.open("wb") as file:
        file.write(data[:3600])
        for _ in range(copies):
            file.write(data[3600:])
    return longer


def picking(path: Path, score: Score) -> None:
    gathers = [gather.samples for gather in dr.read_records(path)]
    doubles = [samples.astype(np.float64) for samples in gathers]  # as ObsPy takes them

    def theirs() -> np.ndarray:
        return np.array(
            [aic_simple(trace)[1:-2].argmin() + 2 for rows in doubles for trace in rows]
        )

    def ours() -> np.ndarray:
        return np.concatenate([aic_onsets(samples) for samples in gathers])

    peer, own = seconds(theirs, ours, rounds=7)
    print(
        f"AIC on {len(ours()):,} traces of {gathers[0].shape[1]} samples: ObsPy {peer:.3f} s, "
        f"diffrefr {own:.3f} s"
    )
    score.check("picks that are the same as ObsPy's, %", 100 * np.mean(theirs() == ours()), low=99)
    score.check("ObsPy's time over ours", peer / own, low=5)


def main() -> None:
    score, (model, survey) = Score(), pocket_line()
    statics = dr.station_statics(model, survey, **DATUM)
    with tempfile.TemporaryDirectory() as scratch:
        line, out, table = (Path(scratch, name) for name in ("line.sgy", "out.sgy", "statics.csv"))
        dr.synthetic_records(model, survey, line, interval=1e-3, duration=2.0, **DATUM)
        picking(line, score)

        small, large = repeated(line, 3), repeated(line, 30)
        statics.to_csv(table, index=False)
        peer, own = seconds(
            lambda: shutil.copyfile(large, out),
            lambda: dr.apply_statics(large, statics, out),
            rounds=5,
            before=lambda: out.unlink(missing_ok=True),
        )
        print(
            f"{large.stat().st_size / 1e9:.2f} GB: copying {peer:.2f} s, apply_statics {own:.2f} s"
        )
        score.check("apply_statics over copying", own / peer, high=3)
        for mode in ((), ("--shift",)):
            costs = []
            for file in (small, large):
                out.unlink(missing_ok=True)
                command = (
                    "-m",
                    "diffrefr",
                    "apply-statics",
                    str(file),
                    str(table),
                    "--out",
                    str(out),
                )
                costs.append(run_python(*command, *mode, cache=scratch))
            print(
                f"The command {' '.join(mode)}:",
                " and ".join(f"{c.seconds:.1f} s, {1e3 * c.gigabytes:.0f} MB" for c in costs),
            )
            score.check(
                "  peak memory for ten times the file",
                costs[1].gigabytes / costs[0].gigabytes,
                high=1.05,
            )
    score.finish()


if __name__ == "__main__":
    main()
