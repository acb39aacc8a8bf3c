"""Markov chains and the slowdown, beside SciPy's matrix exponential, the yardstick and LINE."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from scipy.sparse.linalg import expm_multiply
from yardsticks import best_time, numpy_talbot

import psfast as ps


def by_scipy(load, servers, states):
    """The chain of the other jobs present, which the tagged job leaves."""
    n = np.arange(states)
    each = np.minimum(1, servers / (n + 1))
    up = np.append(np.full(states - 1, float(load)), 0)
    generator = scipy.sparse.diags([(n * each)[1:], -up - (n + 1) * each, up[:-1]], [-1, 0, 1])
    logs = np.append(0, np.log(load / np.minimum(n[1:], servers)).cumsum())
    weights = np.exp(logs - logs.max())
    return expm_multiply(generator.tocsr(), np.ones(states), 0, 20, 100) @ weights / weights.sum()


@pytest.mark.parametrize(("load", "servers", "states"), [(3, 4, 200), (99, 100, 4000)])
def test_against_scipy(load, servers, states, speedup, report):
    def tails():
        queue = ps.Queue(ps.Exponential(1), load=load, servers=servers)
        return queue.sojourn().sf(np.linspace(0, 20, 100))

    ratio, values = speedup(tails, lambda: by_scipy(load, servers, states))
    report(f"{servers} servers at load {load}, 100 x: speed over expm_multiply", ratio, "")
    np.testing.assert_allclose(values, by_scipy(load, servers, states), rtol=1e-9)


BURSTS = ps.MMPP([1.4, 0.2], [[-0.2, 0.2], [0.1, -0.1]])
X = np.linspace(0.8, 80, 100)


def bursty_tails(x=X):
    return ps.Queue(ps.Exponential(1), arrivals=BURSTS).sojourn().sf(x)


def test_bursts_against_the_yardstick(speedup, report):
    ratio, values = speedup(bursty_tails, numpy_talbot)
    report("two-phase MMPP, 100 x: speed over NumPy's Talbot on 1e5 x", ratio, "at least 40")
    np.testing.assert_allclose(values[-1], 7.049101398971243e-04, rtol=1e-10)


def test_bursts_against_line(benchmark, report):
    mam, found = pytest.importorskip("line_solver.api.mam.mapm1ps"), []
    x = X[[0, 24, 49]]
    seconds = best_time(lambda: found.append(mam.map_m1ps_sojourn(BURSTS.D0, BURSTS.D1, 1, x)), 1)
    values = benchmark.pedantic(bursty_tails, (x,), rounds=10, warmup_rounds=1)
    report("two-phase MMPP, 3 x: speed over LINE", seconds / benchmark.stats.stats.min, "")
    np.testing.assert_allclose(values, found[0], rtol=1e-3)


def test_users_against_line(benchmark, report):
    line, found = pytest.importorskip("line_solver"), []

    def by_line():
        model = line.Network("users")
        think, server = line.Delay(model, "think"), line.Queue(model, "ps", line.SchedStrategy.PS)
        users = line.ClosedClass(model, "users", 20, think)
        think.setService(users, line.Exp(1 / 15))
        server.setService(users, line.Exp(1))
        model.link(line.Network.serialRouting(think, server))
        found.append(line.SolverCTMC(model).getCdfRespT()[-1])

    def tails():
        return ps.Queue(ps.Exponential(1), arrivals=ps.Users(20, 15)).sojourn().sf(found[0]["t"])

    seconds = best_time(by_line, 2)
    values = benchmark.pedantic(tails, rounds=10, warmup_rounds=1)
    report("20 users, at LINE's own x: speed over LINE", seconds / benchmark.stats.stats.min, "")
    np.testing.assert_allclose(values, 1 - np.asarray(found[0]["p"]), rtol=1e-8)


SIZES = np.random.default_rng(1).lognormal(0, 1, 5000)
LAWS = {
    "lognormal sizes": lambda: scipy.stats.lognorm(1.0),
    "a trace": lambda: ps.Empirical(SIZES),
    "a histogram": lambda: ps.Piecewise([0, 5, 10, 25, 50, 250], [0, 0.1, 0.35, 0.6, 0.9, 1]),
}


@pytest.mark.parametrize("name", LAWS)
def test_slowdown_against_the_yardstick(name, speedup, report):
    def slowdown():
        return ps.Queue(LAWS[name](), load=0.7).slowdown()

    ratio, value = speedup(lambda: slowdown().isf(0.1), numpy_talbot, rounds=3)
    report(f"the slowdown's p90 for {name}: time over the yardstick's", 1 / ratio, "")
    assert slowdown().sf(value * 1.001) < 0.1 < slowdown().sf(value * 0.999)
