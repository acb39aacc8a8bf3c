"""What the driver promises to a plan, and how plans are kept. Work is counted, not timed."""

import copy
import math
import multiprocessing
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats
from support import approx

import psfast as ps
from psfast.evaluate import store
from psfast.numerics.logs import Logs
from psfast.solvers import table
from psfast.solvers.base import Solver
from psfast.solvers.chains import fit
from psfast.solvers.plan import Plan, Quantiles

LAW = ps.Erlang(2, 4)


class ExponentialPlan(Plan):
    """V is the tagged size, if any, plus an exponential time of rate `slack`."""

    nbytes = 1000

    def __init__(self, load, slack, size):
        self.load, self.rate, self.start = load, slack, size or 0.0
        self.asked, self.threads, self.renewals = [], set(), 0
        self.error, self.during, self.in_use = 1e-15, lambda: None, threading.Lock()

    def renew(self):
        self.renewals += 1

    def logs(self, curve, times, accuracy):
        assert self.in_use.acquire(blocking=False)
        assert (np.diff(times) > 0).all()
        assert self.start <= times[0] <= times[-1] < math.inf
        self.asked.append(times.tolist())
        self.threads.add(threading.get_ident())
        self.during()
        tails = -self.rate * (times - self.start)
        logs = {"sf": tails, "cdf": np.log(-np.expm1(tails)), "pdf": tails + math.log(self.rate)}
        self.in_use.release()
        return Logs(logs[curve], np.where(np.isinf(logs[curve]), 0, self.error))

    def quantiles(self, upper, p, tolerance):
        assert (np.diff(p) > 0).all()
        assert 0 < p[0] <= p[-1] <= 0.5
        times = self.start - (np.log(p) if upper else np.log1p(-p)) / self.rate
        return Quantiles(times, np.full(len(p), 1e-15), np.zeros(len(p), bool))


@pytest.fixture
def plans(monkeypatch):
    """Puts a solver of such plans first in the table, and lists the plans that it makes."""
    made = []

    class ExponentialSolver(Solver):
        @classmethod
        def covers(cls, family):
            return True

        def plan(self, load, slack, size):
            made.append(plan := ExponentialPlan(load, slack, size))
            return plan

    monkeypatch.setattr(table, "SOLVERS", [ExponentialSolver])
    return made


def sojourn(load=0.5, size=None):
    return ps.Queue(LAW, load=load).sojourn(size)


@pytest.mark.usefixtures("plans")
@pytest.mark.parametrize("size", [None, 3, [[[3]], [[0.5]]]])
@pytest.mark.parametrize("load", [0.5, [[0.7], [0.2], [0.7]]])
@pytest.mark.parametrize("measure", ["sf", "logsf", "cdf", "pdf", "isf", "ppf"])
def test_units_ends_and_broadcasting_are_the_driver_s(measure, load, size):
    V = sojourn(load, size)
    truth = scipy.stats.expon(np.array(size or 0), LAW.mean / (1 - np.array(load)))
    points = [40, np.nan, -np.inf, -1, 0, 2, 3, 7, 40, 6, np.inf]
    if measure in ("isf", "ppf"):
        points = [0.9, 0, 1, np.nan, 0.5, 1e-30, 0.2, 0.9]
    expected = getattr(truth, measure)(points)
    np.testing.assert_allclose(getattr(V, measure)(points), expected, rtol=1e-13)
    for k, point in enumerate(points):
        found = getattr(V, measure)(point)
        np.testing.assert_allclose(np.ravel(found), expected[..., k].ravel(), rtol=1e-13)


def test_a_plan_is_kept_and_its_budget_renewed_for_each_call(plans):
    V = sojourn()
    V.sf(8.0), V.cdf([4, 2, 4]), V.isf(0.1)
    assert [(plan.asked, plan.renewals) for plan in plans] == [([[2], [0.5, 1]], 2)]


def test_one_call_of_many_chunks_has_one_budget(plans):
    sojourn().sf(np.linspace(1, 2, 100_000))
    assert len(plans[0].asked) > 1
    assert [plan.renewals for plan in plans] == [0]


def test_equal_models_share_a_plan(plans):
    V = sojourn(np.tile([0.3, 0.6], 50))
    V.sf(np.arange(1, 101)), V.sf(1)
    assert [plan.load for plan in plans] == [0.3, 0.6]


@pytest.mark.parametrize(
    ("limit", "value", "kept"),
    [("MOST_PLANS", 4, 4), ("MOST_BYTES", 9999, 0), ("MOST_BYTES", 10**4, 10)],
)
def test_a_family_keeps_a_bounded_number_of_plans_and_bytes(plans, monkeypatch, limit, value, kept):
    monkeypatch.setattr(store, limit, value)
    V = sojourn(np.linspace(0.1, 0.9, 10))
    np.testing.assert_array_equal(V.sf(5), V.sf(5))
    assert (len(V._driver.store), len(plans)) == (kept, 20 - kept)


@pytest.mark.parametrize("x", [8.0, [8.0]])
def test_a_miss_of_a_kept_plan_is_given_to_a_new_one(plans, x):
    V = sojourn()
    V.sf(x)
    plans[0].error = 0.1
    assert V.sf(x, return_error=True)[1] < 1e-14
    V.sf(x)
    assert len(plans) == 2


def test_a_plan_that_was_interrupted_is_dropped(plans):
    def interrupt():
        raise KeyboardInterrupt

    V = sojourn()
    V.sf(8.0)
    plans[0].during = interrupt
    with pytest.raises(KeyboardInterrupt):
        V.sf(8.0)
    assert V.sf(8.0) == approx(math.exp(-1), rel=1e-15)


def test_no_plan_is_used_by_two_threads_at_once(plans):
    V, inside, done = sojourn(), threading.Event(), threading.Event()
    V.sf(8.0)
    plans[0].during = lambda: (inside.set(), done.wait(60))
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(V.sf, 8.0)
        inside.wait(60)
        try:
            second = V.sf(8.0)
        finally:
            done.set()
    assert (first.result(), len(plans)) == (second, 2)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_while_another_thread_holds_the_plan(plans):
    V, inside, done = sojourn(), threading.Event(), threading.Event()
    expected = V.sf(8.0)
    plans[0].during = lambda: (inside.set(), done.wait(60))
    child = multiprocessing.get_context("fork").Process(
        target=lambda: np.testing.assert_equal(V.sf(8.0), expected)
    )
    with ThreadPoolExecutor(1) as pool:
        pool.submit(V.sf, 8.0)
        inside.wait(60)
        child.start()
        child.join(30)
        done.set()
    child.kill()
    assert child.exitcode == 0


def test_a_copy_or_a_pickle_holds_no_plan(plans):
    V = sojourn()
    V.sf(8.0)
    for twin in (pickle.loads(pickle.dumps(V)), copy.copy(V), copy.deepcopy(V)):
        assert (twin, len(twin._driver.store)) == (V, 0)


@pytest.mark.parametrize("load_axis", [0, 1, 2])
def test_the_models_of_one_load_run_in_a_row_on_one_thread(plans, monkeypatch, load_axis):
    both, logs = threading.Barrier(2), ExponentialPlan.logs

    def in_step(self, *arguments):
        both.wait(60)
        return logs(self, *arguments)

    monkeypatch.setattr(ExponentialPlan, "logs", in_step)
    columns = np.ix_(np.linspace(0.1, 0.8, 8), [1, 2, 3], [5, 9])
    load, size, x = (np.moveaxis(column, 0, load_axis) for column in columns)
    sojourn(load, size).sf(x, workers=2)
    assert [len(plan.asked) for plan in plans] == [1] * 24
    for thread in set().union(*(plan.threads for plan in plans)):
        loads = np.reshape([plan.load for plan in plans if plan.threads == {thread}], (4, 3))
        assert (loads == loads[:, :1]).all()


def test_a_failure_in_one_thread_stops_the_other(plans, monkeypatch):
    logs = ExponentialPlan.logs

    def fail_at_the_first_load(self, *arguments):
        if self.load == 0.1:
            raise ZeroDivisionError
        time.sleep(0.01)
        return logs(self, *arguments)

    monkeypatch.setattr(ExponentialPlan, "logs", fail_at_the_first_load)
    with pytest.raises(ZeroDivisionError):
        sojourn(np.linspace(0.1, 0.9, 16_000)).sf(np.linspace(1, 2, 16_000), workers=2)
    assert len(plans) < 1000


@pytest.mark.parametrize(
    ("queue", "method"),
    [
        (ps.Queue(ps.Exponential(1e10), load=0.5), "iseger"),
        (ps.Queue(ps.Exponential(1e10), load=0.5, servers=2), "auto"),
        (ps.Queue(ps.Hyperexponential([0.5, 0.5], [1e10, 2e10]), load=0.5), "auto"),
    ],
)
def test_a_time_that_underflows_in_mean_sizes_is_not_taken_for_0(queue, method):
    with pytest.warns(ps.AccuracyWarning):
        assert not queue.sojourn().cdf(1e-320, method=method) > 1e-320


def test_a_named_method_at_the_start_of_the_support():
    assert sojourn().sf(0, method="euler") == 1


def test_a_chain_is_fitted_once_for_nearby_times(monkeypatch):
    fits, build = [], fit.CurveFit.__init__
    monkeypatch.setattr(fit.CurveFit, "__init__", lambda *given: fits.append(build(*given)))
    V = ps.Queue(ps.Exponential(1), load=3, servers=4).sojourn()
    V.sf(20.0), V.isf(0.01)
    first = len(fits)
    V.sf(20.0), V.sf([19, 21]), V.isf(0.011)
    assert len(fits) == first > 0


def test_the_work_of_earlier_calls_does_not_count_against_a_chain(monkeypatch):
    V = ps.Queue(ps.Exponential(1), load=3, servers=4).sojourn()
    V.sf(1.0)
    plan = V._driver.store._plans[0]
    plan._process.work = 2 * plan._process.most_work
    assert V.sf(50.0) == V._queue.sojourn().sf(50.0)
    assert V._driver.store._plans[0] is plan


@pytest.mark.parametrize(
    ("queue", "size", "rtol"),
    [
        (ps.Queue(ps.Exponential(2), load=3, servers=4), None, 1e-10),
        (ps.Queue(ps.Hyperexponential([0.8, 0.2], [0.25, 4]), load=0.6), 2, 1e-10),
        (ps.Queue(scipy.stats.uniform(1, 2), load=0.6), None, 1e-6),
        (ps.Queue(ps.Empirical([1, 2, 5]), load=0.6), None, 1e-4),
    ],
    ids=["chain", "phase", "uniform", "empirical"],
)
def test_earlier_calls_move_no_value_beyond_its_tolerance(queue, size, rtol):
    V, x = queue.sojourn(size), [7.5, 60, 400]
    V.sf(x, rtol=1e-2), V.logsf(1e4), V.isf(1e-3), V.pdf(30.5), V.sf(58.0)
    for measure in ("sf", "cdf"):
        fresh = getattr(queue.sojourn(size), measure)(x)
        np.testing.assert_allclose(getattr(V, measure)(x), fresh, rtol=rtol, atol=0)
