"""Run all checks on a survey, and collect their findings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffrefr.errors import InputError, needs_values, require
from diffrefr.io.station_table import station_table
from diffrefr.qc import faults
from diffrefr.qc.decomposition import Decomposition, decompose, station_terms
from diffrefr.qc.findings import FAULTS, KINDS, Finding, table_of
from diffrefr.qc.holes import Holes, check_holes, find_holes
from diffrefr.qc.misplacement import relisted
from diffrefr.qc.noise import LEAST_ERROR
from diffrefr.qc.reciprocity import Reciprocity
from diffrefr.qc.spread import Verdict, check_spread
from diffrefr.qc.stations import station_findings
from diffrefr.robust import mad_std
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Indices, Survey, ground_rows

FEWEST_PICKS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The result of :func:`check_picks`, whose docstring describes the public attributes."""

    survey: Survey
    findings: pd.DataFrame
    pick_error: float
    # Internal. These describe the picks that still have a receiver after the geometry corrections:
    # their survey, their rows in the original, and what the checks found.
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
        counts = []
        for kind, n in self.counts.items():
            kept = (self.findings.action[self.findings.kind == kind] == "kept").sum()
            doubt = " (only suspected)" if kept == n else f" ({kept:,} of them only suspected)"
            counts.append(f"{n:,} {KINDS[kind][n > 1]}" + doubt * bool(kept and kind in FAULTS))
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
        terms = np.concatenate(station_terms(survey, self.parts))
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
    """Check a survey for errors in its geometry, shot timing and picks.

    The checks need no velocity model. They use reciprocal times, the rule of parallelism, and a
    surface-consistent decomposition of the times into an offset trend, shot terms and receiver
    terms. A shot is corrected, or a pick removed, only on strong evidence. :doc:`/guides/checks`
    describes each kind of finding.

    Parameters
    ----------
    survey : Survey
        The picks to check. They are not changed.

    Returns
    -------
    Check
        An object with these attributes:

        - ``findings`` (pandas.DataFrame): one row for each finding, with the most serious kinds
          first. The columns are ``kind``, ``source_id``, ``receiver_id``, ``value``, ``unit``,
          ``action`` (corrected, removed or kept) and ``message``.
        - ``counts`` (dict): the number of findings of each kind.
        - ``pick_error`` (float): the scatter of the picks about their neighbours, in s. It misses
          errors that vary smoothly along a spread, so it is a lower limit.
        - ``cleaned`` (Survey): the picks with mistimed shots, mislocated shots and shifted receiver
          patterns corrected, and without the outliers.
        - ``picks`` (pandas.DataFrame): for each pick, ``source_id``, ``receiver_id``, ``offset_m``,
          ``time_ms``, its parts ``trend_ms``, ``shot_ms``, ``receiver_ms`` and ``residual_ms``, and
          whether it is an ``outlier``.
        - ``stations`` (pandas.DataFrame): for each source and then each receiver, ``kind``, ``id``,
          ``x``, ``y``, ``elevation``, the number of ``picks`` and the median ``term_ms``. Sources
          also have the ``delay_ms`` found by reciprocity, its ``delay_error_ms``, and the
          ``correction_ms`` that was added to their times.
        - ``reciprocal`` (pandas.DataFrame): for each reciprocal pair of shots, ``source_id``,
          ``other_id``, ``distance_m``, ``time_ms``, ``reciprocal_ms`` and their difference,
          ``mismatch_ms``.

    Raises
    ------
    InputError
        If the survey has fewer than six picks.

    References
    ----------
    Jhajhria (2009), Accurate and automatic refraction statics in large 3D seismic datasets, MSc
    thesis, University of Saskatchewan, sections 2.1 to 2.5.

    Examples
    --------
    Nine shots over one flat refractor, with a cycle skip of 15 ms on one pick:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> r, s = np.meshgrid(np.arange(0.0, 96.0, 2.0), np.arange(-1.0, 96.0, 12.0))
    >>> offset = abs(r - s).ravel()
    >>> times = np.minimum(offset / 500, offset / 2000 + 0.02)
    >>> times += np.random.default_rng(0).normal(0, 0.0003, len(times))
    >>> times[130] += 0.015
    >>> survey = dr.Survey.from_arrays(np.outer(s, [1, 0, 0]), np.outer(r, [1, 0, 0]), times)
    >>> check = dr.check_picks(survey)
    >>> check.findings[["kind", "source_id", "receiver_id", "action"]]
          kind source_id receiver_id   action
    0  outlier         3          35  removed
    >>> len(survey), len(check.cleaned)
    (432, 431)
    """
    require(survey, Survey, "a survey, as from dr.read_picks,")
    if len(survey) < FEWEST_PICKS:
        raise InputError(
            f"{len(survey)} picks are too few to check; at least {FEWEST_PICKS} are needed"
        )
    holes = find_holes(survey)
    found = _check_apart(survey, holes) if holes.picks(survey).any() else check_spread(survey)
    findings = [Finding("coordinates", message=w) for w in survey.warnings if "coordinates" in w]
    findings += [*station_findings(survey, found.spacing), *found.findings]
    return Check(survey, table_of(findings), *found[1:-1])


def _check_apart(survey: Survey, holes: Holes) -> Verdict:
    """Check the boreholes and the surface spread separately, because times down a hole follow
    neither the spread's offset trend nor its station terms."""
    below = holes.picks(survey)
    top, deep = np.flatnonzero(~below), np.flatnonzero(below)
    count, bad = len(survey.sources), np.zeros(len(survey), bool)
    findings, errors, spacing = [], np.full(2, np.nan), 1.0
    rows: Indices = np.arange(len(survey))
    placed = survey
    pairs, corrections = Reciprocity.without_pairs(np.zeros(count)), np.zeros(count)
    if len(top) >= FEWEST_PICKS:
        surface = survey.select(top)
        spread = check_spread(surface.compacted())
        shots, phones = np.unique(surface.source_index), np.unique(surface.receiver_index)
        findings, errors[0], spacing = spread.findings, spread.pick_error, spread.spacing
        pairs, corrections[shots] = spread.pairs.among(shots, count), spread.corrections
        xy, phone = survey.sources.xy, np.where(below, survey.receiver_index, -1)
        xy[shots] = spread.placed.sources.xy
        phone[top[spread.rows]] = phones[spread.placed.receiver_index]
        bad[top[spread.rows]] = spread.bad
        placed, rows = relisted(survey, xy, phone)

    logged = survey.select(deep)
    errors[1], surprise, bad[deep] = check_holes(logged, holes, errors[0])
    parts, known = decompose(placed), np.isfinite(errors)
    if known.any():
        weights = np.array([len(top), len(deep)])[known]
        error = np.sqrt(np.average(errors[known] ** 2, weights=weights))
    else:
        error = max(mad_std(parts.surprise), LEAST_ERROR * np.median(survey.times))
    error = float(round_figures(error, 3))
    findings += faults.repeated(logged, error)
    findings += faults.outlying(logged, surprise, surprise / error, bad[deep])
    return Verdict(findings, error, placed, rows, parts, bad[rows], pairs, corrections, spacing)
