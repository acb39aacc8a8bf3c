"""The named methods, through the models that use them."""

import itertools

import numpy as np
import pytest
from support import MODELS, approx, md1, mm1

import psfast as ps

methods = pytest.mark.parametrize("method", ["talbot", "euler", "iseger"])
models = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@methods
@models
@pytest.mark.usefixtures("variant", "doubles_only")
@pytest.mark.parametrize("measure", ["sf", "logsf", "cdf", "pdf"])
def test_a_grid_is_within_its_error_estimate(method, model, measure):
    x = np.r_[np.linspace(0, 60, 1201), np.nan, np.inf]
    evaluate = getattr(model(0.7), measure)
    values, errors = evaluate(x, method=method, return_error=True)
    exact, exact_errors = evaluate(x, return_error=True)
    np.testing.assert_allclose(values, exact, rtol=1e-8, atol=1e-8 if measure == "logsf" else 0)
    assert (abs(values[:-2] - exact[:-2]) <= (errors + exact_errors)[:-2]).all()


@methods
@pytest.mark.usefixtures("variant", "doubles_only")
@pytest.mark.parametrize("measure", ["sf", "logsf", "cdf", "pdf"])
@pytest.mark.parametrize("load", [0.1, 0.4, 0.999])
def test_the_fixed_rule_in_another_unit_of_time(method, load, measure):
    V = md1(load, 0.01)
    x = np.linspace(0.3, 0.3 + 600 / V.decay_rate(), 301)
    values, errors = getattr(V, measure)(x, method=method, return_error=True)
    exact, exact_errors = getattr(V, measure)(x, return_error=True)
    assert (abs(values - exact) <= errors + exact_errors).all()


@models
def test_each_method_computes_its_own_values(model):
    x = np.linspace(2.1, 40, 2000)
    found = [model(0.7).sf(x, method=name) for name in ("auto", "talbot", "euler", "iseger")]
    for first, second in itertools.combinations(found, 2):
        assert np.mean(first != second) > 0.9


@methods
def test_the_shift_reaches_the_far_tail(method):
    x = np.linspace(20, 400, 500)
    np.testing.assert_allclose(md1(0.4).sf(x, method=method), md1(0.4).sf(x), rtol=1e-8)
    assert md1(0.4).logsf(1e5, method=method) == approx(md1(0.4).logsf(1e5), rel=1e-8)


@methods
@models
def test_quantiles_by_inversion(method, model):
    p = [0.9, 0.3, 1e-4]
    np.testing.assert_allclose(model(0.7).isf(p, method=method), model(0.7).isf(p), rtol=1e-8)


@methods
def test_a_tolerance_out_of_reach_warns(method):
    with pytest.warns(ps.AccuracyWarning, match="may miss rtol=1e-15"):
        mm1(0.5, 1).sf(7.5, method=method, rtol=1e-15)


@pytest.mark.parametrize("method", ["talbot", "euler"])
def test_far_out_at_a_low_load_no_tall_contour_is_needed(method):
    V, x = md1(0.012), np.linspace(24_400, 24_500, 40)
    np.testing.assert_allclose(V.logsf(x, method=method), V.logsf(x), rtol=1e-12)


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("load", [0.01, 0.4, 0.8, 0.999])
def test_talbot_where_a_node_falls_on_zero(load):
    V = md1(load)
    x = 7 / V.decay_rate() * (1 + np.array([0, 1e-12, 1e-9, 1e-6, 1e-3]))
    values, errors = V.sf(x, method="talbot", return_error=True)
    assert (abs(values - V.certified(20).sf(x).astype(float)) <= errors).all()


@pytest.mark.parametrize(("load", "x"), [(0.7, 8.375), (0.8, 8.29), (0.9, 8.18)])
def test_euler_where_its_last_averages_agree_by_chance(load, x):
    value, error = md1(load).sf(x, method="euler", rtol=1e-11, return_error=True)
    assert abs(value - float(md1(load).certified(20).sf(x))) <= error


def test_a_contour_too_tall_to_resolve_claims_no_digit():
    V, x = md1(1e-30), np.linspace(10_000, 25_000, 10)
    with pytest.warns(ps.AccuracyWarning):
        values, errors = V.logsf(x, method="talbot", rtol=1e-6, return_error=True)
    assert not (np.abs(values - V.logsf(x)) > errors).any()
