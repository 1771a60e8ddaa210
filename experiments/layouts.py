"""Known earths with stations down holes, in water and over a quarry face.

Each survey goes through a .sgt file, which has elevations alone, and gets no option.
The error is the mean of |ln(found / true)| in the top 14 m between the outermost stations.
"""

import tempfile
from pathlib import Path

import numpy as np

import diffrefr as dr
from experiments.common import Score
from experiments.earths import layouts

NOISE = 1e-4  # s
CASES = {
    "downhole": layouts.downhole(),
    "uphole": layouts.uphole(),
    "a spread and a hole": layouts.spread_and_hole(),
    "shots on a lake": layouts.lake(),
    "a lake and its shore": layouts.lake(shore=True),
    "a quarry face": layouts.quarry(),
    "a quarry face under soil": layouts.quarry(soil=3.0),
}


def main() -> None:
    score = Score()
    for name, layout in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            dr.write_picks(layout.survey(NOISE, seed=7), file := Path(scratch, "picks.sgt"))
            found = dr.interpret(file, error_bars=False)
        stations = np.vstack([layout.shots, layout.phones])[:, 0]
        x, depth = np.meshgrid(
            np.linspace(stations.min(), stations.max(), 40), np.arange(0.2, 14, 0.4)
        )
        z = layout.ground(x) - depth
        ratio = found.model.velocity_at(dr.Points.at(x, 0, z)) / layout.velocity(x, z).ravel()
        miss = found.model.horizons(dr.Points.at(stations, 0, 0))[0][0] - layout.ground(stations)
        print(f"{name}: chose {found.summary['model']}")
        score.check("  velocity error, %", 100 * np.abs(np.log(ratio)).mean(), high=10)
        score.check("  largest error of the surface at a station, m", np.abs(miss).max(), high=0.5)
        score.check(
            "  RMS residual over the noise", found.summary["rms_all_ms"] / 1e3 / NOISE, high=2
        )
    score.finish()


if __name__ == "__main__":
    main()
