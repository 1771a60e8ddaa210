"""How often the 95% interval of a static holds the truth, over draws of earth and noise.

The prior: log thickness is a Matérn field of 20% about 12 m with a length of 40 m, each velocity
varies by 10%, shot and receiver terms by 1 and 0.5 ms, and picks by 1 ms.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.fft import idct
from scipy.stats import norm

import diffrefr as dr
from experiments import lines
from experiments.common import Score, Study

_X = np.linspace(-20, 320, 69)
_LENGTH, _NU = 40.0, 1.5
_SIZES = {"thickness": 0.2, "velocity": 0.1, "source_terms": 1e-3, "receiver_terms": 5e-4}
_DATUM = {"datum": -30.0, "replacement_velocity": 2200.0}


def drawn(mean: dr.Model, rng: np.random.Generator) -> dr.Model:
    """From the prior, by SciPy's transform and not the package's."""
    values = {name: np.asarray(array) for name, array in mean.values().items()}
    change = {name: rng.normal(0, _SIZES[name], array.shape) for name, array in values.items()}
    wavenumber = np.pi * np.arange(len(_X)) / (len(_X) * (_X[1] - _X[0]))
    spectrum = (1 + (wavenumber * _LENGTH) ** 2 / (2 * _NU)) ** -(_NU + 0.5)
    change["thickness"] = idct(
        change["thickness"] * np.sqrt(spectrum / spectrum.mean()), norm="ortho"
    )
    return mean.with_values(
        {n: change[n] if n.endswith("terms") else values[n] * np.exp(change[n]) for n in values}
    )


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    survey, rng = lines.case("smooth", 0)[1], np.random.default_rng(0)
    mean = dr.TimeTerms.around(lines.model_on(_X, [12 + 0 * _X], lines.VELOCITIES), survey)
    prior = dr.Matern("thickness", lengths=_LENGTH, nu=_NU, weight=_SIZES["thickness"] ** -2)
    for name in list(_SIZES)[1:]:
        prior += dr.Damping(name, weight=_SIZES[name] ** -2)
    problem = dr.Problem(survey, mean, loss=dr.L2(), regularizer=prior, pick_error=lines.NOISE)

    truths = [drawn(mean, rng) for _ in range(20 if study.quick else 200)]
    times = (lines.picks_through(t, survey, lines.NOISE, n).times for n, t in enumerate(truths, 1))
    errors: dict[str, list[np.ndarray]] = {"static": [], "total": []}
    for truth, result in zip(
        truths, dr.invert_batch(problem.replace(times=t) for t in times), strict=True
    ):
        table, true = (
            dr.appraise(result).statics(**_DATUM),
            dr.station_statics(truth, survey, **_DATUM),
        )
        for name, found in errors.items():
            found.append((table[f"{name}_ms"] - true[f"{name}_ms"]) / table[f"{name}_std_ms"])

    figure, grid = Figure(layout="constrained"), np.linspace(-4, 4, 41)
    ax = figure.subplots()
    for name, found in errors.items():
        covered = 100 * np.mean(np.abs(found) < norm.ppf(0.975))
        score.check(f"{name}_ms inside its 95% interval, % of {np.size(found):,}", covered, 92, 98)
        ax.hist(np.ravel(found), grid, density=True, histtype="step", label=f"{name}_ms")
    ax.plot(grid, norm.pdf(grid), "k", lw=0.8, label="Standard normal")
    ax.set(xlabel="Error over its standard deviation", ylabel="Density")
    ax.legend()
    study.save(figure, "error_bars")
    score.finish()


if __name__ == "__main__":
    main()
