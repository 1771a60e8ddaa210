"""Ranking models of different families and numbers of units by their marginal likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from diffrefr.appraisal.selection.evidence import Fitted
from diffrefr.inversion.fit import fit_of, rms
from diffrefr.survey import Floats

# The log evidence that a further interface must gain: "very strong" on the scale of Kass and
# Raftery (1995). An extra interface can always fit a little of the mesh's discretization error.
MARGIN = 5.0


class Candidate(NamedTuple):
    """A fitted model, to be ranked against others.

    Attributes:
        name: A description in a few words.
        interfaces: The number of sharp interfaces, which is 0 for a smooth model.
        extras: How many times the ``margin`` is subtracted from its score, for its complexity.
        margin: A difference in log evidence, which is also about the evidence's uncertainty.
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
    """Return the weight of each candidate in the error bars. The weights add up to 1.

    Fits of one model from several starts share the weight that the best of them would get alone.
    """
    scores = np.array([candidate.score for candidate in candidates])
    odds = pd.Series(np.exp((scores - scores.max()) / candidates[0].margin))
    starts = odds.groupby([candidate.name for candidate in candidates])
    odds *= starts.transform("max") / starts.transform("sum").clip(lower=1e-300)
    return odds.to_numpy() / odds.sum()


def table_of(candidates: Sequence[Candidate]) -> pd.DataFrame:
    """Tabulate the candidates, with scores and evidences relative to the first one."""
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
            f"a more complex model must gain {best.margin * (rival.extras - best.extras):.3g}."
        )
    return (
        f"Chose {best.name}: its log evidence is {lead:.1f} higher than for the next best model, "
        f"{rival.name}."
    )
