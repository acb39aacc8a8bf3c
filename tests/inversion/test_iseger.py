import numpy as np
import pytest
import scipy.stats
from support import ROWS, approx, md1, row_error, sojourn

import psfast as ps
from psfast.inversion.iseger import Grid, expand_on_steps, frequency_rule


def test_the_nodes_are_those_of_the_diagonal_pade_approximant():
    """Its value at i f is -1, where the even part of its numerator vanishes."""
    order, frequencies = 8, frequency_rule(8).frequencies
    comb = scipy.special.comb
    even = [comb(order, k) / scipy.special.perm(2 * order, k) for k in range(0, order + 1, 2)]
    roots = np.sqrt(-np.polynomial.Polynomial(even).roots())
    np.testing.assert_allclose(np.sort(frequencies)[4:], np.sort(roots), rtol=1e-11)


def test_jumps_on_the_grid_cost_no_accuracy():
    """The staircase floor(t) has the transform z / (s (1 - z))."""
    grid = Grid(1.0, 16, 128, 36 / 128, 16)
    expansion = expand_on_steps(lambda s, log_z: (1 / (s * np.expm1(-log_z)), 0.0), grid)
    t = np.array([0, 0.5, 1 - 1e-12, 1, 7, 15.9])
    values, log_scales = expansion.at(t)
    np.testing.assert_allclose(values * np.exp(log_scales), np.floor(t), atol=1e-10)


def test_the_window_keeps_a_jump_local():
    t, plain = np.arange(15.5, 32), Grid(1.0, 32, 256, 36 / 256, 24)
    misses = []
    for grid in (plain, plain._replace(window_nats=36)):
        values, log_scales = expand_on_steps(lambda s, _: (np.exp(-2.3 * s) / s, 0.0), grid).at(t)
        misses.append(np.abs(values * np.exp(log_scales) - 1).max())
    assert misses[1] < 1e-12 < 1e-5 < misses[0]


def test_the_reference_rows():
    for row in ROWS:
        error, warned = row_error(row, "iseger")
        assert error <= 1e-8 or warned, row
        assert not warned or (row.family == "mm1" and row.x >= 1000), row


def test_round_points_of_a_scaled_model():
    V, x = md1([[0.3], [2 - 2**0.5]], 0.1), np.arange(40) / 10
    np.testing.assert_allclose(V.sf(x, method="iseger"), V.sf(x), rtol=1e-9)
    assert V.ppf(0.1, method="iseger").tolist() == [[0.1], [0.1]]
    assert md1(0).sf([0.5, 1], method="iseger").tolist() == [1, 0]


@pytest.mark.parametrize(
    ("V", "x"),
    [
        (ps.Queue(ps.Exponential(1), load=3, servers=4).sojourn(), [1, 20]),
        (sojourn(scipy.stats.lognorm(1), 0.5), 20),
        (sojourn(ps.Erlang(2, 1), 0.5, 1), [1.5, 20.5]),
    ],
)
def test_other_models(V, x):
    np.testing.assert_allclose(V.sf(x, method="iseger"), V.sf(x), rtol=V._tolerance("iseger", None))


def test_subnormals_and_quantiles_on_a_jump_are_the_default_values():
    V = md1(0.4)
    with pytest.warns(ps.UnderflowWarning):
        named, default = V.sf(685, method="iseger"), V.sf(685, rtol=1e-8)
    assert 0 < named == approx(default, rel=1e-10)
    assert named < 2.0**-1022
    assert V.ppf(0.2, method="iseger") == 1
