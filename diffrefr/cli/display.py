"""What the commands print."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from diffrefr.io.settings import Settings
from diffrefr.pipeline.job import Job, read
from diffrefr.survey import Survey

if TYPE_CHECKING:
    from diffrefr.qc.check import Check
    from diffrefr.results.interpretation import Interpretation

_FIRST_STAGE = "Building the starting model and compiling"
_SILENCE = 5.0  # s
_LARGE_FILE = 10**7  # bytes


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
        "warnings": list(survey.warnings),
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
    for warning in survey.warnings:
        print("Warning:", warning)


def read_job(picks: Path, settings: Settings) -> Job:
    """Read the picks, and print a summary of them."""
    with _reading(picks):
        job = read(picks, settings)
    print_survey(job.survey)
    return job


@contextmanager
def _reading(picks: Path) -> Iterator[None]:
    if not picks.is_file() or picks.stat().st_size < _LARGE_FILE:
        yield
        return
    with progress() as report:
        report(f"Reading {picks.name}", 0, math.nan)
        yield


def records_text(facts: dict[str, Any]) -> str:
    lines = [
        "Records: {records:,}, with {traces:,} traces of {samples:,} samples at {interval_ms:g} "
        "ms, "
        "from {delay_ms[0]:g} ms"
    ]
    if "offset_m" in facts:
        lines.append(
            "{sources:,} sources, {receivers:,} receivers, {dimensions}D, offsets "
            "{offset_m[0]:.1f} to {offset_m[1]:.1f} m"
        )
    return _with_notes(lines, facts)


def geometry_text(facts: dict[str, Any]) -> str:
    lines = ["No picks; {sources:,} sources, {receivers:,} receivers, {records:,} field records"]
    if "x_m" in facts:
        lines.append(
            "x {x_m[0]:.1f} to {x_m[1]:.1f} m, y {y_m[0]:.1f} to {y_m[1]:.1f} m, "
            "elevations {elevation_m[0]:.1f} to {elevation_m[1]:.1f} m"
        )
    return _with_notes(lines, facts)


def _with_notes(lines: list[str], facts: dict[str, Any]) -> str:
    return "\n".join([*(t.format(**facts) for t in lines), *(f"Note: {n}" for n in facts["notes"])])


def print_summary(found: "Interpretation") -> None:
    summary = found.summary
    weights = [
        f"{name} {', '.join(f'{value:.2g}' for value in np.ravel(weight))}"
        for name, weight in summary["regularization"].items()
    ]
    rows = {
        "Status": "{status} after {iterations} iterations",
        "RMS residual": "{rms_ms:.2f} ms; {rms_all_ms:.2f} ms with the {rejected:,} rejected picks",
        "Pick error": "{pick_error_ms:g} ms, giving chi-squared {chi2:.2f}",
        **{
            label: text.replace("{", "{{").replace("}", "}}")
            for label, text in found.overview.lines.items()
        },
        "Node spacing": "{node_spacing_m:g} m",
        "Weights": ("\n" + " " * 14).join(weights),
        "Statics": "to a datum of {datum_m:g} m, at {replacement_velocity:g} m/s",
    }
    if found.has_error_bars:
        rows["Statics"] += "; standard deviation {median_total_std_ms:.2f} ms"
        rows["Rock"] = (
            "{mean_rock_depth_m:.1f} m deep on average; standard deviation "
            "{median_rock_depth_std_m:.1f} m. {rock}"
        )
    _print_rows(({"Model": "{choice}"} if found.choice else {}) | rows, summary)


def print_check(summary: dict[str, Any]) -> None:
    rows = {
        "Pick error": "{pick_error_ms:g} ms; residual of the decomposition {residual_ms:.2f} ms",
        "Reciprocity": "{reciprocal_pairs:,} pairs differ by a median of "
        "{reciprocal_mismatch_ms:.2f} ms; "
        "shots that cannot be checked: {unchecked_shots:,}",
        "Cleaned picks": "{cleaned_picks:,} of {picks:,}",
    }
    if not summary["reciprocal_pairs"]:
        rows["Reciprocity"] = "no pair of shots has reciprocal times, so timing was not checked"
    _print_rows(rows, summary)


def print_findings(check: "Check") -> None:
    print(check.headline)
    for finding in check.gravest(10):
        print(
            f"  {finding.kind} {finding.source_id or finding.receiver_id}".rstrip()
            + f": {finding.message}"
        )


def _print_rows(rows: dict[str, str], summary: dict[str, Any]) -> None:
    for name, text in rows.items():
        if text:
            print(f"{name:<14}{text.format(**summary)}")
    for warning in summary.get("warnings", ()):
        print("Warning:", warning)


def print_comparison(table: Any) -> None:
    print(table.drop(columns="note").to_string(index=False, float_format="{:.3f}".format))
    for row in table[table.note != ""].drop_duplicates("solver").itertuples():
        print(f"Note: {row.solver} {row.note}.")


def print_resolution(summary: dict[str, Any]) -> None:
    determined = sum(summary["determined"].values())
    rows = {
        "Method": "exact" if summary["exact"] else "estimated by probing",
        "Chi-squared": "{chi2:.2f}",
        "Determined": f"{determined:.0f} of {summary['unknowns']:,} unknowns",
        "Statics": "standard deviation {median_static_std_ms:.2f} ms at the median station",
        "Checkerboard": "correlation {checkerboard_correlation:.2f}",
        "Node spacing": "{node_spacing_m:g} m"
        + ("; {recommended_spacing_m:g} m recommended" if summary["recommended_spacing_m"] else ""),
    }
    _print_rows(rows, summary)


def print_batch(table: Any, warnings: list[str]) -> None:
    print(", ".join(f"{count} {status}" for status, count in table.status.value_counts().items()))
    for message, members in table[table.status == "failed"].groupby("message", sort=False).member:
        more = f" and {len(members) - 1} more" if len(members) > 1 else ""
        print(f"Member {members.iloc[0]}{more} failed: {message}", file=sys.stderr)
    for warning in warnings:
        print("Warning:", warning)


@contextmanager
def counter(things: str) -> Iterator[Callable[[int, int], None]]:
    """Show a count of finished items: a bar on a terminal, or a line every ten seconds in a log."""
    last = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > 10:
            last = time.monotonic()
            print(f"{done} of {total} {things} done", file=sys.stderr)

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task(things.capitalize(), total=None)
        yield lambda done, total: display.update(task, completed=done, total=total)


class _Log:
    """Progress messages for a log. The latest message is repeated after five silent seconds."""

    def __init__(self) -> None:
        self._latest, self._ended = _FIRST_STAGE, threading.Event()
        self._began = self._spoke = time.monotonic()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()

    def note(self, text: str, at_once: bool) -> None:
        self._latest = text
        if at_once:
            self._say(text)

    def _watch(self) -> None:
        while not self._ended.wait(_SILENCE / 10):
            if (now := time.monotonic()) - self._spoke > _SILENCE:
                self._say(f"{self._latest} ({now - self._began:.0f} s)")

    def _say(self, text: str) -> None:
        self._spoke = time.monotonic()
        sys.stderr.write(f"{text}\n")


@contextmanager
def progress() -> Iterator[Callable[[str, int, float], None]]:
    """Show the progress of an inversion.

    A terminal gets one live line. A log gets a line every few iterations, and another whenever
    nothing has been printed for five seconds.
    """

    def text(stage: str, iteration: int, rms: float) -> str:
        return (
            stage if math.isnan(rms) else f"{stage}: iteration {iteration}, RMS {1e3 * rms:.2f} ms"
        )

    if not sys.stderr.isatty():
        with _Log() as log:
            yield lambda stage, n, rms: log.note(
                text(stage, n, rms),
                not math.isnan(rms) and (n < 3 or n % (5 if n < 50 else 50) == 0),
            )
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), "{task.description}"
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task(_FIRST_STAGE)
        yield lambda *state: display.update(task, description=text(*state))
