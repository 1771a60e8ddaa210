"""``dr.interpret`` with no setting on eight lines over known earths, beside pyGIMLi's best."""

import argparse

import numpy as np
import pandas as pd

import diffrefr as dr
from experiments.common import DATA, Score, require_data
from experiments.earths.scoring import Line, check_depths, measure_all

EARTHS = DATA / "earths"


def load(name: str) -> Line:
    true, path = pd.read_csv(EARTHS / name / "true_velocity.csv"), EARTHS / name / "true_rock.csv"
    points = dr.Points.at(true.x.to_numpy(), 0, true.elevation.to_numpy())
    x, depth = pd.read_csv(path)[["x", "depth"]].to_numpy().T if path.exists() else (true.x, None)
    survey = dr.read_picks(EARTHS / name / "picks.sgt")
    return Line(name, survey, points, true.velocity.to_numpy(), x, depth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    given, score = parser.parse_args(), Score()
    require_data()
    peer = pd.read_csv(EARTHS / "pygimli.csv", index_col="earth")
    table = measure_all(load, peer.index, given.workers).drop(columns="kind")
    table["ratio"] = table.velocity / peer.velocity
    print(table.round(2).to_string(na_rep="-"))
    mean = np.exp(np.log(table.ratio).mean())
    score.check("velocity error over pyGIMLi's, geometric mean", mean, high=0.55)
    score.check("velocity error over pyGIMLi's, worst", table.ratio.max(), high=1.15)
    check_depths(table, score)
    score.finish()


if __name__ == "__main__":
    main()
