"""SciPy's methods, against SciPy where the stay is a size, and against closed forms under load."""

import math

import numpy as np
import pytest
from scipy import stats
from support import approx, md1, mm1

import psfast as ps


def test_an_empty_server_is_scipys_exponential():
    V, twin = mm1(0, mean=2), stats.expon(scale=2)
    x = np.array([1e-30, 0.5, 3, 200])
    assert V.logcdf(x) == approx(twin.logcdf(x), rel=1e-11)
    assert V.logpdf(x) == approx(twin.logpdf(x), rel=1e-11)
    assert V.interval(confidence=0.9) == approx(twin.interval(0.9), rel=1e-11)
    assert V.stats("ksvm") == approx(tuple(map(float, twin.stats("ksvm"))), rel=1e-9)
    assert V.support() == twin.support()
    assert (V.ppf(q=0.3), V.isf(q=0.3), V.moment(order=3)) == (V.ppf(0.3), V.isf(0.3), V.moment(3))
    assert V.expect(lb=1, ub=5) == approx(twin.expect(lb=1, ub=5), rel=1e-8)
    assert V.expect(lb=60, conditional=True) == approx(62, rel=1e-8)
    assert V.expect(lambda v: v > 100) == approx(math.exp(-50), rel=1e-8)
    assert (V.logcdf(0), V.logpdf(-1)) == (-np.inf, -np.inf)
    assert 0 <= V.logcdf(3, return_error=True)[1] < 1e-12


def test_expect_counts_an_atom():
    V = md1(0.5)
    assert V.support() == (1, np.inf)
    assert V.expect() == approx(2, rel=1e-8)
    assert V.expect(lambda v: math.exp(0.2 * v)) == approx(V.lst(-0.2), rel=1e-8)
    assert V.expect(lambda v: 1, lb=1, ub=1) == approx(0.5 * math.exp(-0.5), rel=1e-8)


def test_expect_warns_of_an_infinite_mean():
    with pytest.warns(ps.AccuracyWarning, match="expect may miss"):
        mm1(0).expect(math.exp)


def test_draws_follow_the_law_and_the_seed():
    V = mm1(0.6)
    draws = V.rvs(2000, random_state=1)
    assert abs(draws.mean() - 2.5) < 4 * V.std() / math.sqrt(2000)
    assert stats.kstest(draws, V.cdf).pvalue > 0.01
    assert V.rvs(3, rng=np.random.default_rng(1)) == approx(draws[:3], rel=1e-10)
    assert np.ndim(V.rvs(random_state=np.random.RandomState(0))) == 0
    assert mm1([0.1, 0.2]).rvs((3, 2)).shape == (3, 2)


@pytest.mark.parametrize(
    ("law", "load", "rtol"),
    [(stats.gamma(2.5), 0.7, 1e-6), (ps.Empirical([0, 1, 2, 5.5]), 0.3, 1e-4)],
)
def test_many_draws_are_the_quantiles_of_their_levels(law, load, rtol, monkeypatch):
    V, levels = ps.Queue(law, load=load).sojourn(), 1 - np.random.default_rng(1).random((40, 50))
    expected, searched = V.isf(levels[:2]), []
    for name in ("isf", "ppf"):

        def counted(V, p, search=getattr(type(V), name), **keywords):  # noqa: B008
            searched.extend(p)
            return search(V, p, **keywords)

        monkeypatch.setattr(type(V), name, counted)
    assert V.rvs(levels.shape, random_state=1)[:2] == approx(expected, rel=2 * rtol)
    assert len(searched) < levels.size / 4


def test_many_draws_lie_on_the_atoms():
    sizes = np.arange(1000, 1400) / 1000
    draws = ps.Queue(ps.Empirical(sizes), load=0).sojourn().rvs(3000, random_state=2)
    levels = np.random.default_rng(2).random(3000)
    assert draws == approx(np.quantile(sizes, levels, method="inverted_cdf"), rel=1e-13)


def test_moments_that_do_not_exist():
    heavy = ps.Queue(stats.lomax(2.5), load=0).sojourn()
    assert heavy.stats("s") == np.inf
    assert np.isnan(md1(0).stats("k"))
    with pytest.warns(ps.AccuracyWarning, match="kurtosis"):
        ps.Queue(ps.Empirical([1000, 1000.01]), load=0).sojourn().stats("k")


def test_a_slowdown_has_them_too():
    ratio = ps.Queue(ps.Deterministic(4), load=0.5).slowdown()
    assert ratio.stats("mvs") == approx(md1(0.5).stats("mvs"), rel=1e-9)
    assert (ratio.ppf(q=0.1), ratio.moment(order=1)) == (1, approx(2, rel=1e-12))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda V: V.ppf(0.1, q=0.1), TypeError, "exactly one of p and q"),
        (lambda V: V.moment(), TypeError, "exactly one of n and order"),
        (lambda V: V.interval(95), ValueError, "confidence must be in"),
        (lambda V: V.stats("x"), ValueError, "moments must be"),
        (lambda V: V.rvs(3), ValueError, "size must be a shape"),
        (lambda V: V.expect(), ValueError, "one queue"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call(mm1([0.1, 0.2]))
