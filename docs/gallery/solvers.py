"""Run five solvers on one objective, and compare how quickly they lower it."""

import matplotlib.pyplot as plt

import diffrefr as dr

survey = dr.examples.line(0).survey
problem = dr.Problem(survey, dr.starting_model(survey, 1))
solvers = {
    "Gauss-Newton": dr.GaussNewton(),
    "LSQR": dr.LSQR(),
    "L-BFGS": dr.LBFGS(),
    "SIRT": dr.SIRT(),
    "Adam": dr.Adam(),
}
comparison = dr.compare(problem, solvers)
print(comparison.table[["solver", "status", "iterations", "objective", "rms_ms"]])

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), layout="constrained")
dr.plot.curves(comparison, top, against="iterations").legend(ncols=5, loc="upper center")
top.lines[1].set_linestyle("--")  # LSQR would hide Gauss-Newton
dr.plot.curves(comparison, bottom, against="seconds").get_legend().remove()
figure.savefig("solvers.png", dpi=110)
