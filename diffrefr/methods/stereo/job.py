"""``diffrefr stereo``: from shot records or a table of slope picks to a velocity section."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, attempt
from diffrefr.inversion.invert import Progress
from diffrefr.inversion.losses import LOSSES
from diffrefr.inversion.regularizers import REGULARIZERS
from diffrefr.inversion.solvers import SOLVERS
from diffrefr.io.records.records import Records
from diffrefr.io.station_table import read_stations
from diffrefr.methods.stereo import names
from diffrefr.methods.stereo.line import check_line, floating_datum, station_spacing
from diffrefr.methods.stereo.picks import UNITS, SlopePicks
from diffrefr.methods.stereo.section import Section, section_of
from diffrefr.methods.stereo.slopes import Picking, picked
from diffrefr.methods.stereo.smoothing import layer_smoothness
from diffrefr.methods.stereo.start import Start, starting_gradient
from diffrefr.methods.stereo.table import RESULTS
from diffrefr.methods.stereo.tomography import Inverted, inverted, usual_solver
from diffrefr.results.folder import SUMMARY
from diffrefr.survey import VELOCITY_RANGE
from diffrefr.traces.matching import station_values

_MOST_NODES = 20_000  # beyond which the Jacobian of a few thousand picks takes gigabytes


class Statics(NamedTuple):
    """The options on statics. A datum without a file says that the records are corrected to it."""

    file: Path | None
    column: str
    within: float
    datum: float | None
    replacement_velocity: float | None


@dataclass(frozen=True)
class Inversion:
    """The settings of the inversion. Those that are None are derived from the picks."""

    start: Start
    solver: str
    regularizer: str
    weight: float | None
    loss: str
    position_error: float | None
    max_iterations: int
    max_offset: float | None
    max_time_ms: float | None

    def __post_init__(self) -> None:
        known = {"solver": names.SOLVERS, "regularizer": names.REGULARIZERS, "loss": LOSSES}
        for kind, choices in known.items():
            if (name := getattr(self, kind)) not in choices:
                raise InputError(f"--{kind} must be one of {', '.join(choices)}, not '{name}'")
        for name in ("weight", "position_error", "max_iterations", "max_offset", "max_time_ms"):
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise InputError(f"--{name.replace('_', '-')} must be positive, not {value:g}")


@dataclass(frozen=True, eq=False)
class Picks:
    """Slope picks and where they came from.

    Attributes:
        table: The columns of ``pick_slopes``, the stations' map coordinates, and ``valid``.
        settings: Those of the picking, for picks from records.
    """

    name: str
    table: pd.DataFrame
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """Everything that ``diffrefr stereo`` found.

    Attributes:
        table: Every pick, with its residuals and any reason for its rejection.
        settings: The settings, including the values that were derived from the picks.
    """

    picks: Picks
    table: pd.DataFrame
    inverted: Inverted
    section: Section
    settings: Inversion

    @property
    def kept(self) -> pd.DataFrame:
        return self.table[self.table.rejected_for == ""]

    @property
    def rejected(self) -> dict[str, int]:
        return dict(Counter(filter(None, self.table.rejected_for)))


def pick(
    records: Records,
    statics: Statics,
    picking: Picking,
    progress: Callable[[int, int], None] | None = None,
) -> Picks:
    """Apply any statics, and pick times and slopes."""
    check_line(records)
    survey, notes, warnings = records.survey, list(records.notes), []
    applied = records.fields.get("applied", np.zeros(0)).any()
    if applied and statics.file is not None:
        raise InputError(
            f"{records.name} has had statics applied; leave out --statics, and give their --datum "
            "and --replacement-velocity"
        )
    floating, datum, velocity = None, statics.datum, statics.replacement_velocity
    if applied or statics.file is not None or datum is not None or velocity is not None:
        values = np.zeros(len(survey.ground.z))
        if statics.file is not None:
            table = read_stations(statics.file, statics.column)
            values = station_values(survey, table, statics.column, statics.within)
        datum, velocity = _datum_of(statics, records.name)
        smoothing = picking.neighbours * station_spacing(survey)
        floating = floating_datum(survey, values, datum, velocity, smoothing)
        origin = "The records were taken to be corrected"
        if statics.file is not None:
            origin = f"The statics of {statics.file.name} are"
        notes.append(
            f"{origin} to a datum of {datum:g} m at {velocity:g} m/s. Times were moved from there "
            f"to a floating datum: the ground, smoothed over {smoothing:.3g} m."
        )
    elif survey.water is None:
        warnings.append(
            "No statics were applied, so any delays in the weathering distort the slopes and the "
            "depths. Give --statics."
        )
    table, picking = picked(records, picking, floating, progress)
    settings = asdict(picking) | {"datum_m": datum, "replacement_velocity": velocity}
    # As the file will hold them, so that a run on that file gives the same result.
    return Picks(records.name, table.round(4).assign(valid=True), notes, warnings, settings)


def _datum_of(statics: Statics, name: str) -> tuple[float, float]:
    """The datum and replacement velocity: as given, or from the summary beside a statics.csv."""
    datum, velocity, file = statics.datum, statics.replacement_velocity, statics.file
    if file is not None and file.name == "statics.csv":
        summary = attempt(lambda: json.loads(file.with_name(SUMMARY).read_bytes()))
        if isinstance(summary, dict):
            datum = summary.get("datum_m") if datum is None else datum
            velocity = summary.get("replacement_velocity") if velocity is None else velocity
    if not (isinstance(datum, int | float) and isinstance(velocity, int | float)):
        raise InputError(
            f"give the --datum and --replacement-velocity of the statics of "
            f"{name if file is None else file.name}; rays cannot be traced without them"
        )
    low, high = VELOCITY_RANGE
    if not (np.isfinite(datum) and low <= velocity <= high):
        raise InputError(
            f"the datum must be finite, and the replacement velocity {low:g} to {high:g} m/s"
        )
    return datum, velocity


def invert(picks: Picks, settings: Inversion, progress: Progress | None = None) -> Outcome:
    """Invert the picks that are valid and within the limits of offset and time."""
    table = picks.table
    excluded = {
        "valid is 0": ~table.valid,
        "an offset beyond --max-offset": (table.receiver_x - table.source_x).abs()
        > (settings.max_offset or np.inf),
        "a time beyond --max-time-ms": table.time_ms > (settings.max_time_ms or np.inf),
    }
    reasons = np.select(list(excluded.values()), list(excluded), "").astype(object)
    used = table[reasons == ""]
    spline, start = starting_gradient(SlopePicks.of(used, 1.0), settings.start)
    if spline.coefficients.size > _MOST_NODES:
        raise InputError(
            f"cells of {start.cell_width:.3g} by {start.cell_height:.3g} m make "
            f"{spline.coefficients.size:,} nodes, and the limit is {_MOST_NODES:,}; check the "
            "picks' units, or raise --cell-width and --cell-height"
        )
    assert start.velocity is not None
    position_error = settings.position_error or start.velocity * float(used.error_ms.median()) / 1e3
    term: Any = REGULARIZERS[settings.regularizer]
    if settings.regularizer == names.REGULARIZERS[0]:
        term = layer_smoothness(spline)
    term = replace(term, parameter="velocity", weight=settings.weight or term.weight)
    solver = replace(usual_solver(SOLVERS[settings.solver]), max_iterations=settings.max_iterations)
    given, loss = SlopePicks.of(used, position_error), LOSSES[settings.loss]()
    result = inverted(given, used.index, spline, solver, term, loss, progress)
    reasons[reasons == ""] = result.reasons
    left = result.residuals
    columns = (
        *left[:, 4:].T,
        np.hypot(*left[:, :2].T),
        np.hypot(*left[:, 2:4].T),
        np.linalg.norm(left * UNITS / given.errors, axis=1),
    )
    fit = pd.DataFrame(dict(zip(RESULTS, columns, strict=False)), used.index)
    weight = float(next(iter(result.found.result.problem.weights.values())))
    settings = replace(settings, start=start, position_error=position_error, weight=weight)
    table = table.join(fit).assign(rejected_for=reasons)
    return Outcome(picks, table, result, section_of(result, used), settings)
