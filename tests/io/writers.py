"""One line of picks in each format, written from the formats' descriptions.

A writer returns the files by name, the picks first, and the options that reading them needs.
"""

import io
from typing import NamedTuple

import numpy as np
import openpyxl
from hypothesis import strategies as st


class Line(NamedTuple):
    """Every shot into every receiver. Rows of x and elevation, and times in ms."""

    shots: np.ndarray
    phones: np.ndarray
    times: np.ndarray

    @property
    def picks(self):
        return [
            (i + 1, j + 1, *self.shots[i], *self.phones[j], self.times[i, j])
            for i, j in np.ndindex(self.times.shape)
        ]

    @property
    def stations(self):
        return np.vstack([self.shots, self.phones])


@st.composite
def lines(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    count, start = draw(st.integers(3, 8)), draw(st.sampled_from([-40.0, 0.0, 1200.0]))
    phones = start + 5.0 * np.arange(count)
    shots = start - 7.5 + 10.0 * np.sort(rng.choice(6, draw(st.integers(1, 4)), replace=False))
    places = [np.column_stack([x, rng.uniform(99, 101, len(x)).round(1)]) for x in (shots, phones)]
    times = np.abs(shots[:, None] - phones) / 0.8 + rng.uniform(1, 2, (len(shots), count))
    return Line(*places, times.round(2))


def rows(table):
    return "".join(" ".join(f"{value:.10g}" for value in row) + "\n" for row in table)


def native(line):
    body = rows(line.picks).replace(" ", ",")
    return {"p": "source_id,receiver_id,sx,sz,rx,rz,time_ms\n" + body}, {}


def unified(line):
    picks = [(s, len(line.shots) + g, t / 1e3) for s, g, *_, t in line.picks]
    sensors = f"{len(line.stations)} # points\n#x z\n{rows(line.stations)}"
    return {"p": f"{sensors}{len(picks)}\n#s g t\n{rows(picks)}0\n"}, {}


def seisimager(line):
    text = f"1996 0 3.000000\n0 {len(line.shots)} 5.0\n"
    for (x, _), times in zip(line.shots, line.times, strict=True):
        text += f"{x} {len(times)} 0.0\n" + rows(
            zip(line.phones[:, 0], times, [1] * 99, strict=False)
        )
    return {"p": text + "0 0\n 0\n 0 0\n1 2 3\n", "topo": rows(line.stations)}, {
        "topography": "topo"
    }


def pyrefra(line):
    picks = [(s, g, t / 1e3, t / 1e3 - 5e-4, t / 1e3 + 5e-4) for s, g, *_, t in line.picks]
    shots, phones = (rows((n, x, 0, z) for n, (x, z) in enumerate(s, 1)) for s in line[:2])
    return {"p": rows(picks), "shots.geo": shots, "receivers.geo": phones.replace("\n", " Z\n")}, {}


def tom(line):
    return {"p": rows((t, 0, sx, 0, sz, rx, 0, rz) for _, _, sx, sz, rx, rz, t in line.picks)}, {}


def narrow_tom(line):
    picks = ((t, 1, sx, -sz, rx, -rz) for _, _, sx, sz, rx, rz, t in line.picks)
    return {"p": rows(picks)}, {"vertical": "down"}


def pck(line):
    picks = ((rx, t, sx, 0, 0, rx, 0) for _, _, sx, _, rx, _, t in line.picks)
    return {"p": rows(picks), "topo": "x elevation\n" + rows(line.stations)}, {"topography": "topo"}


def gremix(line):
    text = "     L1      m        5.000     0.000GREMIX1 \n     0.000     0.000\n  crew\n"
    for n, ((x, z), times) in enumerate(zip(line.shots, line.times, strict=True), 1):
        text += f" SHOT:{n:5d} LOCATION:{x:7.2f} ELEVATION:{z:8.2f} DEPTH:    0.00\n"
        text += "   POSITION      TRAVEL TIME    ELEVATION\n"
        text += rows(zip(line.phones[:, 0], times, line.phones[:, 1], strict=True))
    return {"p": text}, {}


def three_columns(line):
    """The tape is 2% longer than the map."""
    picks = ((1.02 * sx, 1.02 * rx, t / 1e3) for _, _, sx, _, rx, _, t in line.picks)
    topography = rows((x, z, 1.02 * x) for x, z in line.stations)
    return {"p": rows(picks), "topo": topography}, {"topography": "topo"}


def workbook(line):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Crew", "Weather"])
    sheet = book.create_sheet("Picks")
    for row in (
        ["Line 7"],
        [],
        ["Shot", "Geophone", "sx", "sz", "rx", "rz", "Time (ms)"],
        *line.picks,
    ):
        sheet.append(row)
    book.save(stream)
    return {"p": stream.getvalue()}, {}


def by_station(line):
    table = "kind,id,x,y,z\n"
    for kind, stations in zip(("source", "receiver"), line[:2], strict=True):
        table += "".join(f"{kind},{n:03d},{x},0,{z}\n" for n, (x, z) in enumerate(stations, 1))
    picks = rows((s, g, t) for s, g, *_, t in line.picks)
    return {"p": "shot receiver time_ms\n" + picks, "where": table}, {"geometry": ["where"]}


def point_record(revision, kind, point, x, y, z, depth=0.0, uphole=0):
    if revision == "0":
        start = f"{kind}{'L-7':<16}{point:8d}1G1{-48:4d}{depth:4.1f}{0:4d}{uphole:2d}{0:4.1f}"
    else:
        start = f"{kind}{7:10.2f}{point:10.2f}  1G1{-48:4d}{depth:4.1f}{0:4d}{uphole:2d}{0:6.1f}"
    return f"{start}{x:9.1f}{y:10.1f}{z:6.1f}121235959\n"


def sps_files(line, revision):
    """Receiver points count down in twos, from channel 5."""
    last, relations = len(line.phones), ""
    shots = [point_record(revision, "S", n, x, 0, z) for n, (x, z) in enumerate(line.shots, 1)]
    phones = [
        point_record(revision, "R", 200 - 2 * n, x, 0, z) for n, (x, z) in enumerate(line.phones, 1)
    ]
    for n in range(1, len(shots) + 1):
        if revision == "0":
            relations += f"X1     {230 + n:4d}1V{'L-7':<16}{n:8d}1{5:4d}{4 + last:4d}1"
            relations += f"{'L-7':<16}{198:8d}{200 - 2 * last:8d}1\n"
        else:
            relations += f"X 10001{230 + n:8d}10{7:10.2f}{n:10.2f}1{5:5d}{4 + last:5d}1"
            relations += f"{7:10.2f}{198:10.2f}{200 - 2 * last:10.2f}1\n"
    return {"s": "".join(shots), "r": "H26 a comment\n" + "".join(phones), "x": relations}


def by_channel(line):
    picks = "FFID CHAN FB_PICK\n" + rows((230 + s, 4 + g, t) for s, g, *_, t in line.picks)
    return {"p": picks} | sps_files(line, "0"), {"geometry": ["x", "s", "r"]}


def by_channel_21(line):
    return by_channel(line)[0] | sps_files(line, "2.1"), {"geometry": ["s", "r", "x"]}


def by_point(line):
    picks = rows((7, s, 7, 200 - 2 * g, t) for s, g, *_, t in line.picks)
    titles = "source_line source_point receiver_line receiver_point time_ms\n"
    return {"p": titles + picks} | sps_files(line, "2.1"), {"geometry": ["s", "r"]}


WRITERS = (
    *(native, unified, seisimager, pyrefra, tom, narrow_tom, pck, gremix, three_columns),
    *(workbook, by_station, by_channel, by_channel_21, by_point),
)
