"""Finding the stations that picks name, by id, by line and point, or by record and channel."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.geometry import KINDS, Geometry, Place
from diffrefr.io.lines import number
from diffrefr.io.rows import End, Labels
from diffrefr.io.sps import Relation, canonical, canonical_id, station_id
from diffrefr.survey import distinct_rows, rows_by

KEYS = (
    *(f"{kind}_{key}" for kind in KINDS for key in ("id", "point", "line", "index")),
    *("record", "channel"),
)
Refusal = Callable[[Any, str], InputError]  # from a pick's row and the cause


def located(
    geometry: Geometry, keys: Mapping[str, Labels | None], refusal: Refusal
) -> tuple[End, End]:
    """The source and the receiver of each pick, from the columns that name them."""
    given = {role: labels for role, labels in keys.items() if labels is not None}
    ends = []
    for kind in KINDS:
        stations = geometry.stations[kind]
        if not stations:
            raise InputError(f"the geometry has no {kind}s; name their file with --geometry too")
        names = _named(geometry, kind, given, refusal)
        found = _matched(names, stations, kind, refusal)
        x, y, z, depth, uphole, water = np.array([stations[name] for name in found]).T
        ids, codes = np.unique(found, return_inverse=True)
        ends.append(End(x, y, z, depth, uphole, Labels(ids, codes), water).take(names.codes))
    return ends[0], ends[1]


def _named(geometry: Geometry, kind: str, keys: dict[str, Labels], refusal: Refusal) -> Labels:
    """The station that each pick names. Field record numbers are preferred, as they are exact."""
    needed = ("record", "channel")[: 1 + (kind == "receiver")]
    if geometry.relations and all(key in keys for key in needed):
        return _related(geometry.relations, keys["record"], kind, keys.get("channel"), refusal)
    point = keys.get(f"{kind}_point") or keys.get(f"{kind}_id")
    if point is None:
        if all(key in keys for key in needed):
            raise InputError("picks by field record and channel need an SPS relation (X) file too")
        raise InputError(
            f"the picks name no {kind}; they need {kind}_id, or {kind}_line and {kind}_point, or "
            "record and channel (see --columns)"
        )
    parts = [keys.get(f"{kind}_line"), point, keys.get(f"{kind}_index")]
    first, codes = distinct_rows([part.codes for part in parts if part])
    line, label, index = (
        part.names[part.codes[first]] if part else [""] * len(first) for part in parts
    )
    names = [
        station_id(a, canonical_id(b), number(c))
        for a, b, c in zip(line, label, index, strict=True)
    ]
    return Labels(np.array(names), codes)


def _related(
    relations: list[Relation], records: Labels, kind: str, channels: Labels | None, refusal: Refusal
) -> Labels:
    runs: dict[float, list[Relation]] = defaultdict(list)
    for relation in relations:
        runs[relation.record].append(relation)
    names: dict[tuple[Any, ...], int] = {}
    codes = np.full(len(records.codes), -1)
    numbers = None if channels is None else _numbers(channels)
    for rows in rows_by(records.codes):
        label = records.names[records.codes[rows[0]]]
        mine = runs[number(canonical(label))]
        sources = sorted({relation.source for relation in mine})
        if len(sources) != 1:
            cause = f"has the sources {' and '.join(sources[:2])} in" if mine else "is not in"
            raise refusal(rows[0], f"field record {label[:40]} {cause} the SPS relations")
        if kind == "source" or numbers is None:
            codes[rows] = names.setdefault((sources[0],), len(names))
            continue
        channel = numbers[rows]
        for run in mine:
            steps, span = channel - run.first_channel, run.last_channel - run.first_channel
            inside = (steps >= 0) & (steps <= span) & (steps % run.step == 0)
            points = run.first + (run.last - run.first) * steps[inside] / (span or 1)
            keys = [(run.line, point, run.point_index) for point in points.round(2).tolist()]
            codes[rows[inside]] = [names.setdefault(key, len(names)) for key in keys]
        if (lost := codes[rows] < 0).any():
            raise refusal(
                rows[lost.argmax()],
                f"channel {channel[lost.argmax()]:g} of field record {label} is not in the SPS "
                "relations",
            )
    ids = [key[0] if len(key) == 1 else station_id(key[0], str(key[1]), key[2]) for key in names]
    return Labels(np.array(ids), codes)


def _numbers(labels: Labels) -> np.ndarray:
    return np.array([number(canonical(name)) for name in labels.names])[labels.codes]


def _matched(names: Labels, stations: dict[str, Place], kind: str, refusal: Refusal) -> list[str]:
    """Match names to the geometry's ids. A point number alone is accepted if only one line has that
    point."""
    by_point = defaultdict(list)
    for name in stations:
        by_point[name.rpartition("_")[2]].append(name)
    found = []
    for code, name in enumerate(names.names.tolist()):
        options = [name] if name in stations else by_point[name]
        if len(options) != 1:
            cause = f"is not in the geometry, which has ids such as {next(iter(stations))}"
            if options:
                cause = f"may be {' or '.join(options[:2])}; the picks need a {kind}_line column"
            raise refusal((names.codes == code).argmax(), f"{kind} '{name[:40]}' {cause}")
        found.append(options[0])
    return found
