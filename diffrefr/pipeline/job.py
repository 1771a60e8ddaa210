"""The job that the steps of the main job pass along, and step 1, which needs no JAX."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from diffrefr.io.picks import read_survey
from diffrefr.io.settings import Settings
from diffrefr.io.size import check_size
from diffrefr.survey import Survey

if TYPE_CHECKING:
    from diffrefr.qc.check import Check


@dataclass(frozen=True, eq=False)
class Job:
    """Picks, and what to do with them.

    Attributes:
        picks: The file that they were read from, if any.
        check: What the checks found, once they have run. Too few picks have none.
        least_pick_error: The checks' estimate for the picks that are used, s.
    """

    survey: Survey
    settings: Settings
    picks: Path | None = None
    check: "Check | None" = None
    least_pick_error: float | None = None

    def with_settings(self, **values: Any) -> Self:
        return replace(self, settings=self.settings.with_values(values))


def read(picks: Path | Survey, settings: Settings) -> Job:
    """Step 1: read a pick file. A survey is taken as it is."""
    if isinstance(picks, Survey):
        return Job(picks, settings)
    check_size(picks)
    return Job(read_survey(picks, settings.reading), settings, picks)
