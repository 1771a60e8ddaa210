"""All the checks, in the order in which each clears the way for the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffrefr.errors import InputError, needs_values, require
from diffrefr.io.geometry_checks import follows_offset
from diffrefr.io.station_table import station_table
from diffrefr.qc import faults, noise
from diffrefr.qc.decomposition import Decomposition, decompose
from diffrefr.qc.findings import KINDS, Finding, table_of
from diffrefr.qc.layout import interpolator, receiver_lines
from diffrefr.qc.misplacement import geometry_corrections, mended
from diffrefr.qc.reciprocity import Reciprocity, reciprocity
from diffrefr.qc.stations import station_findings, uphole_findings
from diffrefr.robust import group_medians
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Indices, Survey, ground_rows

FEWEST_PICKS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What :func:`check_picks` found.

    Attributes:
        survey: As it was given.
        findings: A table of ``kind``, ``source_id``, ``receiver_id``, ``value``, ``unit``,
            ``action`` and ``message``, the gravest first.
        pick_error: The scatter of picks about their neighbours, s.
    """

    survey: Survey
    findings: pd.DataFrame
    pick_error: float
    # Not public. With shots and patterns put right: the picks that still have a receiver, their
    # rows in the survey, and what was found of them.
    placed: Survey
    rows: Indices
    parts: Decomposition
    bad: NDArray[np.bool_]
    pairs: Reciprocity
    corrections: Floats

    def __repr__(self) -> str:
        return f"<Check: {len(self.findings)} findings, pick error {1e3 * self.pick_error:.2g} ms>"

    @property
    def counts(self) -> dict[str, int]:
        """How many findings there are of each kind."""
        return {kind: len(rows) for kind, rows in self.findings.groupby("kind", sort=False)}

    @property
    def headline(self) -> str:
        """The counts in a sentence."""
        counts = [f"{n:,} {KINDS[kind][n > 1]}" for kind, n in self.counts.items()]
        return f"Checks of the picks found {', '.join(counts) or 'nothing wrong'}."

    def gravest(self, each: int) -> list[Finding]:
        """The largest few findings of each kind, apart from outliers and the reader's warnings."""
        table = self.findings
        table = table[(table.kind != "outlier") & ~table.message.isin(self.survey.warnings)]
        place = (
            table.value.abs().fillna(0).groupby(table.kind).rank(method="first", ascending=False)
        )
        return [Finding(*row) for row in table[place <= each].itertuples(index=False)]

    @cached_property
    def cleaned(self) -> Survey:
        """The survey with mistimed shots, mislocated shots and shifted patterns corrected, and
        without outliers."""
        times = self.placed.times + self.corrections[self.placed.source_index]
        errors = self.placed.errors
        errors = np.full(len(times), self.pick_error) if errors is None else errors
        return replace(self.placed, times=times, errors=errors).select(~self.bad & (times > 0))

    @cached_property
    def picks(self) -> pd.DataFrame:
        """For each pick in order: ``source_id``, ``receiver_id``, ``offset_m``, ``time_ms``, its
        parts ``trend_ms``, ``shot_ms``, ``receiver_ms`` and ``residual_ms``, and ``outlier``."""
        survey, parts = self.survey, self.parts
        table = pd.DataFrame(
            {
                "source_id": np.array(survey.sources.ids, object)[survey.source_index],
                "receiver_id": np.array(survey.receivers.ids, object)[survey.receiver_index],
                "offset_m": survey.offsets,
                "time_ms": 1e3 * survey.times,
            }
        )
        terms = {
            "trend_ms": parts.trend(0, parts.distance),
            "shot_ms": parts.shots(self.placed.source_index, parts.distance),
            "receiver_ms": parts.receivers(self.placed.receiver_index, parts.distance),
            "residual_ms": parts.residual,
        }
        outlier = np.ones(len(survey), bool)
        outlier[self.rows] = self.bad
        return table.join(1e3 * pd.DataFrame(terms, index=self.rows)).assign(outlier=outlier)

    @cached_property
    def stations(self) -> pd.DataFrame:
        """Sources, then receivers: ``kind``, ``id``, ``x``, ``y``, ``elevation``, ``picks`` and
        the median ``term_ms``; for sources also ``delay_ms`` by reciprocity, its
        ``delay_error_ms``, and the ``correction_ms`` that was added to their times."""
        survey, pairs = self.placed, self.pairs
        ends = np.concatenate(ground_rows(survey))
        terms = np.concatenate(_terms(survey, self.parts))
        table = station_table(
            survey, picks=np.bincount(ends, None, len(terms)), term_ms=1e3 * terms
        )
        timing = {
            "delay_ms": pairs.delay,
            "delay_error_ms": np.where(np.isinf(pairs.uncertainty), np.nan, pairs.uncertainty),
            "correction_ms": self.corrections,
        }
        return table.join(1e3 * pd.DataFrame(timing))

    @cached_property
    def reciprocal(self) -> pd.DataFrame:
        """For each pair of shots that recorded each other's place: ``source_id``, ``other_id``,
        ``distance_m``, the first's ``time_ms`` at the other, the ``reciprocal_ms`` and their
        ``mismatch_ms``."""
        pairs, sources = self.pairs, self.placed.sources
        ids = np.array(sources.ids, object)
        return pd.DataFrame(
            {
                "source_id": ids[pairs.first],
                "other_id": ids[pairs.second],
                "distance_m": np.hypot(*(sources.xy[pairs.first] - sources.xy[pairs.second]).T),
                "time_ms": 1e3 * pairs.forward,
                "reciprocal_ms": 1e3 * pairs.backward,
                "mismatch_ms": 1e3 * pairs.mismatch,
            }
        )


@needs_values
def check_picks(survey: Survey) -> Check:
    """Find what is wrong with a survey, without a model of the earth. The survey is unchanged."""
    require(survey, Survey, "a survey, as from dr.read_picks,")
    if len(survey) < FEWEST_PICKS:
        raise InputError(f"{len(survey)} picks are too few to check; it takes {FEWEST_PICKS}")
    line = survey.dimensions == 2
    lines, near = receiver_lines(survey.receivers, line), interpolator(survey.receivers.xy, line)
    findings = [Finding("coordinates", message=w) for w in survey.warnings if "coordinates" in w]
    findings += station_findings(survey, lines.spacing)
    doubtful_upholes, expected_upholes = uphole_findings(survey.sources)
    findings += doubtful_upholes

    # Where most coordinates are wrong, there is nothing to compare a shot or a pick with.
    credible = follows_offset(survey)
    rows: Indices = np.arange(len(survey))
    placed, parts = survey, decompose(survey)
    if found := geometry_corrections(survey, parts, lines, near) if credible else []:
        findings += [faults.misplaced(survey, correction, lines) for correction in found]
        placed, rows = mended(survey, found)
        parts = decompose(placed)

    bad = noise.outliers(placed, parts, lines) & credible
    error = float(round_figures(noise.pick_error(placed, parts, lines, ~bad), 3))
    around = near(placed.sources.xy)
    burial = _burial(placed, parts, expected_upholes)
    pairs = reciprocity(placed, parts, ~bad, around, lines.spacing, burial)
    corrections = faults.shot_corrections(pairs, error) * credible
    if credible:
        findings += faults.mistimed(placed, pairs, corrections)
        findings += faults.mismatched(placed, pairs, corrections, parts, error)
        findings += faults.noisy(placed, parts, lines)
        findings += faults.odd_receivers(placed, _terms(placed, parts)[1], lines, error)
        findings += faults.repeated(placed, error)
        as_read = replace(placed, receiver_index=survey.receiver_index[rows])
        findings += faults.outlying(as_read, parts, bad)
    else:
        text = "Times do not follow offsets, so shots and picks were not judged. Mend that first."
        findings.append(Finding("coordinates", message=text))
    return Check(survey, table_of(findings), error, placed, rows, parts, bad, pairs, corrections)


def _terms(survey: Survey, parts: Decomposition) -> tuple[Floats, Floats]:
    """The median over its picks of each shot's term, and of each receiver's."""
    shots, phones = (
        group_medians(index, curves(index, parts.distance), len(curves.values))
        for curves, index in (
            (parts.shots, survey.source_index),
            (parts.receivers, survey.receiver_index),
        )
    )
    return shots, phones


def _burial(survey: Survey, parts: Decomposition, expected_upholes: Floats) -> Floats:
    """Two rows: each shot's uphole time, and what its depth suggests where that is doubtful.

    Without upholes, the depth is taken at the slowness of the shortest rays.
    """
    sources, near = survey.sources, parts.distance <= np.quantile(parts.distance, 0.02)
    by_depth = sources.depth * np.median(
        survey.times[near] / np.maximum(parts.distance[near], 1e-6)
    )
    expected = np.where(np.isnan(expected_upholes), by_depth, expected_upholes)
    return np.stack([expected, np.where(sources.uphole_time > 0, sources.uphole_time, expected)])
