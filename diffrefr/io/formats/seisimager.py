"""SeisImager's .vs files, as Pickwin and Plotrefa write them."""

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.lines import Lines, number
from diffrefr.io.reading import Reading
from diffrefr.io.rows import End, Labels, Rows


def is_seisimager(lines: Lines) -> bool:
    start = lines.first_numeric()
    if start + 1 >= len(lines):
        return False
    first, second = ([number(word) for word in lines.words(start + n)] for n in (0, 1))
    return first[:2] == [1996, 0] and len(first) == len(second) == 3 and second[0] == 0


def read_seisimager(lines: Lines, reading: Reading) -> Rows:
    """Read a .vs file by its stated counts, because its trailer looks like a shot without picks."""
    body = lines.body(lines.first_numeric() + 1)
    shots = lines.count(body[0], lines.values(body[:1], "the header")[0, 1], "shots")
    at, rows, places, counts = 1, [], [], []
    for shot in range(1, shots + 1):
        if at >= len(body) or len(lines.words(body[at])) != 3:
            raise InputError(f"{lines.name} declares {shots} shots but ends after {shot - 1}")
        x, claimed, _ = lines.values(body[at : at + 1], "a shot")[0]
        count = lines.count(body[at], claimed, "picks")
        if at + count >= len(body):
            raise lines.error(body[at], f"shot {shot} declares {count} picks, but the file ends")
        rows += body[at + 1 : at + 1 + count]
        places.append(x)
        counts.append(count)
        at += 1 + count
    if at < len(body) and any(number(word) for word in lines.words(body[at])[:2]):
        raise lines.error(body[at], f"more rows than the {shots} shots declare")
    if not rows:
        raise InputError(f"{lines.name} has no picks")
    picks = lines.values(rows, "picks (position, time and flag)", reading.markers)
    if picks.shape[1] < 2:
        raise lines.error(rows[0], "a pick needs a position and a time")
    ids = Labels.of_numbers(np.arange(1.0, shots + 1))
    sources = End.at(reading.metres() * np.array(places), ids=ids)
    flat = "" if reading.topography else ", which has no elevations (see --topography)"
    return Rows(
        lines=lines.numbers[rows],
        sources=sources.take(np.repeat(np.arange(shots), counts)),
        receivers=End.at(reading.metres() * picks[:, 0]),
        times=picks[:, 1],
        usual_time_unit="ms",
        notes=[f"Read as a SeisImager .vs file{flat}."],
    )
