"""Law's (2021, 4.6) cycle-skip test, on a synthetic line with reflections.

Two thirds of the far picks at 50 receivers are 30 ms late. The error of the statics is a standard
deviation over all stations, since a constant does not harm a stack.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import diffrefr as dr
from diffrefr.pipeline.demo.records import LINE_DATUM, LINE_VELOCITY, pocket_line
from experiments.common import Score, Study

DATUM = {"datum": LINE_DATUM, "replacement_velocity": LINE_VELOCITY}


def skipped_picks(truth: dr.Model, survey: dr.Survey, receivers: int) -> dr.Survey:
    """With 1 ms of noise. Far picks are the later half, and it is two shots in three that skip."""
    times = np.asarray(dr.traveltimes(truth, survey), float)
    x = survey.receivers.xy[survey.receiver_index, 0]
    inside = np.abs(x - x.max() / 2) < 5 * receivers
    skips = inside & (times > np.median(times) * 0.7) & (survey.source_index % 3 > 0)
    print(f"{skips.sum()} of {len(survey)} picks skip a cycle")
    return replace(
        survey, times=times + 0.03 * skips + np.random.default_rng(0).normal(0, 1e-3, len(x))
    )


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    truth, survey = pocket_line(90, 36, 4) if study.quick else pocket_line()
    picks = skipped_picks(truth, survey, 24 if study.quick else 50)
    true = dr.station_statics(truth, survey, **DATUM)
    starts = {"layered": dr.starting_model(picks, 1)}
    if not study.quick:
        starts["grid"] = dr.starting_grid(picks, node_spacing=10)
    figure = Figure(figsize=(11, 3.2 * len(starts)), layout="constrained")

    with tempfile.TemporaryDirectory() as scratch:
        dr.synthetic_records(truth, survey, Path(scratch, "line.sgy"), noise=0.25, **DATUM)
        records = dr.read_records(Path(scratch, "line.sgy"))
        for ax, (name, start) in zip(
            figure.subplots(len(starts), squeeze=False)[:, 0], starts.items(), strict=True
        ):
            plain = dr.calibrate(dr.Problem(picks, start, loss=dr.L2()))
            found = dr.reflection_feedback(dr.Problem(picks, start, loss=dr.L2()), records, **DATUM)
            print(found.history.round(3).to_string(index=False))
            results = {"least squares": dr.invert(plain), "with feedback": found.result}
            if not study.quick:
                results["robust loss"] = dr.invert(dr.Problem(picks, start))
                results["robust loss with feedback"] = dr.reflection_feedback(
                    dr.Problem(picks, start), records, **DATUM
                ).result
            errors, powers = {}, {}
            for label, result in results.items():
                table = dr.station_statics(result.model, survey, **DATUM)
                error = table.total_ms - true.total_ms
                errors[label] = (error - error.groupby(table.kind).transform("mean")).std()
                powers[label] = dr.stack(records, table, velocities=found.stack.velocities).power
                print(
                    f"{name}, {label}: statics error {errors[label]:.2f} ms, stack power "
                    f"{powers[label]:.3f}"
                )
                phones = table.kind == "receiver"
                ax.plot(table.x[phones], (error - error[phones].median())[phones], label=label)
            score.check(f"{name}: error of least squares, ms", errors["least squares"], low=2)
            score.check(
                f"{name}: error with feedback over without",
                errors["with feedback"] / errors["least squares"],
                high=0.5,
            )
            score.check(
                f"{name}: stack power with feedback over without",
                powers["with feedback"] / powers["least squares"],
                low=1.01,
            )
            ax.set(xlabel="x (m)", ylabel="Error of the receiver statics (ms)", title=name)
            ax.legend()
        print(
            "The true statics give a stack power of "
            f"{dr.stack(records, true, velocities=found.stack.velocities).power:.3f}"
        )
    study.save(figure, "reflection_feedback")
    score.finish()


if __name__ == "__main__":
    main()
