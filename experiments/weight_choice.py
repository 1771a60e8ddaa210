"""Automatic weights against the best of a sweep, and the same weight on a finer grid."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

import diffrefr as dr
from diffrefr.appraisal.selection.weight_scan import RULES
from experiments import lines
from experiments.common import Score, Study


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    factors = np.logspace(-3, 3, 13 if study.quick else 25)
    for earth in lines.EARTHS:
        ratios, changes = defaultdict(list), []
        for seed in range(1 if study.quick else 8):
            truth, survey = lines.case(earth, seed)
            result = dr.invert(dr.Problem(survey, lines.start_for(survey)))
            problem = result.problem
            sweep = dr.invert_batch(problem.scaled(factor) for factor in factors)
            best = min(lines.depth_error(member.model, truth) for member in sweep)
            found = {"evidence": result}
            if not study.quick:
                known = problem.replace(pick_error=lines.NOISE)
                found |= {
                    r: dr.choose_weight(known if r == "discrepancy" else problem, r).result
                    for r in RULES
                }
            for rule, chosen in found.items():
                ratios[rule].append(lines.depth_error(chosen.model, truth) / best)
            finer = dr.Problem(survey, lines.start_for(survey, 2.5), pick_error=problem.pick_error)
            finer = dr.invert(finer.replace(weights=problem.weights))
            changes.append(lines.depth_error(finer.model, result.model))
        print(f"{earth} refractor: depth error over that of the best weight")
        for rule, values in ratios.items():
            print(f"     {rule}: {np.mean(values):.2f} on average, {np.max(values):.2f} at worst")
        score.check("  the default, at worst", np.max(ratios["evidence"]), high=1.25)
        depth = np.mean(lines.depth_at(truth, np.arange(300.0)))
        score.check(
            "  largest RMS change on halving the spacing, % of depth",
            100 * max(changes) / depth,
            high=2,
        )
    score.finish()


if __name__ == "__main__":
    main()
