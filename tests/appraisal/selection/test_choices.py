"""Choosing weights and node spacings, on a linear problem whose answers have closed forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq

import diffrefr as dr
from tests.delays import ERROR, delay_picks, delay_problem, design_of

pytestmark = pytest.mark.usefixtures("float64")
TIGHT = dr.GaussNewton(tolerance=1e-12, inner_tolerance=1e-5)
SURVEY, _, DELAYS = delay_picks(skip=0)
ROWS, DATA = design_of(SURVEY, 41) * 0.009 / ERROR, DELAYS / ERROR
ROUGH = np.diff(np.eye(41), axis=0) * np.sqrt(4e3 / 3)
FINE = np.logspace(-3, 3, 601)


def linear_problem():
    return delay_problem(SURVEY, 41, loss=dr.L2(), linear="delay")


def ridge(factor, used=slice(None)):
    """The residuals of all picks, the roughness, and the trace of the resolution matrix."""
    normal = ROWS[used].T @ ROWS[used]
    inverse = np.linalg.inv(normal + factor * ROUGH.T @ ROUGH)
    model = inverse @ ROWS[used].T @ DATA[used]
    return ROWS @ model - DATA, np.sum((ROUGH @ model) ** 2), np.trace(inverse @ normal)


def expected_factor(rule):
    if rule == "discrepancy":
        return brentq(lambda f: np.mean(ridge(f)[0] ** 2) - 1, 1e-3, 1e3)
    misfit, roughness, trace = np.array([(r @ r, *rest) for r, *rest in map(ridge, FINE)]).T
    if rule != "l-curve":  # leaving one out, which five folds only come near
        return FINE[np.argmin(misfit / (len(DATA) - trace) ** 2)]
    x, y = np.gradient(np.log(misfit)), np.gradient(np.log(roughness))
    return FINE[np.argmax((x * np.gradient(y) - y * np.gradient(x)) / np.hypot(x, y) ** 3)]


@pytest.mark.parametrize(
    ("rule", "within"),
    [("discrepancy", 1.2), ("gcv", 1.2), ("l-curve", 1.3), ("cross-validation", 2)],
)
def test_each_rule_finds_its_factor(rule, within):
    scan = dr.choose_weight(linear_problem(), rule, TIGHT)
    assert 1 / within < scan.factor / expected_factor(rule) < within and not scan.at_edge
    np.testing.assert_allclose(
        (scan.result.times - SURVEY.times) / ERROR, ridge(scan.factor)[0], atol=1e-4
    )
    assert dr.plot.weight_scan(scan, Figure().subplots()).has_data()


def test_a_rule_says_when_it_finds_no_answer():
    assert dr.choose_weight(linear_problem().replace(pick_error=ERROR / 10), "discrepancy").at_edge


def test_tuning_finds_the_weight_that_predicts_unseen_picks_best():
    unseen = np.arange(len(SURVEY)) % 3 == 1
    best = min(np.mean(ridge(factor, ~unseen)[0][unseen] ** 2) for factor in FINE)
    tuning = dr.tune_weights(linear_problem().scaled(100), TIGHT, validation=unseen)
    assert tuning.table.misfit[0] > 2 * best
    factor = float(tuning.problem.weights["Smoothness(delay)"]) / 4e3
    assert np.mean(ridge(factor, ~unseen)[0][unseen] ** 2) == pytest.approx(best, rel=1e-3)
    assert tuning.table.misfit.min() == pytest.approx(best, rel=1e-3)


def test_the_scan_recommends_the_spacing_that_the_earth_has():
    def build(spacing):
        return delay_problem(SURVEY, round(120 / spacing) + 1)

    scan = dr.scan_node_spacing(build, [4, 20, 60])
    assert scan.recommended == 20
    assert scan.table.checkerboard[0] < scan.table.checkerboard[1]
