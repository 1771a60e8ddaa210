"""Parting the shots in one receiver's gather, where each is coherent and the others are not.

Overlapping windows of traces each get sparse Radon panels, and all are solved for together so that,
blended, they give the continuous record. What they leave is shared out among the shots by their
power, so that no detail of a trace is smoothed away.
"""

from dataclasses import dataclass
from functools import cached_property

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import fft, ndimage

from diffrefr.inversion.solvers import CGLS, LSQR
from diffrefr.methods.blended.blending import MARGIN, Blending
from diffrefr.methods.blended.bursts import suppress_bursts
from diffrefr.methods.blended.radon import phases, superposed
from diffrefr.methods.blended.sparse import ROUNDS, sparse_solution
from diffrefr.models.base import floats
from diffrefr.survey import Floats
from diffrefr.traces.reflection.moveout import Velocities
from diffrefr.traces.signals import TINY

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


@dataclass(frozen=True, eq=False)
class Separator:
    """What all gathers share, so that one compiled program serves them.

    Attributes:
        time, period: Of the samples, and the dominant one, s.
        fold: The most traces in a gather.
        velocities: For normal moveout, if there is to be a parabolic family.
        level: The mean static, s.
    """

    time: Floats
    period: float
    fold: int
    solver: LSQR | CGLS
    velocities: Velocities | None = None
    level: float = 0.0

    def __call__(
        self,
        blending: Blending,
        record: Floats,
        pseudo: Floats,
        offsets: Floats,
        delays: Floats,
        statics: Floats,
        gains: Floats,
    ) -> Floats:
        """Each shot's own trace, from the rejoined ``record``. ``offsets`` are signed and in order.
        The linear family is flat at ``delays``, and the parabolic one once ``statics`` are added.
        """
        count = len(pseudo)
        operator = self._synthesis(blending, offsets, delays, statics, gains)
        calm = blending.clocked(suppress_bursts(pseudo, round(3 * self.period / self.interval)))
        calm = np.pad(calm, ((0, self.fold - count), (0, 0)))
        data = np.pad(record, (0, operator.length - len(record)))
        found = _modelled(operator, floats(data), floats(calm), self.solver, self.band)
        model = np.asarray(found, np.float64)[:count]
        power = ndimage.gaussian_filter1d(model**2, self.period / 2 / self.interval, axis=1)
        power += 1e-6 * power.mean() + TINY
        left = (record - blending.summed(model)) / (blending.summed(power) + TINY)
        return blending.unclocked(model + power * left[blending.places])

    @property
    def interval(self) -> float:
        return float(self.time[1] - self.time[0])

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
