"""Linear and parabolic Radon transforms, as shifts in the frequency domain."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float
from scipy import fft

from diffrefr.errors import InputError
from diffrefr.inversion.solvers import CGLS, LSQR
from diffrefr.methods.blended.sparse import ROUNDS, linear_solver, sparse_solution
from diffrefr.models.base import floats
from diffrefr.survey import Floats

_MOST_VALUES = 2**27


class Radon(eqx.Module):
    """Call it to turn a panel, with a row for each slope or curvature, into traces."""

    kernel: Complex[Array, "traces rows frequencies"]
    samples: int = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @classmethod
    def linear(cls, offsets: ArrayLike, slopes: ArrayLike, interval: float, samples: int) -> Self:
        """Events at t = τ + slope · offset, with slopes in s/m."""
        return cls._of(np.outer(offsets, slopes), interval, samples)

    @classmethod
    def parabolic(
        cls, offsets: ArrayLike, curvatures: ArrayLike, interval: float, samples: int
    ) -> Self:
        """Events at t = τ + curvature · offset², with curvatures in s/m²."""
        return cls._of(np.outer(np.square(offsets), curvatures), interval, samples)

    @classmethod
    def _of(cls, delays: np.ndarray, interval: float, samples: int) -> Self:
        if not (delays.size and np.isfinite(delays).all() and interval > 0 and samples > 0):
            raise InputError("a Radon transform needs finite moveouts, an interval and samples")
        longest = samples + np.abs(delays).max() / interval  # so that nothing wraps around
        if delays.size * longest > _MOST_VALUES:
            raise InputError("this Radon transform is too large; are the slopes in s/m?")
        size = fft.next_fast_len(int(longest) + 1, real=True)
        return cls(phases(delays, fft.rfftfreq(size, interval)), samples, size)

    def __call__(self, panel: ArrayLike) -> Float[Array, "traces samples"]:
        spectra = jnp.fft.rfft(self._checked(panel, 1), self.size)
        return jnp.fft.irfft(superposed(self.kernel, spectra), self.size)[:, : self.samples]

    def transpose(self, traces: ArrayLike) -> Float[Array, "rows samples"]:
        """The slant stack, or its parabolic kin."""
        spectra = jnp.fft.rfft(self._checked(traces, 0), self.size)
        stacked = superposed(self.kernel.conj().swapaxes(0, 1), spectra)
        return jnp.fft.irfft(stacked, self.size)[:, : self.samples]

    def sparse(
        self, traces: ArrayLike, solver: LSQR | CGLS | None = None, rounds: int = ROUNDS
    ) -> Float[Array, "rows samples"]:
        """The panel with few events that gives these traces. By default each round of reweighting
        takes four steps of LSQR."""
        if rounds < 1:
            raise InputError(f"a sparse transform needs at least one round, not {rounds}")
        return _sparse(self, self._checked(traces, 0), linear_solver(solver), rounds)

    def _checked(self, rows: ArrayLike, axis: int) -> Array:
        if (array := floats(rows)).shape != (wanted := (self.kernel.shape[axis], self.samples)):
            raise InputError(f"the transform needs an array of shape {wanted}, not {array.shape}")
        return array


def phases(delays: Floats, frequencies: Floats) -> Array:
    """The spectrum of each delay, on a last axis."""
    return _turned(floats(delays), floats(frequencies))


def superposed(kernel: Array, spectra: Array) -> Array:
    return (kernel * spectra[..., None, :, :]).sum(axis=-2)


@jax.jit
def _turned(delays: Array, frequencies: Array) -> Array:
    return jnp.exp(-2j * jnp.pi * delays[..., None] * frequencies)


@eqx.filter_jit
def _sparse(radon: Radon, traces: Array, solver: LSQR | CGLS, rounds: int) -> Array:
    return sparse_solution(radon, traces, radon.transpose(traces), solver, rounds)
