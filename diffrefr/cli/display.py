"""What the commands print."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from diffrefr.survey import Survey


def describe(survey: Survey) -> dict[str, Any]:
    def span(values: np.ndarray) -> list[float]:
        return [round(float(values.min()), 6), round(float(values.max()), 6)]

    return {
        "picks": len(survey),
        "sources": len(survey.sources),
        "receivers": len(survey.receivers),
        "dimensions": survey.dimensions,
        "dropped": dict(survey.dropped),
        "offset_m": span(survey.offsets),
        "time_ms": span(1e3 * survey.times),
        "elevation_m": span(survey.ground.z),
        "notes": list(survey.notes),
    }


def print_survey(survey: Survey) -> None:
    facts = describe(survey)
    print(
        "{picks:,} picks, {sources:,} sources, {receivers:,} receivers, {dimensions}D".format(
            **facts
        )
    )
    spans = "Offsets {:.1f} to {:.1f} m, times {:.1f} to {:.1f} ms, elevations {:.1f} to {:.1f} m"
    print(spans.format(*facts["offset_m"], *facts["time_ms"], *facts["elevation_m"]))
    for reason, count in survey.dropped.items():
        print(f"Dropped {count:,}: {reason}")
    for note in survey.notes:
        print("Note:", note)


def print_summary(summary: dict[str, Any]) -> None:
    def listed(values: Any, style: str) -> str:
        return ", ".join(format(value, style) for value in np.ravel(values))

    weights = [f"{name} {listed(w, '.2g')}" for name, w in summary["regularization"].items()]
    rows = {
        "Status": "{status} after {iterations} iterations",
        "RMS residual": "{rms_ms:.2f} ms; {rms_all_ms:.2f} ms with the {rejected:,} rejected picks",
        "Pick error": "{pick_error_ms:g} ms, giving chi-squared {chi2:.2f}",
        "Velocities": listed(summary["velocities"], ".0f") + " m/s (top: {top_velocity_from})",
        "Thicknesses": listed(summary["mean_thickness_m"], ".1f") + " m on average",
        "Node spacing": "{node_spacing_m:g} m",
        "Weights": ("\n" + " " * 14).join(weights),
        "Statics": "to a datum of {datum_m:g} m, at {replacement_velocity:g} m/s",
    }
    for name, text in rows.items():
        print(f"{name:<14}{text.format(**summary)}")
    for warning in summary["warnings"]:
        print("Warning:", warning)


@contextmanager
def progress() -> Iterator[Callable[[str, int, float], None]]:
    """A live line on a terminal; in a log, a line for every few iterations."""

    def text(stage: str, iteration: int, rms: float) -> str:
        return f"{stage}: iteration {iteration}, RMS {1e3 * rms:.2f} ms"

    def log(stage: str, iteration: int, rms: float) -> None:
        if iteration < 3 or iteration % (5 if iteration < 50 else 50) == 0:
            print(text(stage, iteration, rms), file=sys.stderr)

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), "{task.description}"
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("Building the starting model and compiling")
        yield lambda *state: display.update(task, description=text(*state))
