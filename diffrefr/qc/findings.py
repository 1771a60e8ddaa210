"""What a check can find."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

# In the order in which they should be read, each with its plural.
KINDS = {
    "coordinates": "doubts on the coordinates",
    "mislocated shot": "mislocated shots",
    "shifted pattern": "shots with a shifted receiver pattern",
    "mistimed shot": "mistimed shots",
    "noisy shot": "noisy shots",
    "odd receiver": "odd receivers",
    "uphole": "doubtful upholes",
    "conflicting station": "conflicting stations",
    "duplicate station": "duplicate stations",
    "repeated pick": "repeated picks that disagree",
    "outlier": "outliers",
}


class Finding(NamedTuple):
    """``action`` is what the cleaned picks do about it: corrected, removed or kept."""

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
