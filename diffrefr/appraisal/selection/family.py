"""Ranking models of different families and numbers of units by their marginal likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from diffrefr.appraisal.selection.evidence import Fitted
from diffrefr.inversion.fit import fit_of, rms
from diffrefr.survey import Floats

# The log evidence that a further interface must gain: "very strong" on the scale of Kass and
# Raftery (1995). One more can always fit a little of the mesh's own error.
MARGIN = 5.0


class Candidate(NamedTuple):
    """A model that was fitted.

    Attributes:
        name: In a few words.
        interfaces: 0 for a smooth model.
        extras: How many times it must earn the ``margin``, for being less simple than another.
        margin: Of log evidence. It is also about how uncertain that is.
    """

    name: str
    family: str
    interfaces: int
    fitted: Fitted
    extras: float
    margin: float = MARGIN

    @property
    def score(self) -> float:
        return self.fitted.log_evidence - self.margin * self.extras


def ranked(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The best first."""
    return sorted(candidates, key=lambda candidate: -candidate.score)


def probabilities(candidates: Sequence[Candidate]) -> Floats:
    """The weight of each in the error bars. They add up to 1.

    The fits of one model from several starts share the weight of the best of them.
    """
    scores = np.array([candidate.score for candidate in candidates])
    odds = pd.Series(np.exp((scores - scores.max()) / candidates[0].margin))
    starts = odds.groupby([candidate.name for candidate in candidates])
    odds *= starts.transform("max") / starts.transform("sum").clip(lower=1e-300)
    return odds.to_numpy() / odds.sum()


def table_of(candidates: Sequence[Candidate]) -> pd.DataFrame:
    """A row for each, with its score and its evidence as differences from the first."""
    first, rows = candidates[0], []
    for candidate, weight in zip(candidates, probabilities(candidates), strict=True):
        fit = fit_of(candidate.fitted.result)
        rows.append(
            {
                "name": candidate.name,
                "model": candidate.family,
                "units": candidate.interfaces + 1,
                "rms_ms": round(1e3 * rms(fit.residual[fit.kept]), 3),
                "log_evidence": round(candidate.fitted.log_evidence - first.fitted.log_evidence, 1),
                "score": round(candidate.score - first.score, 1),
                "weight": round(float(weight), 3),
            }
        )
    return pd.DataFrame(rows)


def why(candidates: Sequence[Candidate]) -> str:
    """Why the first of some ranked candidates was chosen, in a sentence."""
    best = candidates[0]
    rival = next((other for other in candidates if other.name != best.name), None)
    if rival is None:
        return f"Chose {best.name}, the only kind of model that was fitted."
    lead = best.fitted.log_evidence - rival.fitted.log_evidence
    if lead < 0:
        return (
            f"Chose {best.name}: the log evidence for {rival.name} is higher by {-lead:.1f}, but "
            f"that is less simple, and must gain {best.margin * (rival.extras - best.extras):.3g}."
        )
    return (
        f"Chose {best.name}: the picks are more probable under that than under {rival.name}, the "
        f"next best, by {lead:.1f} in log evidence."
    )
