"""Several servers, beside SciPy's action of a matrix exponential on the same chain."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import expm_multiply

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
