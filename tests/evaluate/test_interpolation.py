"""Many loads are interpolated. Values are checked against direct ones, and work is counted."""

import math
import warnings

import numpy as np
import pytest
import scipy.stats
from support import md1, mm1, relative_error

import psfast as ps
from psfast.evaluate import driver, load_grid
from psfast.evaluate.interpolation import Interpolation, LoadAxis, LoadTable, Rules

pytestmark = pytest.mark.filterwarnings("ignore::psfast.UnderflowWarning")

RANDOM = np.random.default_rng(14)
LOADS = {
    "middling": RANDOM.uniform(0.01, 0.99, 600),
    "near 0": 10 ** RANDOM.uniform(-12, -1, 600),
    "near 1": 1 - 10 ** RANDOM.uniform(-11, -1, 600),
    "narrow": 0.7 + 1e-9 * RANDOM.normal(size=600),
    "idle and repeated": np.r_[0, 0, np.repeat(RANDOM.uniform(0.2, 0.9, 300), 2)],
}
MODELS = {"md1": lambda load: md1(load, 0.1), "mm1": mm1, "size": lambda load: mm1(load, 0.1)}
TIMES = 0.1 * np.array([-1, 0, 1, 1 + 1e-9, 2 - 1e-9, 2, 3, 7.7, 60, 900, np.inf, np.nan])
PROBABILITIES = np.array([0, 1e-30, 1e-3, 0.3, 0.9, 1, np.nan])
POINTS = {"isf": PROBABILITIES, "ppf": PROBABILITIES, "lst": np.array([0, 0.1, 30]), "moment": 3}


@pytest.fixture
def interpolated(monkeypatch):
    """Lists how many values each series writes."""
    counts, write = [], load_grid._SizeTable.write

    def counted(self, series, places, piece, *rest):
        counts.append(len(places) * len(piece.columns))
        write(self, series, places, piece, *rest)

    monkeypatch.setattr(load_grid._SizeTable, "write", counted)
    return counts


def directly(evaluate, *arguments, **keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "suits_interpolation", lambda *_: False)
        return evaluate(*arguments, **keywords)


def check(V, measure, points, rtol, **keywords):
    evaluate = getattr(V, measure)
    values, errors = evaluate(points, rtol=rtol, return_error=True, **keywords)
    direct, doubts = directly(evaluate, points, rtol=max(rtol / 100, 1e-12), return_error=True)
    is_finite = np.isfinite(direct)
    np.testing.assert_array_equal(values[~is_finite], direct[~is_finite])
    values, errors, direct, doubts = (a[is_finite] for a in (values, errors, direct, doubts))
    scale = np.maximum(np.abs(direct), measure == "logsf")
    assert (np.abs(values - direct) <= errors + doubts + 2.0**-52 * scale).all()
    assert (errors <= 1.001 * rtol * scale + 2.3e-308).all()
    assert (errors[doubts == 0] == 0).all()


@pytest.mark.parametrize("loads", LOADS)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("measure", ["sf", "logsf", "cdf", "pdf", "isf", "ppf", "lst", "moment"])
def test_every_measure_of_the_kernels(measure, model, loads, interpolated):
    check(MODELS[model](LOADS[loads][:, None]), measure, POINTS.get(measure, TIMES), 1e-10)
    assert interpolated


@pytest.mark.usefixtures("variant", "doubles_only")
@pytest.mark.parametrize("model", [md1, mm1, lambda load: mm1(load, 1)])
def test_a_whole_grid_is_interpolated_to_the_default_tolerance(model, interpolated):
    loads, x = LOADS["middling"], np.linspace(0, 40, 21)
    values = model(loads[:, None]).sf(x)
    assert sum(interpolated) == values.size
    for row, column in [(loads.argmin(), 20), (loads.argmax(), 1), (0, 3), (1, 11)]:
        ball = model(loads[row]).certified(16).sf(x[column])
        assert relative_error(values[row, column], ball) <= 1e-12


@pytest.mark.parametrize(
    ("law", "keywords", "size", "highest", "measure", "points"),
    [
        (ps.Exponential(1), {"servers": 3}, None, 2.5, "sf", [0.5, 9]),
        (ps.Exponential(1), {"capacity": 4}, None, 1.3, "isf", [0.01]),
        (ps.Hyperexponential([0.8, 0.2], [0.25, 4]), {}, None, 0.8, "pdf", [0.5, 30]),
        (scipy.stats.gamma(2.5), {}, 2, 0.8, "cdf", [2, 7]),
    ],
)
def test_solvers_with_plans(law, keywords, size, highest, measure, points, interpolated):
    loads = highest * np.linspace(0.7, 1, 90)[:, None]
    evaluate = getattr(ps.Queue(law, load=loads, **keywords).sojourn(size), measure)
    values = evaluate(points, rtol=1e-5)
    assert sum(interpolated) == values.size
    few = ps.Queue(law, load=loads[7::40], **keywords).sojourn(size)
    np.testing.assert_allclose(values[7::40], getattr(few, measure)(points, rtol=1e-6), rtol=1e-5)


@pytest.mark.parametrize("rtol", [1e-12, 1e-8, 1e-2])
@pytest.mark.parametrize(
    ("model", "low", "high", "p"),
    [
        (md1, 0.01, 0.7, [0.6, 0.27, 0.05]),
        (lambda load: mm1(load, 0.0235), 0.683, 0.9, [4e-11, 0.2]),
        (lambda load: mm1(load, 44), 0.2, 0.4, [0.0304]),
    ],
)
def test_quantiles_across_atoms_and_kinks(model, low, high, p, rtol):
    check(model(np.linspace(low, high, 500)[:, None]), "isf", p, rtol)


def test_a_quantile_on_an_atom_is_exact():
    loads = np.linspace(0.05, 0.3001, 1000)
    quantiles = md1(loads).ppf(0.7 * math.exp(-0.3), rtol=1e-4)
    assert (quantiles[loads < 0.3] == 1).all()
    assert (quantiles[loads > 0.3] > 1).all()


def test_quantiles_are_interpolated_where_the_atoms_are_negligible(interpolated):
    check(mm1(np.linspace(0.95, 0.99, 300), 1), "isf", 0.01, 1e-12)
    assert sum(interpolated) == 300


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_any_layout(axes, workers, interpolated, monkeypatch):
    monkeypatch.setattr(load_grid, "_MOST_COLUMNS", 5)
    monkeypatch.setattr(load_grid, "_SERIES_BATCH", 2000)
    columns = np.ix_(np.r_[0, LOADS["middling"][:299]], [0.5, 2], [0.1, 3, 4.5, 1e4, 8])
    load, size, x = (column.transpose(axes) for column in columns)
    check(mm1(load, size), "sf", x, 1e-10, workers=workers)
    assert sum(interpolated) >= 299 * 2 * 4


def test_loads_on_two_axes_and_times_that_follow_the_size(interpolated):
    size = np.array([0.5, 2])[:, None, None, None]
    x = size * np.array([1.5, 6])[:, None]
    check(mm1(LOADS["middling"].reshape(20, 1, 30), size), "sf", x, 1e-10)
    assert sum(interpolated) == 2400


def test_what_is_never_interpolated(interpolated):
    V = md1(LOADS["middling"])
    V.sf(V.mean())
    V.sf(3.5, method="talbot", rtol=1e-4)
    V.lst(1j)
    md1(LOADS["middling"][:255]).sf(3.5)
    assert not interpolated


def test_warnings_count_the_caller_s_points_and_no_nodes():
    V = md1(LOADS["middling"][:, None])
    messages = []
    for call in (V.sf, lambda x: directly(V.sf, x)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call([3.5, 400])
        messages.append([str(warning.message) for warning in caught])
    assert messages[0] == messages[1] != []


def test_a_miss_is_mended_with_its_own_model():
    loads = np.r_[np.linspace(0.3, 0.9, 300), 0][::-1, None]
    values = mm1(loads).lst([0.5, 2])
    np.testing.assert_allclose(values[0], [1 / 1.5, 1 / 3], rtol=1e-12)
    np.testing.assert_allclose(values[1], mm1(0.9).lst([0.5, 2]), rtol=2e-12)


class Formula(LoadTable):
    """One column, a function of log(load/slack)."""

    def __init__(self, function, positions):
        self.function, self.nodes = function, 0
        self.values = np.full(len(positions), np.nan)

    def at_nodes(self, load, slack, columns):
        self.nodes += len(load)
        values = self.function(np.log(load / slack))[:, None]
        return values, 1e-15 * np.abs(values)

    def write(self, series, places, piece, chosen, errors):
        rows = np.arange(piece.start, piece.stop)
        series.write(places, rows, chosen, piece.columns, errors, self.values, None)


@pytest.mark.parametrize(
    ("function", "least_share"),
    [
        (lambda y: 2 + np.tanh(y), 1),
        (lambda y: 1 / (0.01 + y**2), 0.8),
        (lambda y: 1 + np.abs(y - 0.3), 0.7),
        (lambda y: 1 + 1e-7 * (y > 1), 0.7),
        (lambda y: np.exp(-np.exp(2 * y)), 0.7),
        (lambda y: 1 + 1e-7 * np.sin(1e4 * y), 0),
        (lambda y: np.full(len(y), -1.0), 0),
    ],
    ids=["smooth", "near a pole", "kink", "step", "underflow", "noise", "negative"],
)
def test_the_check_passes_only_what_is_accurate_within_its_share_of_nodes(function, least_share):
    positions = np.linspace(-4, 4, 3000)
    axis = LoadAxis(1 / (1 + np.exp(-positions)), 1 / (1 + np.exp(positions)), 1)
    table = Formula(function, positions)
    rules = Rules(1e-10, False, math.inf, True, True)
    is_left = np.zeros(3000, bool)
    for piece in Interpolation(axis, rules, table).run(np.arange(1)):
        is_left[piece.start : piece.stop] = True
    np.testing.assert_array_equal(np.isnan(table.values), is_left)
    np.testing.assert_allclose(table.values[~is_left], function(positions)[~is_left], rtol=1e-10)
    assert 1 - is_left.mean() >= least_share
    assert table.nodes <= 1000


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("columns", [7, 8, 9, 16, 17, 31])
def test_rows_that_end_inside_a_vector(columns, interpolated):
    check(md1(LOADS["middling"][:, None]), "sf", np.linspace(1, 20, columns), 1e-10)
    assert sum(interpolated) == 600 * columns
