"""A large grid takes the table or the vector path; a few points do not."""

import numpy as np
import pytest
from support import md1, mm1

CASES = {
    "md1": (md1(0.4), 1, 40),
    "md1-low-load": (md1(1e-6, 0.1), 0.1, 4),
    "md1-heavy": (md1(0.999, 3), 3, 9000),
    "mm1": (mm1(0.8), 1, 40),
    "mm1-far": (mm1(0.3), 1, 2900),
    "size": (mm1(0.8, 1), 1, 40),
    "small-job": (mm1(0.01, 0.1), 0.1, 3),
    "large-job": (mm1(0.5, 50), 50, 3000),
}


@pytest.mark.usefixtures("variant", "doubles_only")
@pytest.mark.parametrize("measure", ["sf", "logsf", "cdf", "pdf"])
@pytest.mark.parametrize(("V", "size", "end"), CASES.values(), ids=CASES)
def test_a_value_does_not_depend_on_the_rest_of_the_array(V, size, end, measure):
    rng, evaluate = np.random.default_rng(3), getattr(V, measure)
    jumps = size * np.arange(1, 9)[:, None] * (1 + 2.0**-52 * np.array([-30, -4, -1, 0, 1, 4, 30]))
    probes = np.r_[rng.uniform(0, end, 150), jumps.ravel(), -1, 0, np.inf, -np.inf, np.nan]
    alone = np.array([evaluate(x) for x in probes])
    grid = np.r_[probes, np.linspace(0, end, 20_000)]
    slack = 2e-12 if measure == "logsf" else 0
    for order in (np.argsort(grid), rng.permutation(len(grid))):
        together = evaluate(grid[order])[np.argsort(order)]
        np.testing.assert_allclose(together[: len(probes)], alone, rtol=1e-12, atol=slack)


@pytest.mark.parametrize("rtol", [None, 1e-3])
@pytest.mark.parametrize("points", [900, 100_001])
@pytest.mark.parametrize("load", [0.5, 0.9, 0.99])
def test_a_tail_near_one_does_not_wobble(load, points, rtol):
    assert (np.diff(mm1(load, 100).sf(np.linspace(0, 2000, points), rtol=rtol)) <= 0).all()


@pytest.mark.usefixtures("variant", "doubles_only")
@pytest.mark.parametrize("measure", ["sf", "logsf", "cdf", "pdf"])
@pytest.mark.parametrize("size", [1, "0.1"])
def test_a_block_within_one_row_equals_its_points_among_others(size, measure):
    evaluate = getattr(md1(0.4, size), measure)
    x = float(size) * np.linspace(0, 6, 6001)
    order = np.random.default_rng(4).permutation(len(x))
    np.testing.assert_array_equal(evaluate(x)[order], evaluate(x[order]))
