"""Turn the evidence in the times into findings on shots, receivers and single picks."""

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
_INCONCLUSIVE = "The evidence is not conclusive, so the shot was not changed."


def misplaced(survey: Survey, correction: GeometryCorrection, lines: Lines) -> Finding:
    name, action = survey.sources.ids[correction.shot], "corrected"
    gain = (
        "With the listed geometry, no velocity structure could explain both its times and those "
        "of the neighbouring shots."
    )
    if not correction.conclusive:
        gain, action = _INCONCLUSIVE, "kept"
    elif correction.scatter:
        before, after = correction.scatter
        gain = (
            f"The correction lowers the scatter of its residuals from {1e3 * before:.2g} to "
            f"{1e3 * after:.2g} ms."
        )
    if correction.move.any():
        x, y = survey.sources.xy[correction.shot] + correction.move
        distance = float(np.hypot(*correction.move))
        text = (
            f"This shot's times fit a position {distance:.3g} m away from the listed one, at x = "
            f"{x:.1f}, y = {y:.1f}. {gain}"
        )
        text += " A shifted receiver pattern would fit as well." * correction.doubtful
        return Finding("mislocated shot", name, "", distance, "m", action, text)

    old, ids = survey.receiver_index[correction.picks], survey.receivers.ids
    changed, lost = correction.receivers != old, correction.receivers < 0
    example = np.flatnonzero(changed & ~lost)[0]
    steps, what = np.nan, "This shot's whole pattern is displaced across the receiver lines"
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
        text += f" After the shift, {lost.sum()} picks have no receiver, and are removed."
    text += " A mislocated shot would fit as well." * correction.doubtful
    return Finding("shifted pattern", name, "", steps, "stations", action, text)


def shot_corrections(pairs: Reciprocity, pick_error: float) -> Floats:
    """The time to add to each shot, s. It is zero unless the delay is too large for the ground to
    have caused it."""
    limit = np.maximum(_MISTIMED * pairs.uncertainty, 2 * pick_error + pairs.pocket)
    return np.where(np.abs(pairs.delay) > limit, -pairs.delay, 0.0)


def mistimed(
    survey: Survey, pairs: Reciprocity, corrections: Floats, parts: Decomposition, error: float
) -> Iterator[Finding]:
    """Report the shots whose timing was corrected, and those that are merely suspect."""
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
            f"This shot's times are {abs(delay):.1f} ± {1e3 * pairs.uncertainty[n]:.1f} ms "
            f"{'late' if delay > 0 else 'early'}, judged by its reciprocal times with "
            f"{partners[n]} other shots."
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
    """Report shots whose reciprocal mismatches no constant delay explains. If so many pairs
    disagree that no shot stands out, also report the worst pairs."""
    left = pairs.mismatch_after(corrections)
    limit = _mismatch_limit(parts, error)
    for n in np.flatnonzero(pairs.discord > limit / 2):
        text = (
            "This shot's reciprocal times disagree with those of other shots by about "
            f"{1e3 * pairs.discord[n]:.1f} ms. The mismatches vary, so a trigger error does not "
            "explain them. Check its position and its picks."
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
                f"This shot's time at shot {other} is {1e3 * abs(left[n]):.1f} ms "
                f"{'later' if left[n] > 0 else 'earlier'} than the reciprocal time. Too few shots "
                "agree with each other to show which of the two is wrong."
            )
            yield Finding("reciprocal mismatch", one, "", 1e3 * left[n], "ms", message=text)


def noisy(survey: Survey, parts: Decomposition, lines: Lines) -> Iterator[Finding]:
    """Report shots with noisy picks. Noise is measured by the steps between neighbouring residuals,
    because the ground can give a shot large but smooth residuals."""
    steps = np.abs(parts.residual - neighbours(survey, lines, parts.residual, 1)[0]) / np.sqrt(2)
    known, count = np.isfinite(steps), len(survey.sources)
    if not known.any():
        return
    size = 1.4826 * group_medians(survey.source_index[known], steps[known], count)
    enough = np.bincount(survey.source_index[known], minlength=count) >= 8
    usual = max(mad_std(steps[known]), 1e-3 * np.median(survey.times))
    for n in np.flatnonzero(enough & (size > 3.5 * usual)):
        text = (
            f"This shot's picks scatter {size[n] / usual:.1f} times as much as those of a typical "
            "shot. Check them against its record."
        )
        yield Finding("noisy shot", survey.sources.ids[n], "", 1e3 * size[n], "ms", message=text)


def odd_receivers(
    survey: Survey, terms: Floats, lines: Lines, pick_error: float
) -> Iterator[Finding]:
    """Report receivers whose term is a spike: far from both neighbours' terms, in the same
    direction."""
    beside = lines.shifted(np.array([-1, 1]))
    inner = (beside >= 0).all(axis=0) & (
        np.bincount(survey.receiver_index, minlength=len(terms)) >= 5
    )
    steps = terms - terms[beside]
    spike = np.where(steps[0] * steps[1] > 0, np.sign(steps[0]) * np.abs(steps).min(axis=0), 0.0)
    limit = max(6 * mad_std(steps[0, inner]), 3 * pick_error)
    for n in np.flatnonzero(inner & (np.abs(spike) > limit)):
        text = (
            f"This receiver's picks are {1e3 * abs(spike[n]):.1f} ms "
            f"{'later' if spike[n] > 0 else 'earlier'} than those of both neighbours. Check its "
            "polarity, position and elevation."
        )
        yield Finding(
            "odd receiver", "", survey.receivers.ids[n], 1e3 * spike[n], "ms", message=text
        )


def repeated(survey: Survey, pick_error: float) -> Iterator[Finding]:
    first, pair = distinct_rows([survey.source_index, survey.receiver_index])
    apart = survey.times - survey.times[first[pair]]
    for n in np.flatnonzero(np.abs(apart) > 5 * np.sqrt(2) * pick_error):
        text = "An earlier row has the same shot and receiver, but a different time."
        yield Finding("repeated pick", *_ids(survey, n), 1e3 * apart[n], "ms", message=text)


def odd_but_kept(survey: Survey, parts: Decomposition, odd: NDArray[np.bool_]) -> Iterator[Finding]:
    """Report each shot that has several poorly fitting picks which are not outliers. The value is
    the largest residual."""
    picks = np.flatnonzero(odd)
    surprise = 1e3 * parts.surprise[picks]
    for rows in rows_by(survey.source_index[picks]):
        if len(rows) > 1:
            worst = rows[np.abs(surprise[rows]).argmax()]
            shot, phone = _ids(survey, picks[worst])
            text = (
                f"{len(rows)} of this shot's picks are far from the fitted times, with the "
                f"largest residual at receiver {phone}. The ground may be the cause, so they were "
                "kept."
            )
            yield Finding("odd picks", shot, "", surprise[worst], "ms", message=text)


def outlying(
    survey: Survey, surprise: Floats, misfit: Floats, bad: NDArray[np.bool_]
) -> Iterator[Finding]:
    for n in np.flatnonzero(bad).tolist():
        text = (
            f"This pick is {abs(misfit[n]):.0f} standard deviations "
            f"{'late' if misfit[n] > 0 else 'early'}."
        )
        yield Finding("outlier", *_ids(survey, n), 1e3 * surprise[n], "ms", "removed", text)


def _ids(survey: Survey, pick: int | np.integer) -> tuple[str, str]:
    shot, phone = survey.source_index[pick], survey.receiver_index[pick]
    return survey.sources.ids[shot], survey.receivers.ids[phone]
