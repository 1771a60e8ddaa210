"""That qc leaves faultless lines over rough rock as they are, and still finds faults put into them.

The times are scikit-fmm's. The rules were developed on seeds below 1000.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

import diffrefr as dr
from diffrefr.examples.grounds import Ground, undulation
from diffrefr.qc.check import Check
from experiments import faults
from experiments.common import Score
from experiments.earths.lines import first_arrivals

SEEDS = range(1000, 1100)
SHAPES = ("step", "valley", "pinnacles", "trench")
CELLS = 8  # of the solver's, between two geophones


def rough_ground(rng: Generator, shape: str, length: float, spacing: float) -> Ground:
    """Soil on rock. A trench is cut into both from the surface, and filled with looser soil."""
    soil, rock, gain = rng.uniform([300, 1800, 0], [900, 5000, 0.5])
    thin = max(spacing, length * rng.uniform(0.015, 0.05))
    thick = thin + length * rng.uniform(0.04, 0.2)
    centre, half = length * rng.uniform([0.25, 0.02], [0.75, 0.15])
    edge, side = spacing * rng.uniform(0.05, 2), rng.choice([-1, 1])
    peaks, widths = length * rng.uniform([0.1, 0.01], [0.9, 0.04], (rng.integers(1, 5), 2)).T
    loose, lateral = rng.uniform(0.5, 0.9), undulation(rng, length, 0.25)

    def depth(x: np.ndarray) -> np.ndarray:
        share = {
            "step": 0.5 + 0.5 * np.tanh(side * (x - centre) / edge),
            "valley": 0.5 + 0.5 * np.tanh((half - np.abs(x - centre)) / edge),
            "pinnacles": 1 - np.exp(-(((x[..., None] - peaks) / widths) ** 2)).max(axis=-1),
            "trench": 0.4 * (np.abs(x - centre) < 0.4 * half),
        }[shape]
        return thin + (thick - thin) * share

    def velocity(x: np.ndarray, d: np.ndarray) -> np.ndarray:
        fill = np.where((shape == "trench") & (np.abs(x - centre) < 0.4 * half), loose, 1.0)
        cover = soil * fill * np.exp(0.05 * lateral(x)) * (1 + gain * d / thick)
        return np.where(d < depth(x), cover, rock)

    return Ground(velocity, depth)


def faultless(seed: int) -> dr.Survey:
    """A line of 24 to 96 geophones, with 3 to 25 shots along it and up to four off its ends."""
    rng = np.random.default_rng(seed)
    count, spacing = rng.choice([24, 36, 48, 72, 96]), rng.choice([1.0, 2.0, 3.0, 5.0])
    phones = spacing * np.arange(count)
    length = phones[-1]
    ground = rough_ground(rng, SHAPES[seed % len(SHAPES)], length, spacing)
    relief, hills = length * max(rng.uniform(-0.01, 0.02), 0), undulation(rng, length)

    def surface(x: np.ndarray) -> np.ndarray:
        return 100 + relief * hills(x)

    number = rng.integers(3, 8) if rng.random() < 0.5 else rng.integers(8, min(count // 2, 25) + 1)
    on, between = np.linspace(0, count - 1, number).round(), np.linspace(0, count, number).round()
    stations = (on, between - 0.5, on + rng.uniform(-0.5, 0.5, number))[rng.integers(3)]
    beyond = length * rng.uniform([0.04, 0.2], [0.15, 0.4])[: rng.integers(3)]
    shots = np.sort([*spacing * stations, *-beyond, *length + beyond])
    times = first_arrivals(ground, surface, shots, phones, CELLS)[0]
    times += rng.normal(0, rng.uniform(0.2e-3, 1e-3), times.shape)
    shot, phone = np.nonzero((times > 0) & (shots[:, None] != phones))
    ends = [np.column_stack([x, 0 * x, surface(x)]) for x in (shots[shot], phones[phone])]
    return dr.Survey.from_arrays(
        *ends, times[shot, phone], source_ids=shot + 1, receiver_ids=phone + 1
    )


def altered(check: Check) -> set[str]:
    """The shots that have another place, receiver or time in the cleaned picks."""
    given, cleaned = check.survey, check.cleaned

    def picks(of: dr.Survey) -> set[tuple[int, float, int, float]]:
        x = of.sources.xy[of.source_index, 0].round(6)
        return set(zip(of.source_index, x, of.receiver_index, of.times, strict=True))

    return {given.sources.ids[pick[0]] for pick in picks(cleaned) - picks(given)}


def spacing_of(survey: dr.Survey) -> float:
    return float(np.diff(np.sort(survey.receivers.xy[:, 0])).min())


# Each gives the line with a fault in one shot, and a test of whether a check has put it right.
Planted = tuple[dr.Survey, Callable[[Check], bool]]


def misplaced_shot(sound: dr.Survey, shot: int, rng: Generator) -> Planted:
    spacing = spacing_of(sound)
    move = np.array([rng.choice([-1, 1]) * rng.integers(2, 7) * spacing, 0.0])
    return faults.moved(
        sound, {shot: move}
    ), lambda check: np.abs(check.cleaned.sources.xy - sound.sources.xy)[shot].max() < 0.5 * spacing


def shifted_spread(sound: dr.Survey, shot: int, rng: Generator) -> Planted:
    steps = rng.choice([-1, 1]) * rng.integers(2, 5) * (sound.source_index == shot)
    broken, rows = faults.shifted(sound, steps, reach=np.inf)
    return broken, lambda check: np.array_equal(
        check.placed.receiver_index, sound.receiver_index[rows]
    )


def trigger_delay(sound: dr.Survey, shot: int, rng: Generator) -> Planted:
    delay = rng.choice([-1, 1]) * rng.uniform(4e-3, 12e-3)
    late = replace(sound, times=sound.times + delay * (sound.source_index == shot))
    return late.select(
        late.times > 0
    ), lambda check: abs(check.stations.correction_ms[shot] + 1e3 * delay) < 1.5


def outcome(sound: dr.Survey, plant: Callable[..., Planted], rng: Generator) -> tuple[str, int]:
    """What became of a fault in a shot inside the spread, and how many other shots were altered."""
    x, phones = sound.sources.xy[:, 0], sound.receivers.xy[:, 0]
    margin = spacing_of(sound)
    shot = int(
        rng.choice(np.flatnonzero((x > phones.min() + margin) & (x < phones.max() - margin)))
    )
    broken, is_right = plant(sound, shot, rng)
    check, name = dr.check_picks(broken), sound.sources.ids[shot]
    of_shots = check.findings[~check.findings.kind.isin(["outlier", "odd picks"])]
    changed, result = altered(check), "missed"
    if name in changed:
        result = "corrected" if is_right(check) else "corrected otherwise"
    elif name in set(of_shots.source_id):
        result = "reported"
    return result, len(changed - {name})


def cycle_skips(sound: dr.Survey, rng: Generator) -> Counter[str]:
    """One pick in fifty begins a run of one to three that are a period of 10 to 25 ms late."""
    skipped = np.zeros(len(sound), bool)
    for first in np.flatnonzero(rng.random(len(sound)) < 0.02):
        skipped[first : first + rng.choice([1, 1, 2, 3])] = True
    check = dr.check_picks(replace(sound, times=sound.times + rng.uniform(0.01, 0.025) * skipped))
    removed = check.picks.outlier.to_numpy()
    return Counter(
        skipped=skipped.sum(),
        found=removed[skipped].sum(),
        sound=(~skipped).sum(),
        lost=removed[~skipped].sum(),
        altered=len(altered(check)),
    )


def score_lines(lines: list[dr.Survey], score: Score) -> None:
    checks = [dr.check_picks(line) for line in lines]
    given = np.array([len(line) for line in lines])
    removed = given - [len(check.cleaned) for check in checks]
    shots = sum(len(line.sources) for line in lines)
    print(f"{len(lines)} faultless lines, with {shots} shots and {given.sum()} picks")
    score.check("  shots altered", sum(len(altered(check)) for check in checks), high=0)
    score.check("  picks removed, %", 100 * removed.sum() / given.sum(), high=0.5)
    score.check("  picks removed from the worst line, %", 100 * (removed / given).max(), high=0.5)

    rng = np.random.default_rng(0)
    for plant in (misplaced_shot, shifted_spread, trigger_delay):
        results, others = zip(*(outcome(line, plant, rng) for line in lines), strict=True)
        share = {name: 100 * n / len(lines) for name, n in Counter(results).items()}
        listed = ", ".join(f"{name} {value:.0f}%" for name, value in sorted(share.items()))
        print(f"A {plant.__name__.replace('_', ' ')} on each: {listed}")
        score.check("  corrected, %", share.get("corrected", 0), low=60)
        score.check("  corrected or reported, %", 100 - share.get("missed", 0), low=90)
        score.check("  sound shots altered", sum(others), high=0)
    skips = sum((cycle_skips(line, rng) for line in lines), Counter())
    print(f"{skips['skipped']} cycle skips")
    score.check("  removed, %", 100 * skips["found"] / skips["skipped"], low=90)
    score.check("  sound picks removed, %", 100 * skips["lost"] / skips["sound"], high=0.5)
    score.check("  shots altered", skips["altered"], high=0)


def main() -> None:
    score = Score()
    score_lines([faultless(seed) for seed in SEEDS], score)
    score.finish()


if __name__ == "__main__":
    main()
