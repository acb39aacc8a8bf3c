"""SciPy's laws, against the M/M/1 kernels, an exact expansion, and sums over sizes."""

import numpy as np
import pytest
import scipy.stats as st
from lattice_oracle import LatticeOracle
from support import approx, check_estimate, mm1, sojourn

import psfast as ps


def gauss(edges, count):
    points, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()


@pytest.mark.parametrize(
    ("load", "size"), [(0.05, None), (0.99, None), (0.5, 0.02), (0.05, 60), (0.5, 2000)]
)
def test_exponential_law_is_mm1(load, size):
    V, R = sojourn(st.expon(scale=2), load, size), mm1(load, size, 2)
    x = np.append(R.isf([0.999, 0.5, 1e-4, 1e-12]), [2 * (size or 0), size or 1e-9])
    for measure in ("sf", "cdf", "pdf"):
        truths = getattr(R, measure)(x[:4] if size == 2000 else x)
        check_estimate(V, measure, x[: len(truths)], truths, 1e-6, 1e-9)


@pytest.mark.parametrize(("load", "size"), [(0.3, 2), (0.8, 4)])
def test_uniform_law_at_and_beside_its_kinks(load, size):
    oracle = LatticeOracle([1, 3], [1, 1], load, size, upto=40, uniform=True)
    x = [size + lag for lag in (0, 0.5, 0.999, 1, 1.001, 2, 3, size, size + 1, 2 * size, 33)]
    for measure in ("sf", "cdf", "pdf"):
        truths = getattr(oracle, measure)(x)
        check_estimate(sojourn(st.uniform(1, 2), load, size), measure, x, truths, 1e-6)


def test_any_job_at_a_kink_is_the_mean_over_sizes():
    # The tail at 3 jumps or bends where a multiple of the size, plus 0, 1 or 2, is 3.
    sizes, weights = gauss([1, 1.5, 2, 3], 6)
    mean = sojourn(st.uniform(1, 2), 0.7, sizes).sf(3) @ weights / 2
    assert sojourn(st.uniform(1, 2), 0.7).sf(3) == approx(mean, rel=1e-6)


def test_cdf_is_relatively_accurate_at_the_least_size():
    first_density = 0.5 * 0.3 * np.exp(-0.35)
    V = sojourn(st.uniform(1, 2), 0.7)
    assert V.cdf([0.5, 1]).tolist() == [0, 0]
    assert V.pdf(1) == approx(first_density, rel=1e-9)
    assert V.cdf(1 + 2.0**-26) == approx(first_density * 2.0**-26, rel=1e-6)


@pytest.mark.parametrize("law", [st.gamma(0.3), st.weibull_min(0.5), st.lognorm(1.0)])
def test_tail_integrates_to_the_mean(law):
    V = sojourn(law, 0.6)
    logs, weights = gauss(np.arange(-18, 12, 2.0), 12)
    x = np.exp(logs[logs < np.log(V.isf(1e-13))])
    assert (V.sf(x) * x) @ weights[: len(x)] == approx(law.mean() / 0.4, rel=1e-6)


def test_singular_density_given_the_size():
    V = sojourn(st.gamma(0.4), 0.3, 1.5)
    places, masses = V.atoms(3)
    assert V.sf(places * (1 - 1e-13)) - V.sf(places) == approx(masses, rel=1e-4)
    assert V.pdf(places).tolist() == [np.inf, np.inf]
    # In t^(2/5) the tail is nearly smooth after each multiple.
    roots, weights = gauss([0, 0.02, 0.3, 1], 10)
    x = 1.5 * (np.arange(1, 22)[:, None] + roots**2.5)
    total = 1.5 * (1 + (V.sf(x) @ (2.5 * roots**1.5 * weights)).sum())
    assert total == approx(1.5 / 0.7, rel=1e-6)


@pytest.mark.parametrize("law", [st.lomax(1.5), st.pareto(2.5)])
def test_heavy_tail_runs_at_the_reduced_rate(law):
    x = law.isf([1e-9, 1e-30]) / 0.5
    ratios = sojourn(law, 0.5).sf(x) / law.sf(0.5 * x)
    assert ratios[0] == approx(1, rel=0.02)
    assert ratios[1] == approx(1, rel=1e-6)


def test_heavy_tail_at_1e_9_is_within_its_estimate():
    V = sojourn(st.lomax(2.5), 0.7)
    x = [V.isf(1e-9)]
    check_estimate(V, "sf", x, V.sf(x, rtol=3e-9), 1e-6, 3e-9)


def test_new_style_law():
    new = sojourn(st.Uniform(a=1, b=3), 0.5).sf(4.5)
    assert new == approx(sojourn(st.uniform(1, 2), 0.5).sf(4.5), rel=1e-6)


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(ps.AccuracyWarning, match="may miss rtol=1e-14"):
        sojourn(st.lognorm(1.0), 0.5, 1).sf(1.2, rtol=1e-14)


@pytest.mark.parametrize("law", [st.lognorm(1.0), ps.Empirical([1, 2])])
def test_certified_names_the_laws_that_can_be(law):
    with pytest.raises(ps.NotSupportedError, match=r"Erlang.*Hyperexponential.*PhaseType"):
        sojourn(law, 0.5).certified()


def test_a_density_at_a_far_multiple_of_the_size():
    """A job below the least size has the delay terms of any law without smaller jobs."""
    load, size, x = 0.40753353894774536, 0.8882034556274437, 21.31688293505865
    truth = sojourn(ps.Empirical([2]), load, size).certified(12).pdf(x)
    check_estimate(sojourn(st.pareto(2.0), load, size), "pdf", x, float(truth), 1e-6)


def test_a_deep_tail_at_a_low_load_ripples_with_the_many_jobs_that_it_takes():
    """The value is from a filter sharp enough for this x alone."""
    V = sojourn(st.beta(2, 0.5), 0.02, 8.75)
    assert V.sf([18.64, 24.4, 28.7])[0] == approx(7.420121e-14, rel=1.5e-6)


def test_so_it_does_where_only_the_tilt_makes_the_sizes_alike():
    V = sojourn(st.triang(0.2), 0.008, 4.87)
    assert np.log(V.sf([13.55481051129567, 19.3])[0]) == approx(-52.09428193, rel=3e-8)
