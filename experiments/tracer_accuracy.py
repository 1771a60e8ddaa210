"""The three tracers against closed forms (after Jhajhria, 2009, 3.3.2.1), in float64."""

from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.figure import Figure

import diffrefr as dr
from experiments import jhajhria
from experiments.common import Score, Study

DIPS = (0, 1, 2, 4, 6)  # degrees, toward +x


def exact_times(survey: dr.Survey, centre: float, dip: float, in_plane: bool) -> np.ndarray:
    """Over a plane: in the vertical plane of each pick, or in three dimensions."""
    (depth,), (slow, fast) = jhajhria.ONE_LAYER
    x = survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
    beneath = sum(depth + (end - centre) * np.tan(dip) for end in x)
    rise = (x[1] - x[0]) * np.tan(dip)
    cos = survey.offsets / np.hypot(survey.offsets, rise) if in_plane else np.cos(dip)
    along = np.sqrt(survey.offsets**2 - (rise * cos) ** 2)
    return np.minimum(
        along / fast + beneath * cos * np.sqrt(slow**-2 - fast**-2), survey.offsets / slow
    )


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    survey, figure = jhajhria.layout(study.quick), Figure(layout="constrained")
    ax, centre = figure.subplots(), survey.ground.xy[:, 0].mean()
    for tracer in ("snell", "quadratic", "delay-time"):
        errors = []
        with jax.enable_x64(True):
            level = jhajhria.level_model(survey, 335, *jhajhria.ONE_LAYER, tracer=tracer)
            x = level.grid.nodes(level.surface.shape)[0]
            for dip in np.radians(DIPS):
                model = level.with_values(
                    {"thickness": level.thickness + (x - centre) * np.tan(dip)}
                )
                times = np.asarray(dr.traveltimes(model, survey))
                errors.append(np.abs(times - exact_times(survey, centre, dip, True)).max())
        print(
            f"{tracer}: largest error at dips of {DIPS}°:",
            *(f"{1e3 * e:.2g}" for e in errors),
            "ms",
        )
        score.check("  on level ground, s", errors[0], high=1e-11)
        if tracer == "snell":
            score.check("  at any dip, s", max(errors), high=1e-6)
        ax.plot(DIPS, 1e3 * np.array(errors), "o-", label=tracer)
    aside = [
        1e3
        * np.abs(
            np.subtract(*(exact_times(survey, centre, dip, flag) for flag in (True, False)))
        ).max()
        for dip in np.radians(DIPS)
    ]
    print("keeping rays in the vertical plane costs", *(f"{e:.2g}" for e in aside), "ms")
    ax.plot(DIPS, aside, "k--", label="any ray in the vertical plane, against 3D")
    ax.set(xlabel="Dip (degrees)", ylabel="Largest error (ms)")
    ax.legend()
    study.save(figure, "tracer_accuracy")
    score.finish()


if __name__ == "__main__":
    main()
