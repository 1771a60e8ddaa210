"""The result of `interpret`: the model, its tables, its summary and its warnings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from diffrefr import __version__
from diffrefr.appraisal.selection.family import Candidate, table_of
from diffrefr.errors import reason, required
from diffrefr.inversion.fit import Fit, rms
from diffrefr.inversion.result import Result
from diffrefr.io.reading import File
from diffrefr.io.settings import WEIGHTS, Settings
from diffrefr.models.base import Model
from diffrefr.models.families import family_named
from diffrefr.models.family import Overview
from diffrefr.models.sampling import SampledModel
from diffrefr.qc.check import Check
from diffrefr.results import diagnostics
from diffrefr.rounding import round_figures
from diffrefr.statics.depths import Rock, rock_in
from diffrefr.survey import Survey

FORMAT_VERSION = 1  # of summary.json


class Choice(NamedTuple):
    """How the model was chosen.

    Attributes:
        reason: In a sentence, with another for each family that was left out.
        candidates: Those that were fitted, the best first.
        given: The settings as the user gave them.
        standard: Whether the result was fitted as by ``invert``, so that settings hold its weights.
    """

    reason: str
    candidates: list[Candidate]
    given: Settings
    standard: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Interpretation:
    """The result of `interpret`: a model, depths to rock, statics and warnings.

    Read ``warnings`` first. Then use the tables directly, pass the interpretation to a function of
    ``dr.plot`` or to `export_model`, or call `write` to save everything with a report.

    If a step after the inversion failed, the other parts are still available. ``warnings`` then
    says what is missing, and asking for a missing table raises `InputError`.

    Attributes
    ----------
    depths : pandas.DataFrame
        The depth to rock, with one row for each station, sources first. The columns are ``kind``
        (source or receiver), ``id``, ``x``, ``y``, ``elevation`` and ``rock_depth_m``, which is
        measured from the ground. Boundaries above the rock add ``boundary_1_depth_m`` and so on.
        With error bars, each depth has a standard deviation, such as ``rock_depth_std_m``.
    statics : pandas.DataFrame
        The statics, with the same rows and the same first five columns. ``static_ms`` is the time
        to add to a station's traces to move it to the datum, ``time_term_ms`` is the station's own
        delay (positive is late), and ``total_ms`` is the static minus the time term. Error bars add
        ``static_std_ms`` and ``total_std_ms``. If any station is buried or in water, there is also
        a ``depth`` column, in m.
    warnings : list of str
        Reasons to distrust the result or a part of it, each with what to do. The warnings from
        reading the pick file are separate, in ``survey.warnings``.
    summary : dict
        The entries of ``summary.json``, which the manual's reference for the files lists. They
        include ``model`` (its kind), ``status``, ``rms_ms``, ``velocities`` and
        ``mean_thickness_m`` from the top down, ``datum_m`` and ``replacement_velocity``. If the
        model was chosen, ``choice`` says why. With error bars, ``rock`` says what was taken as
        rock.
    model : Model
        The fitted model, including its time terms. ``model.earth`` is the model without them.
    result : Result
        The inversion itself, with the predicted ``times`` and the ``history``. Pass it to
        `appraise` for the resolution.
    survey : Survey
        The picks.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> found = dr.interpret(survey, model="layered", refractors=1)
    >>> list(found.depths.columns)
    ['kind', 'id', 'x', 'y', 'elevation', 'rock_depth_m']
    >>> len(found.statics)  # 13 sources and 48 receivers
    61
    >>> soil, rock = found.summary["velocities"]
    >>> soil < 1200 and rock > 2000
    True
    """

    survey: Survey
    result: Result
    # Not public. `settings` are as they were chosen, and those of `config` repeat the run.
    picks: Path | None
    settings: Settings
    config: Settings
    choice: Choice | None
    check: Check | None
    fit: Fit
    sampled_or_error: SampledModel | Exception
    statics_or_error: pd.DataFrame | Exception
    depths_or_error: pd.DataFrame | Exception
    appraised: bool = False  # whether error bars were asked for
    # The report is drawn from this class, so the pipeline, which knows both, supplies the writer.
    writer: Callable[["Interpretation", Path], None]

    def __repr__(self) -> str:
        fit = f"RMS {1e3 * rms(self.fit.residual[self.fit.kept]):.2f} ms"
        return f"<Interpretation: {self.settings.model}, {fit}, {len(self.warnings)} warnings>"

    @property
    def model(self) -> Model:
        """The model, with its time terms."""
        return self.result.model

    @property
    def statics(self) -> pd.DataFrame:
        """The table of ``statics.csv``, with a ``depth`` column if any station is off the
        surface."""
        table = required(self.statics_or_error, "computing the statics")
        depth = np.r_[self.survey.sources.depth, self.survey.receivers.depth]
        return table.assign(depth=depth) if depth.any() else table

    @property
    def depths(self) -> pd.DataFrame:
        """The table of ``depths.csv``: the depth to rock beneath each station."""
        return required(self.depths_or_error, "finding the depths")

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result or a part of it, each with what to do."""
        found = [] if self.result.status.converged else [self.result.status.message]
        if self.is_sampled:
            top = self.top_velocity_from
            found += diagnostics.model_warnings(self.sampled, self.fit, self.settings, top)
        found += diagnostics.pick_warnings(self.result, self.fit, self.survey, self.check)
        if self.has_error_bars:
            found += diagnostics.depth_warnings(self.depths, self.choice and self.choice.candidates)
        parts = {"sampled model": self.sampled_or_error, "table of statics": self.statics_or_error}
        if self.appraised:
            parts["table of depths with error bars"] = self.depths_or_error
        return found + [
            f"There is no {name}: {reason(part)}."
            for name, part in parts.items()
            if isinstance(part, Exception)
        ]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The entries of ``summary.json``."""
        fit, settings = self.fit, self.settings
        return {
            "format_version": FORMAT_VERSION,
            "diffrefr_version": __version__,
            "model": settings.model,
            **self._choice_summary(),
            "status": str(self.result.status),
            "iterations": self.result.iterations,
            "picks": len(self.survey),
            "dropped": dict(self.survey.dropped),
            "rejected": int(fit.rejected.sum()),
            "objective": round(self.result.objective, 4),
            "rms_ms": round(1e3 * rms(fit.residual[fit.kept]), 4),
            "rms_all_ms": round(1e3 * rms(fit.residual), 4),
            "chi2": round(fit.chi2, 4),
            **(self._model_summary() if self.is_sampled else {}),
            "pick_error_ms": settings.pick_error_ms,
            "regularization": {n: w for n in WEIGHTS if (w := getattr(settings, n)) is not None},
            "datum_m": settings.datum_m,
            "replacement_velocity": settings.replacement_velocity,
            "notes": list(self.survey.notes),
            "reading_warnings": list(self.survey.warnings),
            "warnings": self.warnings,
            **(self._depth_summary() if self.has_error_bars else {}),
            **self._check_summary(),
        }

    def write(self, folder: File) -> None:
        """Write the model, the tables and a report into a folder, as the command does.

        The folder gets ``report.html``, ``statics.csv``, ``model.nc``, ``summary.json``, tables of
        the residuals and the velocities, and a ``config.toml`` that repeats the run. ``depths.csv``
        is written if the interpretation has error bars.

        Parameters
        ----------
        folder : str or path-like
            The folder, which is created if need be. The files of an earlier result are replaced,
            and other files are left alone.

        Raises
        ------
        InputError
            If a file could not be made. The other files have then been written, and the message
            says what is missing and why.

        Examples
        --------
        >>> import diffrefr as dr
        >>> from pathlib import Path
        >>> survey = dr.examples.line(0).survey
        >>> dr.interpret(survey, model="layered", refractors=1).write("result")
        >>> Path("result/report.html").exists()
        True
        """
        self.writer(self, Path(folder))

    @property
    def title(self) -> str:
        return "Picks" if self.picks is None else self.picks.name

    @property
    def inputs(self) -> list[Path]:
        """The files that the job read."""
        return [*filter(None, [self.picks]), *self.settings.files]

    @property
    def is_sampled(self) -> bool:
        return not isinstance(self.sampled_or_error, Exception)

    @property
    def sampled(self) -> SampledModel:
        return required(self.sampled_or_error, "sampling the model")

    @property
    def has_error_bars(self) -> bool:
        return self.appraised and not isinstance(self.depths_or_error, Exception)

    @cached_property
    def rock(self) -> Rock:
        return rock_in(self.sampled, self.settings.rock_velocity)

    @property
    def node_spacing(self) -> float:
        return self.settings.node_spacing_m or float(round_figures(self.sampled.node_spacing, 3))

    @cached_property
    def top_velocity_from(self) -> str:
        start = self.result.problem.start
        return diagnostics.top_velocity_source(
            self.survey, self.fit, self.sampled, start, self.settings
        )

    @property
    def overview(self) -> Overview:
        """The model's summary for the report and the terminal, as its family gives it."""
        sampled = self.sampled
        arrivals = np.bincount(sampled.branch[self.fit.kept], minlength=len(sampled.tops)).tolist()
        family = family_named(self.settings.model)
        return family.overview(sampled, arrivals, self.top_velocity_from)

    def _model_summary(self) -> dict[str, Any]:
        return {
            "velocities": self.sampled.mean_velocity.round(1).tolist(),
            "mean_thickness_m": self.sampled.mean_thickness.round(2).tolist(),
            **self.sampled.facts,
            "top_velocity_from": self.top_velocity_from,
            "node_spacing_m": self.node_spacing,
        }

    def _choice_summary(self) -> dict[str, Any]:
        if self.choice is None:
            return {}
        table = table_of(self.choice.candidates).to_dict("records")
        return {"choice": self.choice.reason, "candidates": table}

    def _depth_summary(self) -> dict[str, Any]:
        return {
            "rock": self.rock.rule,
            "mean_rock_depth_m": round(float(self.depths.rock_depth_m.mean()), 2),
            "median_rock_depth_std_m": round(float(self.depths.rock_depth_std_m.median()), 2),
            "median_total_std_ms": round(float(self.statics.total_std_ms.median()), 3),
        }

    def _check_summary(self) -> dict[str, Any]:
        if self.check is None:
            return {}
        error = round(1e3 * self.check.pick_error, 5)
        return {"qc_pick_error_ms": error, "findings": self.check.counts}
