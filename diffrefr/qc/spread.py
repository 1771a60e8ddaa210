"""Run the checks of a surface spread in order: geometry, then outliers, then shot timing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffrefr.io.geometry_checks import follows_offset
from diffrefr.qc import faults, noise
from diffrefr.qc.decomposition import Decomposition, decompose, station_terms
from diffrefr.qc.findings import Finding
from diffrefr.qc.layout import Lines, interpolator, receiver_lines
from diffrefr.qc.line_search import line_corrections
from diffrefr.qc.misplacement import geometry_corrections, mended
from diffrefr.qc.parallelism import Profile
from diffrefr.qc.reciprocity import Reciprocity, reciprocity
from diffrefr.qc.relocation import GeometryCorrection
from diffrefr.qc.stations import uphole_findings
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Indices, Survey


class Verdict(NamedTuple):
    """The fields of ``Check`` with the same names, and the typical receiver spacing, m."""

    findings: list[Finding]
    pick_error: float
    placed: Survey
    rows: Indices
    parts: Decomposition
    bad: NDArray[np.bool_]
    pairs: Reciprocity
    corrections: Floats
    spacing: float


@dataclass(frozen=True, eq=False)
class _Evidence:
    """The decomposition, odd picks and pick error for one version of the geometry."""

    survey: Survey
    lines: Lines
    credible: bool

    @cached_property
    def parts(self) -> Decomposition:
        return decompose(self.survey)

    @cached_property
    def oddities(self) -> noise.Oddities:
        found = noise.oddities(self.survey, self.parts, self.lines)
        return found._replace(odd=found.odd & self.credible)

    @cached_property
    def error(self) -> float:
        error = noise.pick_error(self.survey, self.parts, self.lines, ~self.oddities.odd)
        return float(round_figures(error, 3))

    @cached_property
    def profile(self) -> Profile:
        errors = noise.errors(self.survey, self.parts, self.lines, self.error)
        return Profile.of(self.survey, self.parts, errors)


def check_spread(survey: Survey) -> Verdict:
    line = survey.dimensions == 2
    lines, near = receiver_lines(survey.receivers, line), interpolator(survey.receivers.xy, line)
    findings, expected_upholes = uphole_findings(survey.sources)

    # Where most coordinates are wrong, there is nothing to compare a shot or a pick with.
    credible = follows_offset(survey)
    seen = _Evidence(survey, lines, credible)
    found: list[GeometryCorrection] = []
    if credible and line:
        found = line_corrections(seen.profile, lines)
    elif credible:
        found = geometry_corrections(survey, seen.parts, lines, near)
    findings += [faults.misplaced(survey, correction, lines) for correction in found]
    rows: Indices = np.arange(len(survey))
    if made := [correction for correction in found if correction.conclusive]:
        placed, rows = mended(survey, made)
        seen = _Evidence(placed, lines, credible)
    placed, parts, error = seen.survey, seen.parts, seen.error

    # A shot whose position is in doubt keeps all its picks, and is not used to time other shots.
    settled = ~np.isin(placed.source_index, [c.shot for c in found if not c.conclusive])
    odd = suspect = seen.oddities.odd & settled
    if credible and line:
        suspect = noise.impossible(parts, seen.profile, lines, odd) & settled
    bad = noise.outliers(placed, lines, seen.oddities._replace(odd=suspect))
    around = near(placed.sources.xy)
    burial = _burial(placed, parts, expected_upholes)
    pairs = reciprocity(placed, parts, settled & ~bad, around, lines.spacing, burial)
    corrections = faults.shot_corrections(pairs, error) * credible
    if credible:
        findings += faults.mistimed(placed, pairs, corrections, parts, error)
        findings += faults.mismatched(placed, pairs, corrections, parts, error)
        findings += faults.noisy(placed, parts, lines)
        findings += faults.odd_receivers(placed, station_terms(placed, parts)[1], lines, error)
        findings += faults.repeated(placed, error)
        findings += faults.odd_but_kept(placed, parts, (odd | suspect) & ~bad)
        as_read = replace(placed, receiver_index=survey.receiver_index[rows])
        findings += faults.outlying(as_read, parts.surprise, parts.misfit, bad)
    else:
        text = (
            "The times do not increase with offset, so shots and picks were not checked. Correct "
            "the coordinates first."
        )
        findings.append(Finding("coordinates", message=text))
    return Verdict(findings, error, placed, rows, parts, bad, pairs, corrections, lines.spacing)


def _burial(survey: Survey, parts: Decomposition, expected_upholes: Floats) -> Floats:
    """Two candidates for the time by which burial advances each shot, s.

    The first row has doubtful uphole times replaced by an estimate from the depth, and the second
    has them as listed. Without upholes, the depth is multiplied by the slowness of the shortest
    rays.
    """
    sources, near = survey.sources, parts.distance <= np.quantile(parts.distance, 0.02)
    by_depth = sources.depth * np.median(
        survey.times[near] / np.maximum(parts.distance[near], 1e-6)
    )
    expected = np.where(np.isnan(expected_upholes), by_depth, expected_upholes)
    return np.stack([expected, np.where(sources.uphole_time > 0, sources.uphole_time, expected)])
