"""Findings from the times: of shots, of receivers and of single picks."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from diffrefr.qc.decomposition import Decomposition
from diffrefr.qc.findings import Finding
from diffrefr.qc.layout import Lines
from diffrefr.qc.noise import neighbours
from diffrefr.qc.reciprocity import ENOUGH_SHOTS, Reciprocity
from diffrefr.qc.relocation import GeometryCorrection
from diffrefr.robust import group_medians, mad_std
from diffrefr.survey import Floats, Survey, distinct_rows, rows_by

_MISTIMED = 4.5  # standard deviations of a sound shot's delay
_INCONCLUSIVE = "The evidence is not conclusive, so it is left as it is."


def misplaced(survey: Survey, correction: GeometryCorrection, lines: Lines) -> Finding:
    name, action = survey.sources.ids[correction.shot], "corrected"
    gain = "As it is listed, no ground could give both its times and its neighbours'."
    if not correction.conclusive:
        gain, action = _INCONCLUSIVE, "kept"
    elif correction.scatter:
        before, after = correction.scatter
        gain = f"Its scatter falls from {1e3 * before:.2g} to {1e3 * after:.2g} ms."
    if correction.move.any():
        x, y = survey.sources.xy[correction.shot] + correction.move
        distance = float(np.hypot(*correction.move))
        text = f"Its times fit a place {distance:.3g} m away, at x = {x:.1f}, y = {y:.1f}. {gain}"
        text += " A shifted receiver pattern would fit as well." * correction.doubtful
        return Finding("mislocated shot", name, "", distance, "m", action, text)

    old, ids = survey.receiver_index[correction.picks], survey.receivers.ids
    changed, lost = correction.receivers != old, correction.receivers < 0
    example = np.flatnonzero(changed & ~lost)[0]
    steps, what = np.nan, "Its whole pattern is off across the receiver lines"
    if correction.steps is not None:
        sizes, counts = np.unique(correction.steps[changed], return_counts=True)
        steps, total = sizes[counts.argmax()], len(np.unique(lines.line[old]))
        what = f"{len(np.unique(lines.line[old[changed]]))} of its {total} receiver lines are"
        what = "Its receivers are" if changed.all() else what
        what += f" off by {' or '.join(f'{size:+d}' for size in sizes)} stations"
    text = (
        f"{what}: the pick at {ids[old[example]]} belongs to {ids[correction.receivers[example]]}. "
    )
    text += gain
    if correction.conclusive and lost.any():
        text += f" {lost.sum()} picks have no receiver left, and are removed."
    text += " A mislocated shot would fit as well." * correction.doubtful
    return Finding("shifted pattern", name, "", steps, "stations", action, text)


def shot_corrections(pairs: Reciprocity, pick_error: float) -> Floats:
    """The time to add to each shot: zero, unless it is earlier or later than ground can make it."""
    limit = np.maximum(_MISTIMED * pairs.uncertainty, 2 * pick_error + pairs.pocket)
    return np.where(np.abs(pairs.delay) > limit, -pairs.delay, 0.0)


def mistimed(
    survey: Survey, pairs: Reciprocity, corrections: Floats, parts: Decomposition, error: float
) -> Iterator[Finding]:
    """The corrected shots, and those that only seem early or late."""
    partners = np.bincount(np.append(pairs.first, pairs.second), minlength=len(corrections))
    size = np.abs(pairs.delay)
    suspect = size > np.maximum(_MISTIMED * pairs.uncertainty, 2 * error)
    if not _is_confused(pairs, corrections, parts, error):
        # One delay among few shots widens the scatter by which it is judged.
        few = np.count_nonzero(partners) < ENOUGH_SHOTS
        guessed = np.ptp(pairs.advance * (survey.sources.depth != 0)) * ~survey.sources.has_uphole
        limit = np.maximum(_MISTIMED * error + guessed, 2 * pairs.discord)
        suspect |= few & (partners > 1) & (size > limit)
    for n in np.flatnonzero(suspect | (corrections != 0)):
        delay, action = 1e3 * pairs.delay[n], "corrected" if corrections[n] else "kept"
        text = (
            f"Its times are {abs(delay):.1f} ± {1e3 * pairs.uncertainty[n]:.1f} ms "
            f"{'late' if delay > 0 else 'early'}, by {partners[n]} reciprocal shots."
        )
        text += "" if corrections[n] else f" {_INCONCLUSIVE}"
        yield Finding("mistimed shot", survey.sources.ids[n], "", delay, "ms", action, text)


def _mismatch_limit(parts: Decomposition, error: float) -> float:
    return 6 * max(error, mad_std(parts.residual))


def _is_confused(
    pairs: Reciprocity, corrections: Floats, parts: Decomposition, error: float
) -> bool:
    """Whether so many pairs disagree that no shot stands out from the others."""
    left = np.abs(pairs.mismatch_after(corrections))
    return bool(len(left) and np.mean(left > _mismatch_limit(parts, error)) > 0.3)


def mismatched(
    survey: Survey, pairs: Reciprocity, corrections: Floats, parts: Decomposition, error: float
) -> Iterator[Finding]:
    """Shots whose mismatches no delay explains; and the worst pairs, if so many disagree that no
    shot stands out from the others."""
    left = pairs.mismatch_after(corrections)
    limit = _mismatch_limit(parts, error)
    for n in np.flatnonzero(pairs.discord > limit / 2):
        text = (
            f"Its reciprocal times are off by about {1e3 * pairs.discord[n]:.1f} ms, and not all "
            "alike, as they would be if it were mistimed. Check its position and its picks."
        )
        yield Finding(
            "reciprocal mismatch",
            survey.sources.ids[n],
            "",
            1e3 * pairs.discord[n],
            "ms",
            message=text,
        )
    if _is_confused(pairs, corrections, parts, error):
        for n in np.argsort(-np.abs(left))[: min(10, np.sum(np.abs(left) > limit))]:
            one, other = (survey.sources.ids[shots[n]] for shots in (pairs.first, pairs.second))
            text = (
                f"Its time at shot {other} is {1e3 * abs(left[n]):.1f} ms "
                f"{'later' if left[n] > 0 else 'earlier'} than the reverse. Too few shots agree to "
                "say which is wrong."
            )
            yield Finding("reciprocal mismatch", one, "", 1e3 * left[n], "ms", message=text)


def noisy(survey: Survey, parts: Decomposition, lines: Lines) -> Iterator[Finding]:
    """By the steps between neighbours, since the ground can give a shot large, smooth residuals."""
    steps = np.abs(parts.residual - neighbours(survey, lines, parts.residual, 1)[0]) / np.sqrt(2)
    known, count = np.isfinite(steps), len(survey.sources)
    if not known.any():
        return
    size = 1.4826 * group_medians(survey.source_index[known], steps[known], count)
    enough = np.bincount(survey.source_index[known], minlength=count) >= 8
    usual = max(mad_std(steps[known]), 1e-3 * np.median(survey.times))
    for n in np.flatnonzero(enough & (size > 3.5 * usual)):
        text = f"Its picks scatter {size[n] / usual:.1f} times as much as others."
        yield Finding("noisy shot", survey.sources.ids[n], "", 1e3 * size[n], "ms", message=text)


def odd_receivers(
    survey: Survey, terms: Floats, lines: Lines, pick_error: float
) -> Iterator[Finding]:
    """Those whose term is a spike: far from both neighbours', and on the same side."""
    beside = lines.shifted(np.array([-1, 1]))
    inner = (beside >= 0).all(axis=0) & (
        np.bincount(survey.receiver_index, minlength=len(terms)) >= 5
    )
    steps = terms - terms[beside]
    spike = np.where(steps[0] * steps[1] > 0, np.sign(steps[0]) * np.abs(steps).min(axis=0), 0.0)
    limit = max(6 * mad_std(steps[0, inner]), 3 * pick_error)
    for n in np.flatnonzero(inner & (np.abs(spike) > limit)):
        text = (
            f"It is {1e3 * abs(spike[n]):.1f} ms {'later' if spike[n] > 0 else 'earlier'} than "
            "both neighbours. Check its polarity, position and elevation."
        )
        yield Finding(
            "odd receiver", "", survey.receivers.ids[n], 1e3 * spike[n], "ms", message=text
        )


def repeated(survey: Survey, pick_error: float) -> Iterator[Finding]:
    first, pair = distinct_rows([survey.source_index, survey.receiver_index])
    apart = survey.times - survey.times[first[pair]]
    for n in np.flatnonzero(np.abs(apart) > 5 * np.sqrt(2) * pick_error):
        text = "The same shot and receiver were picked before, at another time."
        yield Finding("repeated pick", *_ids(survey, n), 1e3 * apart[n], "ms", message=text)


def odd_but_kept(survey: Survey, parts: Decomposition, odd: NDArray[np.bool_]) -> Iterator[Finding]:
    """One finding for each shot with several such picks, with the residual of the worst."""
    picks = np.flatnonzero(odd)
    surprise = 1e3 * parts.surprise[picks]
    for rows in rows_by(survey.source_index[picks]):
        if len(rows) > 1:
            worst = rows[np.abs(surprise[rows]).argmax()]
            shot, phone = _ids(survey, picks[worst])
            text = (
                f"{len(rows)} of its picks are far from the fit, most at receiver {phone}. That "
                "may be the ground, so they are left as they are."
            )
            yield Finding("odd picks", shot, "", surprise[worst], "ms", message=text)


def outlying(
    survey: Survey, surprise: Floats, misfit: Floats, bad: NDArray[np.bool_]
) -> Iterator[Finding]:
    for n in np.flatnonzero(bad).tolist():
        text = f"{abs(misfit[n]):.0f} standard deviations {'late' if misfit[n] > 0 else 'early'}."
        yield Finding("outlier", *_ids(survey, n), 1e3 * surprise[n], "ms", "removed", text)


def _ids(survey: Survey, pick: int | np.integer) -> tuple[str, str]:
    shot, phone = survey.source_index[pick], survey.receiver_index[pick]
    return survey.sources.ids[shot], survey.receivers.ids[phone]
