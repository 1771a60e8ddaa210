"""Crosshole surveys over a known body, against pyGIMLi at the best of three weights.

The error is the mean of |ln(found / true)| between the holes. Our runs read a file of elevations
alone and are given no option. pyGIMLi gets a mesh of squares, the true pick error and a uniform
start, as in its crosshole example, and the truth chooses its weight.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import diffrefr as dr
from experiments.common import Score
from experiments.earths.layouts import Layout, crosshole

NOISE = 1e-4  # s
WEIGHTS = (100, 1000, 10000)
SEEDS = range(100, 106)


def places(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    x = np.linspace(layout.shots[0, 0], layout.phones[0, 0], 42)[1:-1]
    z = np.linspace(layout.shots[-1, 1], layout.shots[0, 1], 52)[1:-1]
    return tuple(a.ravel() for a in np.meshgrid(x, z))


def error(layout: Layout, found: np.ndarray) -> float:
    return 100 * float(np.mean(np.abs(np.log(found / layout.velocity(*places(layout))))))


def by_pygimli(layout: Layout, file: Path, weight: float) -> np.ndarray:
    import pygimli
    from pygimli.physics import traveltime

    data = traveltime.load(str(file))
    data["err"] = NOISE
    depths = layout.shots[::-1, 1]
    step = depths[1] - depths[0]
    z = np.r_[depths[0] - step, depths, 50.0]
    width = layout.phones[0, 0]
    mesh = pygimli.createGrid(np.linspace(0, width, round(width / step) + 1), z)
    manager = traveltime.TravelTimeManager()
    options = {"secNodes": 3, "useGradient": False, "zWeight": 1.0, "verbose": False}
    velocity = np.array(manager.invert(data, mesh=mesh, lam=weight, **options))
    cells = manager.paraDomain
    return velocity[[cells.findCell([x, z]).id() for x, z in zip(*places(layout), strict=True)]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=SEEDS)
    score, ratios = Score(), {"grid": [], "auto": []}
    for seed in parser.parse_args().seeds:
        layout = crosshole(seed)
        with tempfile.TemporaryDirectory() as scratch:
            dr.write_picks(layout.survey(NOISE, seed), file := Path(scratch, "picks.sgt"))
            peer = [error(layout, by_pygimli(layout, file, weight)) for weight in WEIGHTS]
            x, z = places(layout)
            line = f"Seed {seed}: pyGIMLi {', '.join(f'{e:.2f}' for e in peer)}%"
            for model, found in ratios.items():
                fitted = dr.interpret(file, model, error_bars=False)
                ours = error(layout, np.asarray(fitted.model.velocity_at(dr.Points.at(x, 0, z))))
                found.append(ours / min(peer))
                line += f", {model} {ours:.2f}% ({fitted.summary['model']})"
        print(line, flush=True)
    for model, found in ratios.items():
        score.check(f"{model}: error over pyGIMLi's best", np.exp(np.log(found).mean()), high=1)
        score.check(f"{model}: the worst such ratio", max(found), high=1)
    score.finish()


if __name__ == "__main__":
    main()
