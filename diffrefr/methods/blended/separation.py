"""Separate the shots in one receiver gather, where each trace's own shot is coherent.

Overlapping windows of traces each get sparse Radon panels. All panels are solved for together so
that, when blended, they reproduce the continuous record. The remainder is divided among the shots
in proportion to their power, so that no detail of a trace is smoothed away.
"""

from functools import cached_property

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import fft, ndimage

from diffrefr.errors import InputError
from diffrefr.inversion.solvers import CGLS, LSQR
from diffrefr.methods.blended.blending import MARGIN, Blending
from diffrefr.methods.blended.bursts import suppress_bursts
from diffrefr.methods.blended.gathers import ReceiverGathers
from diffrefr.methods.blended.radon import phases, superposed
from diffrefr.methods.blended.sparse import ROUNDS, sparse_solution
from diffrefr.methods.blended.trend import SharedArrival
from diffrefr.models.base import floats
from diffrefr.survey import Floats, Indices
from diffrefr.traces.reflection.moveout import Velocities
from diffrefr.traces.signals import TINY

FEWEST_SHOTS = 8  # that a typical receiver hears
_WINDOW, _ROWS = 16, 25  # traces, and the slopes or curvatures of their panel
_HIGHEST = 3.5  # frequency of a panel, over the dominant one
_MUTE = (-0.75, -0.5)  # periods from a first break, between which a shot may begin


class _Synthesis(eqx.Module):
    """From panels to traces. A family of panels is linear, or parabolic after normal moveout."""

    kernel: Array  # family, window, trace in it, row, frequency
    members: Array  # the traces of each window
    shifts: Array  # the spectrum of each family's delay of each trace
    stretch: Array | None  # where each sample of the second family is before moveout
    mute: Array  # 0 before a shot can have arrived
    places: Array
    length: int = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def traces(self, panels: Array) -> Array:
        windows = superposed(self.kernel, jnp.fft.rfft(panels))
        spectra = jnp.zeros_like(self.shifts).at[:, self.members].add(windows) * self.shifts
        families = jnp.fft.irfft(spectra, self.size)
        traces = families[0, :, : self.places.shape[1]]
        if self.stretch is None:
            return self.mute * traces
        before = jnp.floor(self.stretch).astype(int)
        early, late = (jnp.take_along_axis(families[1], before + k, axis=1) for k in (0, 1))
        traces += (self.stretch > 0) * (early + (self.stretch - before) * (late - early))
        return self.mute * traces

    def __call__(self, panels: Array) -> Array:
        return jnp.zeros(self.length).at[self.places].add(self.traces(panels))


def check_fold(gathers: ReceiverGathers) -> None:
    """Refuse records in which a typical receiver hears too few shots to tell them apart."""
    if np.median([len(rows) for rows in gathers.rows]) < FEWEST_SHOTS:
        raise InputError(f"deblending needs {FEWEST_SHOTS} shots or more into each receiver")


class Separator:
    """Separate one receiver's gather at a time, with one compiled program for all.

    The linear family is flat at the times of ``shared``. With ``velocities`` there is a parabolic
    one too, which is flat once the ``statics`` of the traces, in s, are added.
    """

    def __init__(
        self,
        gathers: ReceiverGathers,
        shared: SharedArrival,
        solver: LSQR | CGLS,
        statics: Floats,
        velocities: Velocities | None,
    ) -> None:
        self.gathers, self.time, self.period = gathers, gathers.time, shared.period
        self.fold, self.level = max(map(len, gathers.rows)), float(statics.mean())
        self.solver, self.velocities, self.interval = solver, velocities, gathers.interval
        self.columns = gathers.along, shared.times, statics, shared.gains

    def __call__(self, blending: Blending, pseudo: Floats, rows: Indices) -> Floats:
        """Return each shot's own trace at this receiver."""
        record = self.gathers.continuous(blending, pseudo, rows)
        model = self._explained(blending, record, pseudo, rows)
        power = ndimage.gaussian_filter1d(model**2, self.period / 2 / self.interval, axis=1)
        power += 1e-6 * power.mean() + TINY
        left = (record - blending.summed(model)) / (blending.summed(power) + TINY)
        return blending.unclocked(model + power * left[blending.places])

    def _explained(
        self, blending: Blending, record: Floats, pseudo: Floats, rows: Indices
    ) -> Floats:
        """What the panels explain of each shot, sampled when the continuous ``record`` is."""
        operator = self._synthesis(blending, *(column[rows] for column in self.columns))
        calm = blending.clocked(suppress_bursts(pseudo, round(3 * self.period / self.interval)))
        data = np.pad(record, (0, operator.length - len(record)))
        found = _modelled(
            operator, floats(data), floats(self._padded(calm)), self.solver, self.band
        )
        return np.asarray(found, np.float64)[: len(rows)]

    @cached_property
    def size(self) -> int:
        """Of the transforms, with room for events to move."""
        return 2 * fft.next_fast_len(int(0.6 * (len(self.time) + 2 * MARGIN)), real=True)

    @cached_property
    def band(self) -> int:
        """The samples of a panel's row, which need hold just the frequencies of the signal."""
        wanted = int(_HIGHEST * self.size * self.interval / self.period)
        return min(2 * fft.next_fast_len(wanted, real=True), self.size)

    def _synthesis(
        self, blending: Blending, offsets: Floats, delays: Floats, statics: Floats, gains: Floats
    ) -> _Synthesis:
        count, half = len(offsets), _WINDOW // 2
        members = np.arange(-half, self.fold, half)[:, None] + np.arange(2 * half)
        taper = np.sin(np.pi * (np.arange(2 * half) + 0.5) / (2 * half)) ** 2
        taper = taper * ((members >= 0) & (members < count))
        members = members.clip(0, count - 1)
        away = np.abs(offsets)[members]
        apart = offsets[members] - offsets[members].mean(axis=1, keepdims=True)
        rows = np.linspace(-1, 1, _ROWS)
        spacing = np.ptp(offsets) / max(count - 1, 1) + TINY
        moveouts = [apart[..., None] / spacing * rows * self.period / 2]  # up to where they alias
        clock = self.interval * (MARGIN + blending.fractions)
        later, stretch = [clock + delays], None
        if self.velocities is not None:
            square = away**2 - (away**2).mean(axis=1, keepdims=True)
            square /= np.abs(square).max(axis=1, keepdims=True) + TINY
            moveouts.append(square[..., None] * rows * self.period)
            later.append(0 * clock)
            start = self.time[0] - clock + statics - self.level
            stretch = self._padded(self._vertical(start, offsets))
        frequencies = fft.rfftfreq(self.size, self.interval)[: self.band // 2 + 1]
        scale = floats([taper * gains[members], taper][: len(moveouts)])[..., None, None]
        since = (
            self.time[0] + self.interval * np.arange(blending.places.shape[1]) - later[0][:, None]
        )
        return _Synthesis(
            scale * phases(np.array(moveouts), frequencies),
            jax.device_put(members),
            phases(self._padded(np.array(later).T).T, frequencies),
            None if stretch is None else floats(stretch),
            floats(self._padded(np.interp(since / self.period, _MUTE, [0, 1]))),
            jax.device_put(self._padded(blending.places)),
            self.fold * (blending.places.shape[1] + 2) + 2 * MARGIN,
            self.size,
        )

    def _vertical(self, starts: Floats, offsets: Floats) -> Floats:
        """For each sample, the sample of its vertical time from the ground; 0 where it has none."""
        assert self.velocities is not None
        vertical = self.interval * np.arange(self.size - 1)
        slant = np.hypot(vertical, offsets[:, None] / self.velocities.at(vertical + self.level))
        slant = np.minimum.accumulate(slant[:, ::-1], axis=1)[:, ::-1]
        time = starts[:, None] + self.interval * np.arange(len(self.time) + 2 * MARGIN)
        return np.array(
            [np.interp(*pair, np.arange(len(vertical))) for pair in zip(time, slant, strict=True)]
        )

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, ((0, self.fold - len(rows)), (0, 0)))


@eqx.filter_jit
def _modelled(
    operator: _Synthesis, record: Array, calm: Array, solver: LSQR | CGLS, band: int
) -> Array:
    families, windows, _, rows, _ = operator.kernel.shape
    like = jnp.zeros((families, windows, rows, band))
    guess = jax.linear_transpose(operator.traces, like)(calm)[0]
    return operator.traces(sparse_solution(operator, record, guess, solver, ROUNDS))
