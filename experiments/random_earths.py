"""``dr.interpret`` with no setting on lines over random earths: its depths, and their error bars.

The method was developed on seeds below 100. The figures are of others.
"""

import argparse

from experiments.common import Score
from experiments.earths.lines import draw
from experiments.earths.scoring import Line, check_depths, measure_all


def with_truth(seed: int) -> Line:
    line = draw(seed)
    velocity, rock = line.velocity_at(line.points), line.rock_depth(line.x)
    return Line(line.kind, line.survey, line.points, velocity, line.x, rock)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="seed")
    parser.add_argument("--count", type=int, default=45)
    parser.add_argument("--workers", type=int, default=2)
    given, score = parser.parse_args(), Score()
    table = measure_all(with_truth, range(given.first, given.first + given.count), given.workers)
    print(table.groupby("kind")[["velocity", "rock", "bias", "std", "covered"]].mean().round(2))
    print(f"Median velocity error {table.velocity.median():.1f}%")
    print(f"Median time {table.seconds.median():.0f} s")
    check_depths(table, score)
    score.finish()


if __name__ == "__main__":
    main()
