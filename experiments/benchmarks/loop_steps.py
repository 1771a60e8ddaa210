"""How many loop steps, each of which waits for the last, one grid inversion of Koenigsee takes.

A GPU launches at least one kernel for each. They are counted in the traced program of
``dr.invert``, with its choice of weights, by the counter that comes with the data.
"""

import sys

import diffrefr as dr
from experiments.common import DATA, Score, require_data


def main() -> None:
    require_data()
    sys.path.append(str(DATA.parent / "faults" / "research"))
    from common import loop_steps

    score, survey = Score(), dr.read_picks(DATA / "field/koenigsee/koenigsee.sgt")
    problem = dr.Problem(survey, dr.starting_grid(survey))
    steps = loop_steps(lambda times: dr.invert(problem.replace(times=times)).times, survey.times)
    score.check("sequential loop steps", steps, high=60_000)
    score.finish()


if __name__ == "__main__":
    main()
