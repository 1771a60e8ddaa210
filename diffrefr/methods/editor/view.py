"""Drawing a gather: wiggles in reduced time, with picks and guides."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from diffrefr.report.figures.style import BLUE, COLORS, RED
from diffrefr.survey import Floats, Indices
from diffrefr.traces.picking.consistent import reciprocal_times
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.picking.preprocessing import Preparer
from diffrefr.traces.picking.search import first_event
from diffrefr.traces.signals import TINY, windows


@dataclass(frozen=True, eq=False)
class Shown:
    """The gather on the screen. Every array but ``channels`` describes its live traces, which are
    drawn at ``columns``.

    ``arrivals`` are rough times, by which the view is framed and scaled. ``twins`` has a row of
    traces for each blow that is stacked in it.
    """

    number: int
    record: int
    channels: Indices
    columns: Indices
    twins: Indices
    offsets: Floats
    panel: Panel | None
    arrivals: Floats
    guides: dict[str, Floats]

    @property
    def rows(self) -> Indices:
        return self.twins[0]


def shown_gather(prepare: Preparer, number: int, times: Floats, modelled: Floats | None) -> Shown:
    records, survey, every = prepare.records, prepare.records.survey, prepare.records.rows(number)
    panel, twins, arrivals = None, np.zeros((1, 0), int), np.zeros(0)
    if (found := prepare(number)) is not None:
        (panel, event), twins = first_event(found.panel), found.twins
        arrivals = np.where(np.isnan(times[found.rows]), panel.seconds(event.at), times[found.rows])
    rows = twins[0]
    guides = {"Reciprocal": reciprocal_times(survey, times, rows)}
    if modelled is not None:
        guides["Model"] = np.asarray(modelled)[rows]
    record, channels = int(records.fields["record"][every[0]]), records.fields["channel"][every]
    columns, offsets = np.searchsorted(every, rows), prepare.offsets[rows]
    return Shown(
        number, record, channels.astype(int), columns, twins, offsets, panel, arrivals, guides
    )


class View:
    def __init__(self, ax: Axes) -> None:
        self.ax, self.gain, self.zoom = ax, 1.0, 1.0
        self.reducing, self.velocity = False, 0.0

    def open(self, shown: Shown, times: Floats) -> None:
        self.shown, ax = shown, self.ax
        ax.clear()
        if not self.velocity and len(shown.rows) > 3:
            far = shown.offsets >= np.median(shown.offsets)
            slope = np.ptp(np.quantile(shown.arrivals[far], [0.2, 0.8])) / (
                np.ptp(np.quantile(shown.offsets[far], [0.2, 0.8])) + TINY
            )
            self.velocity = float(np.round(1 / np.clip(slope, 1 / 6000, 1 / 200), -2))
        if shown.panel is not None:
            self._draw_traces(shown.panel)
        for (name, guide), color, marker in zip(
            shown.guides.items(), (COLORS[2], BLUE), "D_", strict=False
        ):
            ax.plot(
                shown.columns,
                self.height_of(guide),
                marker,
                ms=5 if marker == "D" else 9,
                mfc="none",
                color=color,
                label=name,
            )
        (self.picks,) = ax.plot(
            shown.columns,
            self.height_of(times[shown.rows]),
            "_",
            ms=11,
            mew=2,
            color=RED,
            label="Picks",
        )
        self.bars = LineCollection([], colors=RED, linewidths=3, alpha=0.35)
        ax.add_collection(self.bars, autolim=False)
        names = dict(enumerate(shown.channels.tolist()))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: str(names.get(round(x), ""))))
        label = (
            f"Time less offset over {self.velocity:.0f} m/s (ms)" if self.reducing else "Time (ms)"
        )
        ax.set(xlim=(-1, len(names)), xlabel="Channel", ylabel=label)
        ax.legend(loc="upper right", ncols=3)

    def show_picks(self, times: Floats, errors: Floats, title: str) -> None:
        heights, reach = self.height_of(times[self.shown.rows]), 1e3 * errors[self.shown.rows]
        self.picks.set_ydata(heights)
        bars = zip(self.shown.columns, heights, reach, strict=True)
        self.bars.set_segments([[(x, y - d), (x, y + d)] for x, y, d in bars if np.isfinite(y + d)])
        self.ax.set_title(title, loc="left", fontsize=10, parse_math=False)
        self.ax.figure.canvas.draw_idle()

    def adjust(self, key: str, times: Floats) -> None:
        self.gain *= {"up": 1.5, "down": 1 / 1.5}.get(key, 1.0)
        self.zoom *= {"+": 1.4, "=": 1.4, "-": 1 / 1.4}.get(key, 1.0)
        self.velocity *= {"]": 1.1, "[": 1 / 1.1}.get(key, 1.0)
        self.reducing ^= key == "r" and self.velocity > 0
        if key in ("up", "down", "+", "=", "-", "[", "]", "r"):
            self.open(self.shown, times)

    def height_of(self, times: Floats) -> Floats:
        """Where the times of the live traces are drawn, ms."""
        return 1e3 * (times - self._lags)

    def time_at(self, heights: Floats) -> Floats:
        return heights / 1e3 + self._lags

    @property
    def _lags(self) -> Floats:
        return self.shown.offsets / self.velocity if self.reducing else 0 * self.shown.offsets

    def _draw_traces(self, panel: Panel) -> None:
        shown, period = self.shown, 1e3 * panel.period * panel.interval
        low, high = np.quantile(self.height_of(shown.arrivals), [0.02, 0.9])
        low, high = low - 1.5 * period / self.zoom, high + 3 * period / self.zoom
        self.ax.set_ylim(high, low)
        first = windows(panel.traces, panel.samples(shown.arrivals), 0, int(panel.period))
        swings = (
            0.8 * self.gain * panel.traces / (np.abs(first).max(axis=1, keepdims=True) + TINY)
        ).clip(-0.9, 0.9)
        heights = 1e3 * (panel.seconds(np.arange(swings.shape[1])) - self._lags[:, None])
        near = (heights > 2 * low - high) & (heights < 2 * high - low)  # enough to pan through
        parts = zip(shown.columns, swings, heights, near, strict=True)
        curves = [np.column_stack([x + swing[part], y[part]]) for x, swing, y, part in parts]
        self.ax.add_collection(LineCollection(curves, colors="k", linewidths=0.6), autolim=False)
