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
    """A linear or parabolic Radon transform, computed by phase shifts.

    Create one with `Radon.linear` or `Radon.parabolic`. A Radon panel has a row for each slope or
    curvature, and a column for each intercept time τ. Call the transform on a panel, as
    ``radon(panel)``, to model traces of shape (n_offsets, samples).

    See Also
    --------
    deblend : Separate blended shots with sparse Radon transforms.

    Examples
    --------
    A spike in the panel becomes a linear event, and the sparse inverse finds it again:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> offsets, slopes = np.arange(0, 80, 10), [0, 1 / 2500, 1 / 1250]
    >>> radon = dr.Radon.linear(offsets, slopes, interval=0.004, samples=64)
    >>> panel = np.zeros((3, 64))
    >>> panel[1, 20] = 1
    >>> traces = radon(panel)
    >>> traces.argmax(axis=1).tolist()
    [20, 21, 22, 23, 24, 25, 26, 27]
    >>> bool(abs(radon.sparse(traces) - panel).max() < 0.05)
    True
    """

    kernel: Complex[Array, "traces rows frequencies"]
    samples: int = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @classmethod
    def linear(cls, offsets: ArrayLike, slopes: ArrayLike, interval: float, samples: int) -> Self:
        """Create the transform for linear events, t = τ + slope · offset.

        Parameters
        ----------
        offsets : array_like
            The offset of each trace, in m.
        slopes : array_like
            The slope of each row of the panel, in s/m.
        interval : float
            The sample interval, in s.
        samples : int
            The number of samples in each trace, and in each row of the panel.

        Returns
        -------
        Radon
            The transform.
        """
        return cls._of(np.outer(offsets, slopes), interval, samples)

    @classmethod
    def parabolic(
        cls, offsets: ArrayLike, curvatures: ArrayLike, interval: float, samples: int
    ) -> Self:
        """Create the transform for parabolic events, t = τ + curvature · offset².

        Parameters
        ----------
        offsets : array_like
            The offset of each trace, in m.
        curvatures : array_like
            The curvature of each row of the panel, in s/m².
        interval : float
            The sample interval, in s.
        samples : int
            The number of samples in each trace, and in each row of the panel.

        Returns
        -------
        Radon
            The transform.
        """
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
        """Apply the adjoint transform, which sums the traces along each line or parabola.

        For a linear transform, this is the slant stack.

        Parameters
        ----------
        traces : array_like, shape (n_offsets, samples)
            The gather.

        Returns
        -------
        jax.Array, shape (n_rows, samples)
            The panel, with a row for each slope or curvature.
        """
        spectra = jnp.fft.rfft(self._checked(traces, 0), self.size)
        stacked = superposed(self.kernel.conj().swapaxes(0, 1), spectra)
        return jnp.fft.irfft(stacked, self.size)[:, : self.samples]

    def sparse(
        self, traces: ArrayLike, solver: LSQR | CGLS | None = None, rounds: int = ROUNDS
    ) -> Float[Array, "rows samples"]:
        """Invert a gather for a sparse panel, by iteratively reweighted least squares.

        Parameters
        ----------
        traces : array_like, shape (n_offsets, samples)
            The gather to fit.
        solver : LSQR or CGLS, optional
            The linear solver in each round. Default: four iterations of `LSQR`.
        rounds : int, optional
            The number of rounds of reweighting. Default: 12.

        Returns
        -------
        jax.Array, shape (n_rows, samples)
            A panel with few events that reproduces the gather.
        """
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
