"""Checks of the stations themselves: duplicates, conflicts and upholes."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from diffrefr.qc.findings import Finding
from diffrefr.robust import mad_std, regression
from diffrefr.survey import Floats, Stations, Survey

_SAME_PLACE = 0.02  # of the receiver spacing
_UPHOLE_VELOCITY = (80.0, 6500.0)  # m/s


def station_findings(survey: Survey, spacing: float) -> Iterator[Finding]:
    for kind, stations in (("source", survey.sources), ("receiver", survey.receivers)):
        yield from _conflicting_ids(kind, stations)
    ids = survey.sources.ids + survey.receivers.ids
    kinds = ["source"] * len(survey.sources) + ["receiver"] * len(survey.receivers)
    depth = np.append(survey.sources.depth, survey.receivers.depth)
    z = survey.ground.z
    for group in _together(survey.ground.xy, _SAME_PLACE * spacing):
        level = group[0]
        earliest: dict[tuple[str, float], int] = {}
        for n in group:
            twin = earliest.setdefault((kinds[n], depth[n]), n)
            if abs(step := z[n] - z[level]) > max(0.5, 0.05 * spacing):
                text = (
                    f"It has the same map position as {kinds[level]} {ids[level]}, but its "
                    f"elevation differs by {step:+.1f} m."
                )
                yield _on(kinds[n], ids[n], "conflicting station", step, "m", text)
            elif ids[n] != ids[twin]:
                text = f"It has the same position as {kinds[n]} {ids[twin]}, under a different id."
                yield _on(kinds[n], ids[n], "duplicate station", np.nan, "", text)


def uphole_findings(sources: Stations) -> tuple[list[Finding], Floats]:
    """Find doubtful uphole times. Also returns a credible uphole time for each shot, which is
    estimated from its depth if its own is doubtful or absent, and NaN if no shot has one."""
    depth, time, both = sources.depth, sources.uphole_time, sources.has_uphole
    found = [
        Finding(
            "uphole",
            sources.ids[n],
            "",
            1e3 * time[n],
            "ms",
            message="This shot has an uphole time but no depth.",
        )
        for n in np.flatnonzero((time > 0) & ~both)
    ]
    if not both.any():
        return found, np.full(len(depth), np.nan)
    expected = depth * np.median(time[both] / depth[both])
    odd: NDArray[np.bool_] = np.zeros(len(depth), bool)
    if both.sum() >= 5:
        if both.sum() >= 20 and mad_std(depth[both] - np.median(depth[both])) > 0:
            # Deeper holes reach faster ground.
            design = np.column_stack([np.ones(both.sum()), np.log(depth[both])])
            level, power = regression(design, np.log(time[both]))
            expected = (
                np.exp(level) * depth ** np.clip(power, 0.3, 1.2) if 0.3 < power < 1.2 else expected
            )
        ratio = np.log(time[both] / expected[both])
        # Upholes are often given in whole milliseconds.
        odd[both] = (np.abs(ratio) > max(5 * mad_std(ratio), 0.2)) & (
            abs(time - expected)[both] > 1.5e-3
        )
    velocity = depth / np.where(both, time, 1.0)
    odd |= both & ((velocity < _UPHOLE_VELOCITY[0]) | (velocity > _UPHOLE_VELOCITY[1]))
    for n in np.flatnonzero(odd):
        text = (
            f"An uphole time of {1e3 * time[n]:.1f} ms from a depth of {depth[n]:g} m implies "
            f"{velocity[n]:.0f} m/s. The other shots suggest {1e3 * expected[n]:.1f} ms."
        )
        found.append(
            Finding("uphole", sources.ids[n], "", 1e3 * (time - expected)[n], "ms", message=text)
        )
    return found, np.where(odd | ~both, expected, time)


def _on(kind: str, name: str, what: str, value: float, unit: str, message: str) -> Finding:
    ids = (name, "") if kind == "source" else ("", name)
    return Finding(what, *ids, value, unit, message=message)


def _conflicting_ids(kind: str, stations: Stations) -> Iterator[Finding]:
    rows = defaultdict(list)
    for row, name in enumerate(stations.ids):
        rows[name].append(row)
    places = np.column_stack([stations.xy, stations.elevation, stations.depth])
    for name, mine in rows.items():
        if len(mine) > 1:
            apart = float(np.linalg.norm(np.ptp(places[mine], axis=0)))
            text = f"This id is used for {len(mine)} positions, up to {apart:.4g} m apart."
            yield _on(kind, name, "conflicting station", apart, "m", text)


def _together(xy: Floats, within: float) -> list[list[int]]:
    """Groups of two or more points, each within a distance of the group's first."""
    leaders: dict[tuple[int, int], list[int]] = defaultdict(list)
    groups: dict[int, list[int]] = {}
    points = (xy / within).tolist()
    for n, (x, y) in enumerate(points):
        i, j = int(x // 2), int(y // 2)
        around = [
            (a, b)
            for a in (i, i + (1 if x % 2 >= 1 else -1))
            for b in (j, j + (1 if y % 2 >= 1 else -1))
        ]
        near = (m for cell in around for m in leaders.get(cell, ()))
        leader = next(
            (m for m in near if (x - points[m][0]) ** 2 + (y - points[m][1]) ** 2 <= 1), n
        )
        if leader == n:
            leaders[i, j].append(n)
        groups.setdefault(leader, []).append(n)
    return [group for group in groups.values() if len(group) > 1]
