"""One class of jobs and the slowdown, against reference rows, identities and simulation."""

import math
import pickle

import numpy as np
import pytest
import scipy.stats
from model_rows import CASES
from support import approx, check_estimate

import psfast as ps
from psfast.solvers.mg1.plan import GeneralPlan
from psfast.solvers.mg1.projection import Projection

M, FEW = ps.Exponential(1), ps.Empirical([0, 1, 2, 7])
TRACE = ps.Empirical(np.random.default_rng(1).lognormal(0, 1, 5000))
BESIDE_AN_ATOM = ps.Mixture([ps.Deterministic(1), scipy.stats.uniform(2, 1)], [0.9, 0.1])


@pytest.mark.parametrize(
    "case", [c for c in CASES if c.is_exact and c.model in ("multiclass", "slowdown")], ids=str
)
def test_reference_rows(case):
    check_estimate(case.law, "sf", case.x, case.sf, 1e-10, case.uncertainty)


@pytest.mark.parametrize(
    "laws",
    [
        [scipy.stats.lomax(2.5), scipy.stats.uniform(1, 2)],
        [TRACE, M],
        [FEW, ps.Deterministic(0.7)],
    ],
    ids=["scipy", "trace", "atoms"],
)
def test_the_classes_mix_to_any_job(laws):
    queue, x = ps.Queue(ps.Mixture(laws, [0.8, 0.2]), load=0.6), [0.9, 1.1, 2, 17]
    whole, first, second = (queue.sojourn(job_class=k) for k in (None, 0, 1))
    rtol = 2 * whole._family.rtol
    assert 0.8 * first.sf(x) + 0.2 * second.sf(x) == approx(whole.sf(x), rel=rtol)
    assert 0.8 * first.moment(2) + 0.2 * second.moment(2) == approx(whole.moment(2), rel=rtol)
    assert 0.8 * first.lst(0.3) + 0.2 * second.lst(0.3) == approx(whole.lst(0.3), rel=rtol)
    assert first.var() == approx(first.moment(2) - first.mean() ** 2, rel=rtol)
    late = queue.simulate(200_000, rng=1).sf(second.isf(0.1), job_class=1)
    assert abs(late.value - second.sf(second.isf(0.1))) < 4 * late.stderr


def test_a_class_of_listed_sizes_is_the_mean_over_them():
    law = ps.Mixture({"few": FEW, "more": ps.Empirical([0.5, 3])}, [0.5, 0.5])
    queue, x = ps.Queue(law, load=[[0], [0.4]]), [0, 0.7, 1, 1.2, 2.5, 40]
    V = queue.sojourn(job_class="few")
    each = [queue.sojourn(size).sf(x) for size in (1, 2, 7)]
    assert V.sf(x) == approx(sum(each) / 4, rel=2e-4)
    assert V.ppf([0.25, 0.3]).tolist() == [[0, 1], [0, approx(1.1, rel=0.3)]]
    assert V.std()[0] == approx(np.std([0, 1, 2, 7]))
    assert queue.sojourn(job_class=1).ppf(0).ravel().tolist() == [0.5, 0.5]
    places, masses = ps.Queue(law, load=0.4).sojourn(job_class="few").atoms(1)
    assert (places.tolist(), masses[0]) == ([0, 1], 0.25)


def test_what_a_class_lacks_is_refused():
    law = ps.Mixture({"a": M, "never": ps.Exponential(2), "c": ps.Deterministic(1)}, [0.5, 0, 0.5])
    queue = ps.Queue(law, load=0.5)
    V, never = queue.sojourn(job_class="a"), queue.sojourn(job_class="never")
    for question in (V.decay_rate, V.certified, V.asymptotic, never.median):
        with pytest.raises(ps.NotSupportedError):
            question()
    assert never.mean() == 4
    for view in (queue.sojourn(job_class=2), queue.slowdown(job_class="a"), queue.slowdown(3)):
        assert eval(repr(view), vars(ps).copy()) == pickle.loads(pickle.dumps(view)) == view


def test_the_slowdown_among_exponential_sizes():
    S = ps.Queue(ps.Exponential(3), load=0.5).slowdown()
    # Nobody comes or goes while it shares with k - 1 others.
    k = np.arange(1, 4)
    places, masses = S.atoms(3.5)
    assert (places.tolist(), masses) == ([1, 2, 3], approx(0.5**k / (1.5 * k), rel=1e-10))
    assert S.sf(k - 1e-13) - S.sf(k) == approx(masses, rel=1e-9)
    assert S.cdf([-1, 0.99, 1, 1e300]) == approx([0, 0, 1 / 3, 1], rel=1e-10)
    assert S.ppf([0, 0.3, 1]).tolist() == [1, 1, math.inf]
    assert S.isf(S.sf([2.5, 65.5])) == approx([2.5, 65.5], rel=1e-9)
    assert S.isf(S.sf(2) + masses[1] / 2) == 2
    assert S.pdf(2.5) == approx((S.sf(2.499) - S.sf(2.501)) / 0.002, rel=1e-5)
    assert S.logsf(65.5) == approx(math.log(5.927086101612044e-21), rel=1e-10)
    # The variance given the size is 2 load (exp(-z) - 1 + z)/(z slack)^2, at z = slack size.
    variance = 4 * (3 * math.log(1.5) - 1) * 2
    assert (S.mean(), S.var(), S.moment(2)) == approx((2, variance, variance + 4), rel=1e-10)
    with pytest.warns(ps.UnderflowWarning):
        assert not S.sf([1500, 1e300]).any()


def test_the_slowdown_of_a_known_size_is_its_stay_rescaled():
    queue = ps.Queue(ps.Deterministic(0.1), load=[0, 0.5])
    S, V = queue.slowdown(), queue.sojourn()
    assert S.sf([[1], [3]]) == approx(V.sf([[0.1], [0.3]]), rel=1e-12)
    assert S.pdf(2.5) == approx(V.pdf(0.25) / 10, rel=1e-12)
    assert (S.ppf(0.1).tolist(), S.mean().tolist()) == ([1, 1], [1, 2])
    places, masses = ps.Queue(M, load=0.5).slowdown([0.1, 0.7]).atoms(2)
    assert (places[:, :2].tolist(), masses[:, 2:].any()) == ([[1, 2]] * 2, False)
    assert ps.Queue(M, load=0).slowdown().sf([0.5, 1]).tolist() == [1, 0]
    pooled = ps.Queue(TRACE, load=3, servers=4)
    assert pooled.slowdown().mean() == approx(pooled.sojourn(1).mean(), rel=1e-12)
    with pytest.raises(ps.NotSupportedError, match="simulated"):
        pooled.slowdown().sf(2)


@pytest.mark.parametrize(
    ("law", "job_class"),
    [(FEW, None), (ps.Mixture([TRACE, scipy.stats.lomax(2.5)], [0.5, 0.5]), 1)],
    ids=["atoms", "class"],
)
def test_the_slowdown_against_a_path(law, job_class):
    queue, y = ps.Queue(law, load=0.6), [1, 1.5, 6.5]
    found = queue.simulate(500_000, rng=1).slowdown(job_class=job_class).sf(y)
    assert (abs(found.value - queue.slowdown(job_class=job_class).sf(y)) < 4 * found.stderr).all()


def test_the_slowdown_of_a_trace_is_the_mean_over_its_sizes():
    sizes = np.ceil(4 * np.random.default_rng(2).lognormal(0, 0.8, 300))
    queue = ps.Queue(ps.Empirical(sizes), load=0.6)
    assert queue.slowdown().sf(1.5) == approx(queue.slowdown(sizes).sf(1.5).mean(), rel=2e-4)


@pytest.mark.parametrize(
    ("law", "job_class", "load", "y", "sizes", "rtol"),
    [
        (BESIDE_AN_ATOM, 1, 0.4, 1.41, [2, 1 / 0.41, 3], 1e-4),
        (BESIDE_AN_ATOM, 1, 0.4, 1.7, [2, 2 / 0.7, 3], 1e-4),
        (scipy.stats.uniform(1, 3), None, 0.5, 1.7, [1, 1 / 0.7, 2 / 0.7, 4], 1e-6),
        (scipy.stats.uniform(1, 3), None, 0.3, 1.4386, [1, 1 / 0.4386, 3, 4], 1e-6),
    ],
    ids=["one job", "two jobs", "kinks", "one kink"],
)
def test_the_slowdown_where_a_ray_crosses_jumps_or_kinks(law, job_class, load, y, sizes, rtol):
    """The sizes are cut where (y - 1) u is the work of whole jobs of size 1."""
    queue, (nodes, weights) = ps.Queue(law, load=load), np.polynomial.legendre.leggauss(5)
    halves = np.diff(sizes)[:, None] / 2
    u = np.array(sizes[:-1])[:, None] + halves * (1 + nodes)
    expected = (halves * weights * queue.sojourn(u).sf(y * u)).sum() / np.ptp(sizes)
    assert queue.slowdown(job_class=job_class).sf(y) == approx(expected, rel=rtol)


def test_the_slowdown_of_a_table_by_projections_is_that_by_inversion(monkeypatch):
    law = ps.Piecewise([0, 5, 10, 25, 50, 250], [0.1, 0.2, 0.35, 0.6, 0.9, 1])
    queue, y = ps.Queue(law, load=0.8), [1, 7.4, 10, 60.5]
    with monkeypatch.context() as patch:
        patch.setattr(Projection, "covers", lambda _, ratios: np.zeros(len(ratios), bool))
        expected = queue.slowdown().sf(y, rtol=1e-6)
    S = queue.slowdown()
    assert S.sf(y, rtol=1e-6) == approx(expected, rel=2e-6)
    assert S.cdf(y, rtol=1e-6) == approx(1 - expected, rel=2e-6)
    assert S._solved._driver.store._plans[0]._projection.nbytes


def test_the_slowdown_of_a_trace_needs_few_of_its_sizes(monkeypatch):
    sizes, solve = set(), GeneralPlan.logs
    monkeypatch.setattr(
        GeneralPlan, "logs", lambda plan, *asked: (sizes.add(plan), solve(plan, *asked))[1]
    )
    S = ps.Queue(TRACE, load=0.7).slowdown()
    assert S.sf(S.isf(0.1)) == approx(0.1, rel=3e-4)
    assert len(sizes) < 30


def test_the_slowdown_at_more_points_than_are_fitted_at_once():
    S, y = ps.Queue(M, load=0.5).slowdown(), np.linspace(1, 30, 520)
    assert S.sf(y)[[3, 499, 500, 519]] == approx(S.sf(y[[3, 499, 500, 519]]), rel=2e-10)


def test_the_density_of_the_slowdown_beside_atoms():
    queue = ps.Queue(BESIDE_AN_ATOM, load=0.4)
    listed = queue.slowdown(job_class=0)
    assert listed.pdf(1.41) == approx((listed.sf(1.4) - listed.sf(1.42)) / 0.02, rel=1e-3)
    with pytest.raises(ps.NotSupportedError, match="pdf"):
        queue.slowdown(job_class=1).pdf(1.41)


@pytest.mark.parametrize("method", ["certified", "asymptotic", "decay_rate"])
def test_what_the_slowdown_lacks_is_refused(method):
    with pytest.raises(ps.NotSupportedError, match=rf"sojourn\(size=u\)\.{method}"):
        getattr(ps.Queue(ps.Exponential(1), load=0.5).slowdown(), method)()


def test_any_job_meets_its_tolerance_at_the_size_of_a_constant_class():
    """Tiny jobs of the other class leave a kink there."""
    queue = ps.Queue(ps.Mixture([ps.Deterministic(5), ps.Exponential(1)], [0.2, 0.8]), load=0.3)
    alone = 0.7 * np.exp(-0.3 / 1.8 * 5)
    others = queue.sojourn(job_class=1).sf(5, rtol=1e-6)
    assert queue.sojourn().sf(5) == approx(0.2 * (1 - alone) + 0.8 * others, rel=1e-4)
