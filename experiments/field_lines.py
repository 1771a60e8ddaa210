"""Field lines against published results: Plotrefa's model, and pyGIMLi's error on unseen picks."""

import argparse

import numpy as np

import diffrefr as dr
from experiments.common import DATA, LINES, Score, require_data

LIMITS = {"auto": 1.0, "layered": 1.5, "grid": 1.05}  # of the ratio to pyGIMLi's error


def unseen_error_ms(survey: dr.Survey, model: str) -> float:
    """Fit four picks in five with default settings; the plain RMS of the fifth."""
    unseen = np.arange(len(survey)) % 5 == 2
    fitted = dr.interpret(survey.select(~unseen), model, error_bars=False).model
    residual = np.asarray(dr.traveltimes(fitted, survey)) - survey.times
    return 1e3 * float(np.sqrt(np.mean(residual[unseen] ** 2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(LIMITS))
    given, score = parser.parse_args(), Score()
    require_data()
    survey = dr.read_picks(DATA / "field/refrapy-1/field_example_01.sgt")
    layers = dr.interpret(survey, "layered", refractors=1).sampled
    for velocity, published in zip(layers.mean_velocity, (321, 2070), strict=True):
        score.check("refrapy-1 velocity, m/s", velocity, 0.9 * published, 1.1 * published)
    score.check("refrapy-1 cover, m", layers.mean_thickness[0], 6, 9)

    found = dr.interpret(survey)
    score.check("refrapy-1 units, as chosen", found.summary["candidates"][0]["units"], 2, 2)
    score.check("refrapy-1 depth to rock, m", found.summary["mean_rock_depth_m"], 7, 8)

    for model in given.models:
        ratios = []
        for name, peer in LINES.items():
            error = unseen_error_ms(dr.read_picks(DATA / "field" / name), model)
            ratios.append(error / peer)
            text = f"{model}, {name}: {error:.3f} ms on unseen picks, over pyGIMLi's"
            score.check(text, ratios[-1], high=LIMITS[model])
        if model == "grid":
            score.check("lines on which that is below pyGIMLi's", np.sum(np.less(ratios, 1)), low=4)
    score.finish()


if __name__ == "__main__":
    main()
