"""A Series or a DataArray broadcasts by name, and gives what plain arrays do, with labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import approx, mm1

import psfast as ps

LAW = ps.Exponential(1)


def named(name, values):
    return xr.DataArray(values, {name: values}, name)


LOAD, SIZE, X = named("load", [0.3, 0.6]), named("size", [1.0, 2.0]), named("x", [5.0, 9.0])


@pytest.mark.parametrize("method", ["sojourn", "slowdown"])
def test_equal_lengths_are_not_paired(method):
    law = getattr(ps.Queue(LAW, load=LOAD), method)(SIZE)
    for each in (law, pickle.loads(pickle.dumps(law))):
        values, errors = each.sf(X, return_error=True)
        assert values.dims == errors.dims == ("load", "size", "x")
        for point in values.stack(all=values.dims):
            load, size, x = (float(point[name]) for name in values.dims)
            plain = getattr(ps.Queue(LAW, load=load), method)(size)
            assert float(point) == approx(plain.sf(x), rel=1e-11)
    assert law.mean().dims == law.ppf(q=0.5).dims == law.stats()[1].dims == ("load", "size")
    assert law.plot_quantiles(ax=Figure().subplots()).lines


def test_a_shared_name_pairs_in_any_order():
    x = xr.DataArray([[1.0, 2, 3], [4, 5, 6]], {"load": LOAD}, ("load", "step"))
    V = mm1(LOAD)
    expected = mm1([[0.3], [0.6]]).sf(x.values)
    assert V.sf(x).values == approx(expected, rel=1e-11)
    assert V.sf(x.T).values == approx(expected, rel=1e-11)
    with pytest.warns(UserWarning, match="same labels along 'load'"):
        V.sf(named("load", [0.6, 0.3]))


def test_series():
    frame = pd.DataFrame({"load": [0.3, 0.6], "x": [5, 9]}, index=["a", "b"])
    paired = mm1(frame["load"]).sf(frame["x"])
    assert paired["b"] == approx(mm1(0.6).sf(9), rel=1e-11)
    crossed = mm1(frame["load"]).sf(frame["x"].rename_axis("deadline"))
    assert crossed["b", "a"] == approx(mm1(0.6).sf(5), rel=1e-11)
    assert mm1(0.5).logcdf(frame["x"]).index.equals(frame.index)
    assert mm1(frame["load"]).sf(X).dims == ("index", "x")
    with pytest.warns(UserWarning, match="same labels"):
        by_position = mm1(frame["load"]).sf(frame["x"][::-1])
    assert by_position["a"] == approx(mm1(0.3).sf(9), rel=1e-11)


def test_plain_arrays_go_by_position():
    assert mm1(LOAD).sf([5, 9]).dims == ("load",)
    assert type(mm1(LOAD).sf([[5], [9], [11]])) is np.ndarray
    assert type(mm1(LOAD, [[1], [2], [3]]).mean()) is np.ndarray


def test_the_other_views_and_the_searches():
    queue = ps.Queue(LAW, load=LOAD)
    V, at = queue.sojourn(), {"load": 0.6, "x": 5}
    truth = mm1(0.6).sf(5)
    assert float(V.certified(10).sf(X).sel(at).item()) == approx(truth, rel=1e-9)
    assert V.simulated(0.1, rng=0).sf(X).value.sel(at).item() == approx(truth, rel=0.4)
    assert V.asymptotic().sf(X).sel(at).item() == approx(mm1(0.6).asymptotic().sf(5), rel=1e-12)
    assert queue.occupancy().sf(X).sel(at).item() == approx(0.6**6, rel=1e-9)
    assert queue.decay_rate().dims == ("load",)
    loads = ps.max_load(LAW, X, named("p", [0.9, 0.95]))
    assert loads.sel(x=9, p=0.9).item() == ps.max_load(LAW, 9, 0.9)


def test_an_inverse_transform():
    values, errors = ps.invert(lambda s: 1 / (s + 1), X, return_error=True)
    assert values.sel(x=5).item() == approx(np.exp(-5), rel=1e-8)
    assert errors.dims == ("x",)
    assert ps.invert(lambda s: 1 / s**2, x=pd.Series({"late": 3.0}))["late"] == approx(3, rel=1e-8)


def test_a_certified_quantile_takes_q():
    proven = mm1(0).certified(10)
    assert float(proven.isf(q=pd.Series({"p99": 0.01}))["p99"]) == approx(np.log(100), rel=1e-9)
    with pytest.raises(TypeError, match="exactly one of p and q"):
        proven.isf(0.1, q=0.1)


def test_a_path_labels_its_estimates_and_takes_q():
    path, levels = ps.Queue(LAW, load=0.5).simulate(50_000, rng=0), named("p", [0.2, 0.5])
    assert path.sf(X).high.sel(x=5).item() == path.sf(5).high
    assert path.slowdown().sf(pd.Series({"slow": 3})).value["slow"] == path.slowdown().sf(3).value
    for view in (path, path.slowdown(), mm1(0.5).simulated(0.1, rng=0)):
        assert view.isf(q=levels).value.sel(p=0.2).item() == view.isf([0.2, 0.5]).value[0]
        assert view.ppf(q=levels).low.sel(p=0.5).item() == view.ppf([0.2, 0.5]).low[1]
