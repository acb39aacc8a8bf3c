"""Local polynomials, against functions that are known between the nodes."""

import numpy as np
import pytest

from psfast.numerics.local_fit import fit_locally

SHARES = np.linspace(0.01, 0.99, 50)


def mean_errors(nodes, function):
    """For each cell and function, with the misfits."""
    with np.errstate(all="ignore"):
        fit = fit_locally(nodes, function(nodes[:, None]), 12)
    points = nodes[:-1] + np.outer(SHARES, np.diff(nodes))
    return np.abs((fit.values(points) - function(points[..., None])).mean(axis=0)), fit.misfit


@pytest.mark.parametrize("shape", [lambda x: np.maximum(x, 0), np.sign], ids=["kink", "jump"])
@pytest.mark.parametrize("seed", range(8))
def test_the_misfits_cover_a_corner_anywhere_in_a_cell(shape, seed):
    widths = 2.0 ** np.round(np.random.default_rng(seed).normal(0, 0.45, 20).cumsum())
    nodes = np.append(0, widths.cumsum())
    places = nodes[10] + SHARES * widths[10]
    errors, misfits = mean_errors(nodes, lambda x: shape(x - places))
    assert (widths @ errors <= widths @ misfits).all()


def test_smooth_data_are_fitted_to_a_high_order_up_to_a_jump():
    errors, misfits = mean_errors(np.linspace(0, 4, 41), lambda x: np.sin(x) + (x > 2.05))
    others = np.arange(40) != 20
    assert errors[others].max() < 1e-12
    assert misfits[others].max() < 1e-8


def test_a_value_that_is_not_finite_spoils_only_its_own_cells():
    nodes = np.arange(12.0)
    with np.errstate(all="ignore"):
        fit = fit_locally(nodes, np.where(nodes == 5, -np.inf, nodes**2)[:, None], 12)
    others = ~np.isin(np.arange(11), [4, 5])
    assert (fit.misfit[~others] == np.inf).all()
    assert (fit.values(nodes[:-1] + 0.5)[others, 0] == (nodes[:-1][others] + 0.5) ** 2).all()
