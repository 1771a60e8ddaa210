"""A result, a model or a result folder as NumPy arrays: all that figures and exports read."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from diffrefr.errors import InputError
from diffrefr.results.views.base import View
from diffrefr.results.views.scaled import ScaledView

if TYPE_CHECKING:
    from diffrefr.inversion.result import Result
    from diffrefr.models.base import Model
    from diffrefr.results.interpretation import Interpretation

Subject: TypeAlias = "Result | Interpretation | Model | str | os.PathLike[str] | View"


def view(subject: Subject, units: str | None = None) -> View:
    """Make a view of a result, a model or a folder, with lengths converted to ``units`` if
    given."""
    found = subject if isinstance(subject, View) else _opened(subject)
    return found if units in (None, found.unit) else ScaledView(found, units)


def _opened(subject: Subject) -> View:
    # These load JAX, which the process that draws a report does without.
    from diffrefr.inversion.result import Result
    from diffrefr.models.base import Model
    from diffrefr.results.interpretation import Interpretation
    from diffrefr.results.views.fitted import InterpretationView, ResultView
    from diffrefr.results.views.saved import ModelView, opened

    if isinstance(subject, Result):
        return ResultView(subject)
    if isinstance(subject, Interpretation):
        return InterpretationView(subject)
    if isinstance(subject, Model):
        return ModelView(subject)
    if isinstance(subject, str | os.PathLike):
        return opened(Path(subject))
    kind = type(subject).__name__
    raise InputError(f"a result, a model or a result folder is needed here, not a {kind}")
