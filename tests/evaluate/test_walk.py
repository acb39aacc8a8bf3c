"""Arrays of every kind, broadcasting, threads and interruption."""

import os
import signal
import threading
import warnings

import numpy as np
import pytest
from support import MODELS, approx, md1, mm1

import psfast as ps

models = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def read_only(array):
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1)


GRID = np.arange(40_000.0) % 23
LAYOUTS = {
    "list": GRID.tolist(),
    "integer": GRID.astype(np.int16),
    "float32": GRID.astype(np.float32),
    "big-endian": GRID.astype(">f8"),
    "strided": np.repeat(GRID, 3)[::3],
    "reversed": GRID[::-1].copy()[::-1],
    "read-only": read_only(GRID.copy()),
    "unaligned": unaligned(GRID),
    "fortran": np.asfortranarray(GRID.reshape(200, 200)),
}


@models
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_values(model, layout):
    result = model(0.6).sf(LAYOUTS[layout])
    assert result.dtype == np.float64
    np.testing.assert_array_equal(result.ravel(), model(0.6).sf(GRID))


@models
@pytest.mark.parametrize("measure", ["sf", "logsf", "cdf", "pdf", "isf", "ppf", "lst"])
def test_empty_arrays(model, measure):
    assert getattr(model(0.5), measure)([]).shape == (0,)
    assert getattr(model(np.empty((0, 1))), measure)([0.1, 0.2], workers=2).shape == (0, 2)


@pytest.mark.parametrize("measure", ["sf", "logsf", "cdf", "pdf", "isf", "ppf", "lst"])
@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_load_size_and_x_broadcast_along_any_axes(measure, axes):
    columns = [0.2, 0.7], [0.1, 0.3, 2.0], [0.15, 0.35, 0.6, 0.95]
    load, size, x = (array.transpose(axes) for array in np.ix_(*columns))
    result = getattr(mm1(load, size), measure)(x)
    one_by_one = np.vectorize(lambda load, size, x: getattr(mm1(load, size), measure)(x))
    np.testing.assert_allclose(result, one_by_one(load, size, x), rtol=2e-12, atol=0)


@models
@pytest.mark.parametrize("measure", ["sf", "logsf", "pdf", "isf", "lst"])
@pytest.mark.parametrize(("width", "workers"), [(1, 1), (5, 1), (64, 2), (100, 2), (300, 1)])
def test_a_table_has_the_values_and_errors_of_its_rows(model, measure, width, workers):
    loads, points = np.array([0.3, 0.3, 0.9]), np.linspace(0.01, 0.9, 2 * width)[::2]
    points = points * {"isf": 1, "lst": 1 + 1j}.get(measure, 30)
    table = getattr(model(loads[:, None]), measure)(points, workers=workers, return_error=True)
    rows = np.array([getattr(model(load), measure)(points, return_error=True) for load in loads])
    np.testing.assert_allclose(table[0], rows[:, 0], rtol=2e-12)
    np.testing.assert_allclose(table[1], rows[:, 1].real, atol=1e-12 * np.abs(rows[:, 0]).max())


def test_a_miss_in_a_table_is_mended_for_its_own_load_and_point():
    loads, x = [0.5, 1e-90], [1.5, 2.5, 0.5]
    table = md1(np.array(loads)[:, None]).sf(x)
    assert table == approx(np.array([md1(load).certified().sf(x) for load in loads], float))


def test_each_point_may_have_its_own_model():
    load, x = np.linspace(0.1, 0.9, 20_000), np.linspace(30, 1, 20_000)
    result = md1(load).sf(x)
    for k in (0, 16_383, 16_384, 19_999):
        assert result[k] == md1(load[k]).sf(x[k])


def test_shapes_that_do_not_broadcast():
    with pytest.raises(ValueError, match=r"broadcast .* \(2,\) and x of shape \(3,\)"):
        md1([0.1, 0.2]).sf([1, 2, 3])
    with pytest.raises(ValueError, match=r"load of shape \(2,\) and size of shape \(3,\)"):
        mm1([0.1, 0.2], [1, 2, 3])


@models
@pytest.mark.parametrize("load", [0.7, np.linspace(0.3, 0.9, 7)[:, None]])
@pytest.mark.parametrize("workers", [2, 3, -1])
def test_workers_change_nothing(model, load, workers):
    x = np.linspace(0, 40, 30_001)
    threaded = model(load).sf(x, workers=workers, return_error=True)
    np.testing.assert_array_equal(threaded, model(load).sf(x, return_error=True))


def test_one_object_serves_many_threads():
    V, x, results = mm1(0.8, 1), np.linspace(0, 40, 5000), {}
    threads = [threading.Thread(target=lambda k=k: results.update({k: V.sf(x)})) for k in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    np.testing.assert_array_equal([results[k] for k in range(6)], [V.sf(x)] * 6)


LONG_CALLS = {
    "kernel": lambda: mm1(1e-6, 1).isf(np.full(10**7, 1e-100)),
    "threads": lambda: mm1(1e-6, 1).isf(np.full(10**7, 1e-100), workers=2),
    "inversion": lambda: mm1(0.3, 0.01).sf(np.full(10**7, 1.003), method="euler"),
    "fallback": lambda: mm1(0.5).sf(np.full(10**6, 3.0), rtol=3e-16),
    "certified": lambda: mm1(0.5).certified(1000).sf(range(1, 1000)),
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_ctrl_c_stops_a_call_that_would_take_hours(name):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    before, ended = threading.active_count(), threading.Event()

    def interrupt():
        # A pool cannot join a thread whose start is interrupted, so both get to start first.
        while name == "threads" and threading.active_count() < before + 3 and not ended.wait(0.01):
            pass
        if not ended.wait(0.3):
            os.kill(os.getpid(), signal.SIGINT)

    timer = threading.Thread(target=interrupt)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            LONG_CALLS[name]()
    finally:
        ended.set()
        timer.join()
        signal.signal(signal.SIGINT, handler)
    assert threading.active_count() == before


def test_a_miss_is_mended_at_its_own_index():
    load, x = np.array([0.3, 0.6, 0.9]), np.array([[2.5], [50.0]])
    values, errors = md1(load).sf(x, rtol=3e-16, return_error=True)
    np.testing.assert_array_equal(values, md1(load).certified(20).sf(x).astype(float))
    assert (errors <= 3e-16 * values).all()


def test_one_warning_counts_the_misses_and_names_a_remedy():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values, errors = mm1(0.3).sf([1, 600, 700], method="talbot", return_error=True)
    assert [warning.category for warning in caught] == [ps.AccuracyWarning]
    assert "2 of 3 points" in str(caught[0].message)
    assert 'method="auto"' in str(caught[0].message)
    assert caught[0].filename == __file__
    assert errors[0] < 1e-8 * values[0]
    assert not (errors[1:] <= 1e-8 * values[1:]).any()


@models
@pytest.mark.parametrize("measure", ["sf", "cdf", "pdf", "isf", "lst", "moment"])
def test_load_zero_inherits_nothing_from_the_model_before_it(model, measure):
    argument = {"isf": 0.2, "moment": 3}.get(measure, 2.5)
    together = getattr(model([0.5, 0]), measure)(argument)
    assert together[1] == approx(getattr(model(0), measure)(argument), rel=1e-12)
