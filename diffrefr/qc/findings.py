"""The kinds of finding, and the table that lists them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

# In the order in which they should be read, each with its singular and plural.
KINDS = {
    "coordinates": ("doubt on the coordinates", "doubts on the coordinates"),
    "mislocated shot": ("mislocated shot", "mislocated shots"),
    "shifted pattern": ("shifted receiver pattern", "shifted receiver patterns"),
    "mistimed shot": ("mistimed shot", "mistimed shots"),
    "reciprocal mismatch": ("reciprocal mismatch", "reciprocal mismatches"),
    "noisy shot": ("noisy shot", "noisy shots"),
    "odd receiver": ("odd receiver", "odd receivers"),
    "uphole": ("doubtful uphole", "doubtful upholes"),
    "conflicting station": ("conflicting station", "conflicting stations"),
    "duplicate station": ("duplicate station", "duplicate stations"),
    "repeated pick": ("repeated pick that disagrees", "repeated picks that disagree"),
    "odd picks": ("shot with odd picks", "shots with odd picks"),
    "outlier": ("outlier", "outliers"),
}
# These are corrected where the evidence is conclusive, so one that was kept is only a suspicion.
FAULTS = ("mislocated shot", "shifted pattern", "mistimed shot")


class Finding(NamedTuple):
    """One row of the findings. ``action`` says what was done in the cleaned picks: corrected,
    removed or kept."""

    kind: str
    source_id: str = ""
    receiver_id: str = ""
    value: float = math.nan
    unit: str = ""
    action: str = "kept"
    message: str = ""


def table_of(findings: Iterable[Finding]) -> pd.DataFrame:
    rank = {kind: n for n, kind in enumerate(KINDS)}
    table = pd.DataFrame(sorted(findings, key=lambda f: rank[f.kind]), columns=Finding._fields)
    return table.astype({"value": float})
