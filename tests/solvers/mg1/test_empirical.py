"""Empirical laws, against an exact expansion, the M/D/1 kernel and sums over sizes."""

import re

import numpy as np
import pytest
from lattice_oracle import LatticeOracle
from support import approx, check_estimate, md1, sojourn

import psfast as ps

TWO = [1, 5], [0.75, 0.25]
ROUNDED = np.unique(np.ceil(np.random.default_rng(1).lognormal(1.5, 0.5, 2000)), return_counts=True)


@pytest.mark.parametrize(
    ("values", "weights", "load", "size"),
    [
        (*TWO, 0.1, None),
        (*TWO, 0.6, None),
        (*TWO, 0.9, 5),
        (*TWO, 0.6, 7),
        ([2, 3], [0.5, 0.5], 0.6, 1),
        ([10, 11, 30], [0.4, 0.4, 0.2], 0.6, None),
        ([1, 30], [0.98, 0.02], 0.6, 30),
        (ROUNDED[0].astype(int).tolist(), (ROUNDED[1] / 2000).tolist(), 0.6, None),
    ],
)
def test_whole_number_sizes_at_and_between_atoms(values, weights, load, size):
    oracle = LatticeOracle(values, weights, load, size, upto=61, terms=160)
    V = sojourn(ps.Empirical(values, weights), load, size)
    x = np.array([1, 2, 4.999, 5, 6.5, 10, 12.5, 21, 30, 33.3, 41, 59.99, 60])
    x = x[np.array(oracle.sf(x.tolist())) > 1e-14].tolist()
    for measure in ("sf", "cdf"):
        check_estimate(V, measure, x, getattr(oracle, measure)(x), 1e-4)


@pytest.mark.parametrize("size", [None, 5])
def test_density_leaves_the_atoms_out(size):
    x = [1, 1.5, 5, 6, 12.5, 20]
    truths = LatticeOracle(*TWO, 0.6, size).pdf(x)
    check_estimate(sojourn(ps.Empirical(*TWO), 0.6, size), "pdf", x, truths, 1e-4)


@pytest.mark.parametrize("size", [None, 5])
def test_atoms_lie_at_sums_of_sizes(size):
    oracle = LatticeOracle(*TWO, 0.6, size)
    places, masses = sojourn(ps.Empirical(np.array(TWO[0]) / 10, TWO[1]), 0.6, size and 0.5).atoms(
        1.2
    )
    assert places.tolist() == [k / 10 for k in range(size or 1, 13)]
    assert masses == approx([oracle.atom(k) for k in range(size or 1, 13)], rel=1e-11)


def test_too_many_atoms_are_refused():
    with pytest.raises(ValueError, match="upto must leave at most"):
        sojourn(ps.Empirical(np.random.default_rng(0).uniform(1, 9, 10**5)), 0.5).atoms(50)


@pytest.mark.parametrize("load", [0.2, 0.95])
def test_one_value_is_md1(load):
    V, R = sojourn(ps.Empirical([2]), load), md1(load, 2)
    x = np.append([2, 3, 4, 6, 9], R.isf([1e-9, 1e-200]))
    check_estimate(V, "sf", x, R.sf(x), 1e-4)
    assert V.asymptotic().coefficient == approx(R.asymptotic().coefficient, rel=1e-10)


def test_constant_sizes_with_another_tagged_size():
    x = [3, 4.5, 6, 20]
    truths = LatticeOracle([2], [1], 0.5, 3).sf(x)
    check_estimate(sojourn(ps.Deterministic(2), 0.5, 3), "sf", x, truths, 1e-4)


def test_incommensurate_sizes_jump_by_their_atoms():
    V = sojourn(ps.Empirical([1, np.sqrt(2), np.pi]), 0.6)
    places, masses = V.atoms(7)
    heavy = masses > 1e-3
    jumps = V.sf(places[heavy] * (1 - 1e-11), rtol=1e-6) - V.sf(places[heavy], rtol=1e-6)
    assert heavy.sum() > 10
    assert jumps == approx(masses[heavy], rel=1e-3)


def test_any_job_is_the_mean_over_sizes():
    values = np.random.default_rng(2).lognormal(0, 1, 12)
    law, x = ps.Empirical(values), [values[3], 2 * values[5], 9, 150]
    means = sojourn(law, 0.6, values[:, None]).sf(np.minimum(x, 9), rtol=1e-5).mean(axis=0)
    check_estimate(sojourn(law, 0.6), "sf", x[:3], means[:3], 1e-4, 1e-5)


def test_jobs_of_size_zero_leave_at_once():
    V, R = sojourn(ps.Empirical([0, 0, 1, 3]), 0.5), sojourn(ps.Empirical([1, 3]), 0.5)
    x = [0, 0.5, 1, 4.2]
    assert V.sf(x) == approx(R.sf(x) / 2, rel=1e-4)
    assert V.sf(-1e-9) == 1
    assert V.ppf([0.3, 0.5]).tolist() == [0, 0]
    assert [column[0] for column in V.atoms(2)] == [0, 0.5]


@pytest.mark.parametrize("size", [None, 1.5])
def test_a_long_trace_is_within_its_estimate_at_its_values(size):
    values = np.random.default_rng(3).lognormal(0, 0.5, 6000)
    values[:1500] = 1
    x = np.concatenate([values[-8:], 1 + values[-4:], 1.5 + values[-4:], [1, 2, 3, 30]])
    V = sojourn(ps.Empirical(values), 0.4, size)
    found, errors = V.sf(x, return_error=True)
    truths, own = sojourn(ps.Empirical(values), 0.4, size).sf(x, rtol=2e-5, return_error=True)
    assert (np.abs(found - truths) <= errors + own).all()


def test_a_million_values_jump_at_each_one():
    values = np.random.default_rng(4).lognormal(0, 1, 10**6)
    V, least = sojourn(ps.Empirical(values), 0.5), np.sort(values)[[0, 50]]
    alone = 0.5e-6 * np.exp(-0.5 * least / values.mean())
    assert V.cdf(least) - V.cdf(least * (1 - 1e-10)) == approx(alone, rel=0.03)
    assert V.sf(V.isf(1e-9)) == approx(1e-9, rel=2e-3)


def test_a_long_trace_keeps_its_least_and_largest_value():
    assert sojourn(ps.Empirical(np.linspace(1, 2, 3001)), 0.1).cdf(1) == approx(
        0.9 * np.exp(-0.1 / 1.5) / 3001, rel=1e-4
    )
    law = ps.Empirical(np.arange(1.0, 10001))
    any_job, largest = sojourn(law, 0.5).asymptotic(), sojourn(law, 0.5, 1e4).asymptotic()
    assert any_job.rate == largest.rate
    assert any_job.coefficient == approx(largest.coefficient / 1e4, rel=1e-9)


def test_an_idle_server_shows_every_value():
    V = sojourn(ps.Empirical(np.arange(1.0, 10001)), 0)
    assert V.sf([9997, 10000]) == approx([3e-4, 0], rel=1e-9)
    assert V.ppf([0.25, 0.5, 0.50005, 0.75, 1]).tolist() == [2500, 5000, 5001, 7500, 10000]
    assert sojourn(ps.Empirical([2]), 0).var() == 0


def test_density_of_a_long_trace_at_a_multiple_of_the_size():
    found = sojourn(ps.Empirical(np.arange(1.0, 3001)), 0.1, 1501).pdf(4503, rtol=1e-2)
    truth = sojourn(ps.Empirical(np.arange(1.0, 3001)), 0.1, 1501).pdf(4503, rtol=1e-3)
    assert found == approx(truth, rel=1e-2)


def test_small_jobs_beside_a_rare_large_one():
    values, weights, x = np.array([0.1, 0.25, 7]), [0.6, 0.38, 0.02], [60, 90, 150]
    law = ps.Empirical(values, weights)
    means = weights[2] * sojourn(law, 0.6, 7).sf(x)
    assert sojourn(law, 0.6).sf(x) == approx(means, rel=2e-4)


def test_a_point_out_of_reach_names_a_tolerance_that_is_met():
    V = sojourn(ps.Empirical(np.geomspace(1, 3000, 12).round(), 0.6 ** np.arange(12)), 0.3)
    with pytest.warns(ps.AccuracyWarning, match="would be met") as caught:
        best, error = V.sf(9000, rtol=1e-10, return_error=True)
    rtol = float(re.search(r"rtol=(\S+) would", str(caught[0].message))[1])
    assert rtol < 0.1
    assert abs(V.sf(9000, rtol=rtol) - best) <= error + rtol * best


def test_a_smooth_table_read_as_steps_keeps_its_staircase():
    sizes = np.geomspace(1, 2e4, 400)
    law = ps.Empirical(sizes, np.diff(1 - (1 + sizes / 400) ** -2.5, prepend=0))
    x = np.linspace(2900, 3000, 7)
    truths, own = sojourn(law, 0.17).sf(x, rtol=2e-5, return_error=True)
    for point, truth, doubt in zip(x, truths, own, strict=True):
        value, error = sojourn(law, 0.17).sf(point, return_error=True)
        assert abs(value - truth) <= error + doubt
    # The steps are far above the tolerance, so a smooth curve would miss.
    smooth = np.polyval(np.polyfit(x, truths, 2), x)
    assert np.abs(smooth / truths - 1).max() > 3e-4


@pytest.mark.parametrize(("tick", "length"), [(1, 3000), (0.2, 100_000)])
def test_sizes_near_the_ticks_of_a_clock_keep_their_ripple(tick, length):
    """At a tiny load V is the size."""
    rng = np.random.default_rng(1)
    sizes = np.ceil(rng.lognormal(3, 0.8, length) / tick) * tick + rng.normal(0, tick / 10, length)
    for x in 20 + tick * np.array([0.25, 0.75]):
        check_estimate(sojourn(ps.Empirical(sizes), 1e-7), "sf", x, (sizes > x).mean(), 1e-4, 1e-6)


def test_a_point_far_below_the_others_does_not_spoil_them():
    V = sojourn(ps.Deterministic(1), 0.02, 7.186)
    assert V.logsf([15, 300])[0] == approx(np.log(V.sf(15)), rel=1e-4)
    with pytest.warns(ps.UnderflowWarning):
        assert V.sf([15, 300]) == approx([V.sf(15), 0], rel=2e-4)
