"""The options for preprocessing records before picking, and their application to a gather."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.records.records import Gather, Records
from diffrefr.qc.decomposition import lengths
from diffrefr.survey import Floats, Indices, principal_axis
from diffrefr.traces.picking import filters
from diffrefr.traces.picking.blows import repeated_blows, stacked
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.picking.search import arrival_period

AUTO = "auto"
MAINS = (50.0, 60.0)  # Hz
_PROBES = 3  # gathers, from which the period of the arrivals and the mains frequency are found
_HUMMING = 0.02  # the least share of their traces that hum, for any hum to be removed
_SCATTERED = 1.5  # how much longer the way along the traces may be than in their best order


@dataclass(frozen=True)
class Preprocessing:
    """The filters, mutes and corrections to apply to shot records before picking them.

    Pass it to `pick_first_breaks` or `PickEditor`. The files are never changed. The defaults suit
    most records, because the default picker itself ignores noise bursts, the air wave, and dead or
    reversed channels. Each parameter is also a read-only attribute.

    Parameters
    ----------
    band : (float, float), optional
        The low and high corner frequencies of a band-pass filter, in Hz. The filter does not ring
        ahead of an onset. Default: no filter.
    notch : float, "auto" or None, optional
        The frequency of mains hum to subtract, in Hz, or None to subtract none. With the default,
        ``"auto"``, hum of 50 or 60 Hz is subtracted from the traces whose noise it dominates.
    mute_bursts : bool, optional
        Attenuate spikes and bursts whose frequency is far above that of the first arrivals.
        Default: False.
    mute_air : bool, optional
        Remove those high frequencies while the air wave passes, at 325 to 355 m/s. Default: False.
    dead : sequence of int, optional
        The numbers of the channels to leave without picks. Default: none.
    reverse : sequence of int, optional
        The numbers of the channels whose polarity is to be reversed. Default: none.
    stack : bool, optional
        Align and stack repeated blows at one shot point, and pick the stack. Default: True.
    triggers : dict or "auto", optional
        A map from record numbers to trigger errors in s, which are subtracted from the times of
        those records. An error is positive if the arrivals appear too late. With the default,
        ``"auto"``, the method ``"auto"`` finds errors of over one period by comparison with the
        other shots. Pass ``{}`` to correct none.

    Examples
    --------
    Filter the records, and leave channel 7 of each of the 12 shots without a pick:

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> options = dr.Preprocessing(band=(5, 120), dead=[7])
    >>> table = dr.pick_first_breaks(records, preprocessing=options).table
    >>> len(table), 7 in table.channel.values
    (276, False)
    """

    band: tuple[float, float] | None = None
    notch: float | str | None = AUTO
    mute_bursts: bool = False
    mute_air: bool = False
    dead: Sequence[int] = field(default_factory=tuple)
    reverse: Sequence[int] = field(default_factory=tuple)
    stack: bool = True
    triggers: Mapping[int, float] | str = AUTO

    def __post_init__(self) -> None:
        if self.band is not None and not (len(self.band) == 2 and 0 <= self.band[0] < self.band[1]):
            raise InputError(f"the band needs a low and a higher frequency in Hz, not {self.band}")
        if self.notch not in (None, AUTO) and not (
            isinstance(self.notch, int | float) and self.notch > 0
        ):
            raise InputError(f"the notch needs a frequency in Hz or 'auto', not {self.notch!r}")
        if self.triggers != AUTO and not (
            isinstance(self.triggers, Mapping) and np.isfinite([*self.triggers.values()]).all()
        ):
            raise InputError("triggers need a finite time for each record number, or 'auto'")


class Prepared(NamedTuple):
    """A gather that is ready to be picked.

    Attributes:
        rows: The traces of the panel, among all those of the records.
        twins: Shape (blows, traces): those rows for each blow that was stacked in it.
    """

    panel: Panel
    rows: Indices
    twins: Indices


class Preparer:
    """Reads the gathers of some records, and applies the options to them.

    Attributes:
        triggers: For each trace, the time that is subtracted from it, s.
        period: Of the first arrivals, s. It is measured on a few gathers, unless it is given.
        mains: The frequency of the hum that is subtracted, Hz, if there is any.
        humming: Which of the traces read so far had hum subtracted.
    """

    def __init__(
        self, records: Records, options: Preprocessing, period: float | None = None
    ) -> None:
        _check(records, options)
        self.records, self.options, self.offsets = records, options, records.survey.offsets
        self.triggers, self.humming = np.zeros(records.traces), np.zeros(records.traces, bool)
        for record, late in ({} if isinstance(options.triggers, str) else options.triggers).items():
            self.triggers[records.fields["record"] == record] = late
        groups = repeated_blows(records) if options.stack else [[n] for n in range(len(records))]
        self._blows = {number: group for group in groups for number in group}
        probes = self._probes()
        self.mains = _mains(probes) if options.notch == AUTO else options.notch
        if period is None:
            panels = [self._panel(gather)[0] for gather in probes]
            period = float(np.median([arrival_period(p) * p.interval for p in panels] or np.nan))
        self.period = period

    def __call__(self, number: int) -> Prepared | None:
        """Prepare a gather, at the survey's period. Returns None if it has no live trace."""
        group = self._blows[number]
        blows = [self._read(n) for n in sorted(group, key=lambda n: n != number)]
        gather, members = stacked(blows)
        if not gather.live.any():
            return None
        panel, order = self._panel(gather)
        panel = panel.with_period(self.period / panel.interval)
        traces = panel.traces
        if self.options.mute_bursts:
            traces = filters.without_bursts(traces, panel.period)
        if self.options.mute_air:
            travel = self.offsets[gather.rows[order]] / panel.interval
            traces = filters.without_air_wave(traces, panel.period, panel.shot, travel)
        twins = np.array([blows[n].rows[order] for n in members])
        return Prepared(replace(panel, traces=traces), gather.rows[order], twins)

    def _read(self, number: int) -> Gather:
        gather, options = self.records[number], self.options
        flipped = np.isin(gather.channels, options.reverse)[:, None]
        return replace(
            gather,
            samples=np.where(flipped, -1, 1).astype(np.float32) * gather.samples,
            live=gather.live & ~np.isin(gather.channels, options.dead),
            delays=gather.delays - self.triggers[gather.rows],
        )

    def _probes(self) -> list[Gather]:
        """A few gathers with live traces, from all through the records."""
        found = []
        for part in np.array_split(np.arange(len(self.records)), _PROBES):
            gathers = map(self._read, np.roll(part, len(part) // 2))
            found.append(next((gather for gather in gathers if gather.live.any()), None))
        return [gather for gather in found if gather is not None]

    def _panel(self, gather: Gather) -> tuple[Panel, Indices]:
        """The filtered live traces, and their places in the gather."""
        order = np.flatnonzero(gather.live)
        order = order[self._along_the_spread(gather.rows[order], gather.channels[order])]
        samples, rows, interval = gather.samples[order], gather.rows[order], gather.interval
        if isinstance(self.mains, int | float):
            found, dominates = filters.hum(samples, self.mains * interval)
            self.humming[rows] = dominates | (self.options.notch != AUTO)
            samples = samples - found * self.humming[rows, None]
        if self.options.band is not None:
            samples = filters.band_passed(samples, *interval * np.array(self.options.band))
        return Panel.of(samples, interval, gather.delays[order], self.offsets[rows]), order

    def _along_the_spread(self, rows: Indices, channels: Indices) -> Indices:
        """Sort traces so that neighbours in the panel are neighbours on the ground. The file's
        order is preferred, then channel number, position along the line, and offset."""
        xy = self.records.survey.receivers.xy[self.records.survey.receiver_index[rows]]
        keys = np.arange(len(rows)), channels, xy @ principal_axis(xy), self.offsets[rows]
        orders = [np.argsort(key, kind="stable") for key in keys]
        ways = np.array([lengths(np.diff(xy[order], axis=0)).sum() for order in orders])
        return orders[int(np.argmax(ways <= _SCATTERED * ways.min()))]


def _mains(gathers: list[Gather]) -> float | None:
    shares: Floats = np.zeros(len(MAINS))
    for gather in gathers:
        samples = gather.samples[gather.live]
        shares += [filters.hum(samples, f * gather.interval)[1].mean() for f in MAINS]
    return MAINS[shares.argmax()] if shares.max() > _HUMMING * len(gathers) else None


def _check(records: Records, options: Preprocessing) -> None:
    triggers = {} if isinstance(options.triggers, str) else options.triggers
    for name, numbers in ("channel", (*options.dead, *options.reverse)), ("record", triggers):
        if absent := sorted(set(numbers) - set(np.unique(records.fields[name]).tolist())):
            raise InputError(f"{records.name} has no {name} {absent[0]}")
    duration = min(file.samples * file.interval for file in records.files)
    if late := [record for record, time in triggers.items() if abs(time) > duration > 0]:
        raise InputError(f"the trigger of record {late[0]} is off by longer than the record lasts")
    if (
        isinstance(options.notch, int | float)
        and 0 < options.notch * duration < filters.FEWEST_CYCLES
    ):
        raise InputError(f"the records hold too few cycles of {options.notch:g} Hz for a notch")
    nyquist = 1 / (2 * max(file.interval for file in records.files) or np.inf)
    for name, frequency in ("low corner", (options.band or [0])[0]), ("notch", options.notch):
        if isinstance(frequency, int | float) and frequency >= nyquist > 0:
            raise InputError(
                f"the {name} of {frequency:g} Hz is above the records' Nyquist frequency of "
                f"{nyquist:g} Hz"
            )
