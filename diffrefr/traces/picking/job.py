"""The picks of a set of records while they are being made, and the pass over its gathers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from diffrefr.io.records.records import Records
from diffrefr.survey import Floats, Indices
from diffrefr.traces.picking import waveforms
from diffrefr.traces.picking.likelihood import Likelihood
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.picking.preprocessing import Prepared, Preparer, Preprocessing

Progress = Callable[[int, int], None]

_REVERSED = -0.6  # correlation with its neighbours below which a trace looks reversed


@dataclass(frozen=True, eq=False)
class Picked:
    """A gather that has been picked.

    Attributes:
        twins: As in :class:`Prepared`. The first row has the gather's own traces.
        period: The period of its first arrivals, s.
        likelihood: The distribution of their onsets, if the method gives one.
    """

    twins: Indices
    period: float
    likelihood: Likelihood | None = None


class Job:
    """The state of picking a set of records.

    Attributes:
        times, errors: One value for each trace of the records, s, or NaN.
        agreement: The correlation of each trace's first swing with its neighbours', or NaN.
        gathers: The picked gathers, by number. Repeated blows are listed under the first.
    """

    def __init__(
        self, records: Records, options: Preprocessing, progress: Progress | None, passes: int
    ) -> None:
        self.records, self.survey, self.offsets = records, records.survey, records.survey.offsets
        self.prepare = Preparer(records, options)
        self.times, self.errors = np.full((2, records.traces), np.nan)
        self.agreement = self.times.copy()
        self.gathers: dict[int, Picked] = {}
        self._progress, self._done, self._total = progress, 0, passes * len(records)

    def each(self, numbers: Iterable[int] | None = None) -> Iterator[tuple[int, Prepared]]:
        """Prepare each gather that has live traces, at its own period once that is known."""
        stacked: set[int] = set()
        for number in range(len(self.records)) if numbers is None else numbers:
            seen = not stacked.isdisjoint(self.records.rows(number).tolist())
            if not seen and (found := self.prepare(number)) is not None:
                if number in self.gathers:
                    period = self.gathers[number].period / found.panel.interval
                    found = found._replace(panel=found.panel.with_period(period))
                stacked.update(found.twins[1:].ravel().tolist())
                yield number, found
            self._done += 1
            if self._progress:
                self._progress(min(self._done, self._total), self._total)

    def keep(
        self, number: int, twins: Indices, panel: Panel, found: Likelihood | tuple[Floats, Floats]
    ) -> None:
        """Store what a method found on a gather: a likelihood, or times and errors in s."""
        likelihood = found if isinstance(found, Likelihood) else None
        self.gathers[number] = Picked(twins, panel.period * panel.interval, likelihood)
        times, errors = found.picks() if isinstance(found, Likelihood) else found
        self.set(twins, times, errors)
        if np.isfinite(times).any():
            at = panel.samples(bridged(times))
            self.agreement[twins] = waveforms.agreement(panel, at) + 0 * times

    def set(self, twins: Indices, times: Floats, errors: Floats) -> None:
        """Each blow of a stack gets its pick, with an error that makes them weigh as one."""
        self.times[twins], self.errors[twins] = times, errors * np.sqrt(len(twins))

    def delay(self, number: int, late: float) -> None:
        """Subtract a trigger's error, in s, from all times of a gather."""
        gather = self.gathers[number]
        self.times[gather.twins] -= late
        self.prepare.triggers[self.records.rows(number)] += late
        self.prepare.triggers[gather.twins[1:]] += late
        if gather.likelihood is not None:
            moved = replace(gather.likelihood, start=gather.likelihood.start - late)
            self.gathers[number] = replace(gather, likelihood=moved)

    def reversed_traces(self) -> np.ndarray:
        """Whether each trace's receiver looks reversed, on average over its shots."""
        known, phone = np.isfinite(self.agreement), self.survey.receiver_index
        count = len(self.survey.receivers)
        total = np.bincount(phone[known], self.agreement[known], count)
        return (total < _REVERSED * np.bincount(phone[known], minlength=count))[phone]


def bridged(times: Floats) -> Floats:
    """Replace each NaN by interpolating between the traces on either side."""
    known = np.flatnonzero(np.isfinite(times))
    return np.interp(np.arange(len(times)), known, times[known])
