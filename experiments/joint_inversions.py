"""Time-lapse, and P with S, against separate inversions of the same picks on the same nodes.

The times are by fast marching. The couplings were developed on seeds below 100, and the figures
are of others.
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd

import diffrefr as dr
from diffrefr.cli.runtime import start_jax
from diffrefr.examples.grounds import Ground, undulation
from diffrefr.examples.lines import Line, every_pair
from diffrefr.pipeline.batch.problems import release_programs
from experiments.common import Score
from experiments.earths.lines import draw, first_arrivals


def surveyed_again(line: Line, ground: Ground, rng: np.random.Generator, noise: float) -> dr.Survey:
    """With geophones between the first ones, and 10 shots at other places in place of 13."""
    spacing = line.x[1] - line.x[0]
    phones = spacing * (np.arange(47) + rng.uniform(0.2, 0.8))
    shots = spacing * (np.linspace(0, 47, 10) + rng.uniform(-0.15, 0.15, 10))
    times = first_arrivals(ground, line._surface, shots, phones, cells=16)[0]
    errors = noise * (3.5e-4 * np.sqrt(spacing) + 0.005 * times)
    return every_pair(
        line._surface, shots, phones, np.maximum(rng.normal(times, errors), times / 3)
    )


def repeated(seed: int) -> tuple[Line, dr.Survey, np.ndarray]:
    """A patch of the ground becomes 15 to 30% faster or slower, as by wetting or by thawing.
    Also returns that change in logarithms, at the line's points."""
    line, rng = draw(seed), np.random.default_rng([seed, 1])
    length = 47 * (line.x[1] - line.x[0])
    centre, half, deep, height = length * rng.uniform(
        [0.3, 0.08, 0.0, 0.025], [0.7, 0.16, 0.04, 0.05]
    )
    size = rng.choice([-1, 1]) * rng.uniform(0.15, 0.3)

    def change(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
        return size * np.exp(-((((x - centre) / half) ** 2 + ((depth - deep) / height) ** 2) ** 2))

    later = Ground(lambda x, d: line._ground.velocity(x, d) * np.exp(change(x, d)), None)
    x = line.points.xy[:, 0]
    return line, surveyed_again(line, later, rng, 1), change(x, line._surface(x) - line.points.z)


def with_shear(seed: int) -> tuple[Line, dr.Survey, np.ndarray]:
    """Vp/Vs is 1.8 to 3 in the cover, where it varies sideways, and 1.6 to 1.9 in the rock. S picks
    are twice as noisy. Also returns its logarithm, at the line's points."""
    kinds = "soil", "pinnacles", "step", "fill", "sand", "wedge", "channel"
    line = draw(9 * (seed // len(kinds)) + dr.examples.KINDS.index(kinds[seed % len(kinds)]))
    rng, first = np.random.default_rng([seed, 2]), line._ground
    cover, rock, shape = (
        rng.uniform(1.8, 3),
        rng.uniform(1.6, 1.9),
        undulation(rng, 47 * np.diff(line.x)[0], 0.3),
    )

    def ratio(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
        return np.where(depth < first.rock_depth(x), cover * np.exp(0.08 * shape(x)), rock)

    shear = Ground(lambda x, d: first.velocity(x, d) / ratio(x, d), None)
    x = line.points.xy[:, 0]
    true = np.log(ratio(x, line._surface(x) - line.points.z))
    return line, surveyed_again(line, shear, rng, 2), true


def compared(line: Line, found: dr.JointResult, true: np.ndarray, sign: int) -> dict[str, float]:
    """RMS errors in percent of the logarithm of one model's velocity over the other's."""

    def error(results: list[dr.Result]) -> float:
        first, second = (np.log(np.asarray(r.model.velocity_at(line.points))) for r in results)
        return 100 * float(np.sqrt(np.mean((sign * (second - first) - true) ** 2)))

    members = list(found.members.values())
    alone = [dr.invert(dr.Problem(m.problem.survey, m.problem.start)) for m in members]
    return {
        "separate": error(alone),
        "joint": error(members),
        "truth": 100 * np.sqrt(np.mean(true**2)),
    }


def time_lapse(seed: int) -> dict[str, object]:
    line, later, true = repeated(seed)
    return {"kind": line.kind} | compared(line, dr.time_lapse([line.survey, later]), true, 1)


def vp_vs(seed: int, model: str = "layered") -> dict[str, object]:
    line, shear, true = with_shear(seed)
    return {"kind": line.kind} | compared(line, dr.vp_vs(line.survey, shear, model), true, -1)


STUDIES: dict[str, tuple[Callable[[int], dict[str, object]], float | None]] = {
    "time-lapse": (time_lapse, 0.5),
    "vp-vs": (vp_vs, 0.7),
    "vp-vs-grid": (lambda seed: vp_vs(seed, "grid"), None),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--first", type=int, default=1000, help="seed")
    parser.add_argument("--count", type=int, default=14)
    given, score = parser.parse_args(), Score()
    start_jax()
    for name in given.studies:
        (study, target), rows = STUDIES[name], []
        for seed in range(given.first, given.first + given.count):
            release_programs()
            rows.append(study(seed))
            print(
                *(f"{v:.2f}" if isinstance(v, float) else v for v in rows[-1].values()), flush=True
            )
        table = pd.DataFrame(rows)
        ratios = table.joint / table.separate
        print(f"{name}: mean errors, %:", table.drop(columns="kind").mean().round(2).to_dict())
        print(f"  ratios from {ratios.min():.2f} to {ratios.max():.2f}")
        score.check(
            "  joint over separate, geometric mean", np.exp(np.log(ratios).mean()), high=target
        )
        if study is time_lapse:  # a model that never changes would also beat the separate ones
            lead = np.exp(np.log(table.joint / table.truth).mean())
            score.check("  joint over no change at all", lead, high=0.8)
    score.finish()


if __name__ == "__main__":
    main()
