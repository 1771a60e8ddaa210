"""A weathering anomaly in five iterations (after Hampson and Russell, 1984, figs. 5 to 7).

As theirs: two layers, a 96-trace cable, a six-station smoother, and a level start whose thicknesses
and lower two velocities are wrong. They give no dimensions, so those are ours.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

import diffrefr as dr
from experiments import lines
from experiments.common import Score, Study

_STATION = 10.0  # m
_DATUM = {"datum": -100.0, "replacement_velocity": 3000.0}


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    length = 1200 if study.quick else 2400
    phones, x = np.arange(0, length + 1, _STATION), np.arange(-40, length + 41, _STATION)
    anomaly = 12 * np.clip((160 - np.abs(x - length / 2)) / 30, 0, 1)
    truth = lines.model_on(x, [10 + anomaly, 45 - anomaly], [600, 1600, 3000])
    survey = lines.picks_through(truth, lines.line(phones[:-1:4] + 5, phones, 48 * _STATION), 0, 0)
    start = lines.model_on(x, [13 + 0 * x, 35 + 0 * x], [600, 1450, 2750])
    problem = dr.Problem(
        survey,
        start,
        loss=dr.L2(),
        regularizer=dr.StationSmoother(stations=6, weight=400.0),
        fixed={"velocity": [True, False, False]},
        pick_error=1e-3,
    )
    result = dr.invert(problem, dr.GaussNewton(max_iterations=5))
    rms = 1e3 * result.history.rms
    print("RMS residual by iteration:", *(f"{value:.2f}" for value in rms), "ms")
    print("velocities:", np.round(result.model.velocity), "m/s for", truth.velocity)
    true, found = (dr.station_statics(m, survey, **_DATUM).static_ms for m in (truth, result.model))
    score.check("RMS residual after five iterations, of the start's", rms.min() / rms[0], high=0.05)
    score.check(
        f"RMS error of statics that span {np.ptp(true):.1f} ms",
        np.sqrt(np.mean((found - true) ** 2)),
        high=0.5,
    )
    score.check(
        "largest error of a velocity, %",
        100 * np.abs(result.model.velocity / truth.velocity - 1).max(),
        high=1,
    )

    figure = Figure((8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    models = {
        "True": (truth, "0.6"),
        "Start": (start, "#e69f00"),
        "Five iterations": (result.model, "#0072b2"),
    }
    along = survey.receivers.xy[survey.receiver_index, 0]
    for name, (model, color) in models.items():
        top.plot(x, np.asarray(model.tops[1:]).T, color=color, label=[name, None])
        if model is not truth:
            bottom.plot(
                along, 1e3 * (survey.times - dr.traveltimes(model, survey)), ".", ms=1, color=color
            )
    top.set(ylabel="Elevation (m)", ylim=(-65, 0))
    bottom.set(xlabel="x (m)", ylabel="Residual at the receiver (ms)")
    top.legend()
    study.save(figure, "weathering_anomaly")
    score.finish()


if __name__ == "__main__":
    main()
