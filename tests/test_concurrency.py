"""One object from many threads, and from a forked child."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats
from support import md1, mm1, sojourn

import psfast as ps

X = np.linspace(0, 40, 2000)


def calls():
    """New objects, so that the threads also race to fill their caches."""
    small, constant = mm1(0.6, 1), md1(0.4)
    general = sojourn(scipy.stats.gamma(1.7), 0.5)
    shared = ps.Queue(ps.Exponential(1), load=3, servers=4)
    return [
        lambda: [V.sf(x) for x in X[::20].tolist() for V in (small, constant)],
        lambda: small.sf(X, workers=2),
        lambda: constant.sf(X, method="talbot"),
        lambda: constant.sf(X, method="iseger"),
        lambda: [constant.certified(n).sf(40).str(n, radius=False) for n in (10, 200)],
        lambda: general.sf([1, 10]),
        lambda: shared.sojourn().isf(0.01),
        lambda: shared.simulate(1000, rng=1).sojourn,
        lambda: small.simulated(0.2, rng=1).sf(20),
        lambda: ps.invert(lambda s: 1 / (s + 1), [1, 2]),
    ]


def test_eight_threads_at_once():
    expected, work, gate = [call() for call in calls()], calls(), threading.Barrier(8)

    def run(first):
        gate.wait()
        order = np.roll(np.arange(len(work)), first // 2)
        return {k: work[k]() for k in order}

    with ThreadPoolExecutor(8) as pool:
        for found in pool.map(run, range(8)):
            for k, value in found.items():
                np.testing.assert_array_equal(value, expected[k])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_after_a_fork():
    work = calls()
    expected = [call() for call in work]

    def child():
        for call, value in zip(work, expected, strict=True):
            np.testing.assert_array_equal(call(), value)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(120)
    process.kill()
    assert process.exitcode == 0
