"""One thread, default tolerance, and a new object each time so that set-up counts."""

import numpy as np
import pytest
from support import approx
from yardsticks import YARDSTICK_POINTS, mpmath_talbot, numpy_euler, numpy_talbot

import psfast as ps

GRID = np.linspace(0, 40, 10**6)
SHUFFLED = np.random.default_rng(1).permutation(GRID)
LOADS = np.random.default_rng(2).permutation(np.linspace(0.01, 0.99, 1000))[:, None]
SIZES = np.linspace(0.1, 10, 1000)[:, None]
HUNDRED = np.linspace(0, 40, 100)
TABLE_2 = range(5, 41, 5)
IN_A_ROW = 50
INVERTER_GOAL = 18 if ps.simd_variant() == "avx512" else 10


def md1(load=0.4):
    return ps.Queue(ps.Deterministic(1), load=load).sojourn()


def mm1(size=None, load=0.8):
    return ps.Queue(ps.Exponential(1), load=load).sojourn(size)


def erlang():
    return ps.Queue(ps.Erlang(5, 1), load=0.5).sojourn()


def in_a_row(work):
    for _ in range(IN_A_ROW):
        result = work()
    return result


# label: the model, x, the method, and the least ratio asked of it. Euler is compared with
# NumPy's Euler, and all else with its Talbot.
WORK = {
    "M/D/1, 1e6 x": (md1, GRID, "auto", 300),
    "M/D/1, 1e6 x shuffled": (md1, SHUFFLED, "auto", 200),
    "M/M/1 any job, 1e6 x": (mm1, GRID, "auto", 150),
    "M/M/1 any job, 1e6 x shuffled": (mm1, SHUFFLED, "auto", 200),
    "M/M/1 size 1, 1e6 x": (lambda: mm1(1), GRID, "auto", 150),
    "M/M/1 size 1, 1e6 x shuffled": (lambda: mm1(1), SHUFFLED, "auto", 200),
    "M/D/1, 1000 loads by 100 x": (lambda: md1(LOADS), HUNDRED, "auto", 200),
    "M/M/1 any job, 1000 loads by 100 x": (lambda: mm1(None, LOADS), HUNDRED, "auto", 120),
    "M/M/1 size 1, 1000 loads by 100 x": (lambda: mm1(1, LOADS), HUNDRED, "auto", 30),
    "M/M/1, 1000 sizes in [0.1, 10] by 100 x": (lambda: mm1(SIZES), HUNDRED, "auto", 5),
    "M/D/1 talbot, 1e5 x in [20, 400]": (md1, YARDSTICK_POINTS, "talbot", INVERTER_GOAL),
    "M/D/1 euler, 1e5 x in [20, 400]": (md1, YARDSTICK_POINTS, "euler", INVERTER_GOAL),
}


@pytest.mark.parametrize("label", WORK)
def test_against_numpy(label, speedup, report):
    model, x, method, goal = WORK[label]
    rival = numpy_euler if method == "euler" else numpy_talbot
    ratio, values = speedup(lambda: model().sf(x, method=method), rival)
    report(label, ratio * values.size / YARDSTICK_POINTS.size, f"at least {goal}" if goal else "")
    alone = model().sf(x[-1:])
    np.testing.assert_allclose(values[..., -1:], alone, rtol=2e-12 if method == "auto" else 1e-8)


@pytest.mark.parametrize("label", [label for label in WORK if "1000 loads" in label])
def test_short_calls_in_a_row(label, speedup, report):
    """One call alone finds the caches emptied by its rival, and mostly waits for Python's code."""
    model, x, _, goal = WORK[label]
    ratio, values = speedup(lambda: in_a_row(lambda: model().sf(x)), numpy_talbot)
    ratio *= IN_A_ROW * values.size / YARDSTICK_POINTS.size
    report(f"{label}, {IN_A_ROW} calls in a row", ratio, f"at least {goal}")
    np.testing.assert_allclose(values[:, -1:], model().sf(x[-1:]), rtol=2e-12)


def test_against_one_exp_a_point(speedup, report):
    ratio, values = speedup(lambda: md1().sf(GRID), lambda: np.exp(GRID))
    report("M/D/1, 1e6 x: cost over numpy.exp", 1 / ratio, "")
    assert values.shape == GRID.shape


# label: the question, the model, and the least ratio asked of it. The proof has 30 digits, and
# mpmath always works on M/D/1's 8 x at 50.
PROOFS = {
    "M/D/1, 8 x": (lambda V: V.sf(TABLE_2), lambda: md1("0.4"), 300),
    "M/D/1, 8 x between the kinks": (lambda V: V.sf(np.add(TABLE_2, 0.5)), md1, None),
    "M/M/1 any job, 8 x": (lambda V: V.sf(TABLE_2), mm1, 10),
    "M/M/1 any job, isf(1e-6)": (lambda V: V.isf([1e-6]), mm1, 5),
    "Erlang-5 any job, a tail of 3e-17": (lambda V: V.sf([110]), erlang, None),
}


@pytest.mark.parametrize("label", PROOFS)
def test_certified_against_mpmath(label, speedup, report):
    ask, model, goal = PROOFS[label]
    ratio, balls = speedup(lambda: ask(model().certified(30)), lambda: mpmath_talbot(TABLE_2))
    report(f"certified {label}, over mpmath", ratio, f"at least {goal}" if goal else "")
    assert balls.astype(float) == approx(ask(model()), rel=1e-10 if model is erlang else 1e-12)


def test_short_proofs_in_a_row(speedup, report):
    ask, model, goal = PROOFS["M/D/1, 8 x"]
    ratio, balls = speedup(
        lambda: in_a_row(lambda: ask(model().certified(30))), lambda: mpmath_talbot(TABLE_2)
    )
    label = f"certified M/D/1, 8 x, {IN_A_ROW} calls in a row, over mpmath"
    report(label, ratio * IN_A_ROW, f"at least {goal}")
    assert balls.astype(float) == approx(ask(model()), rel=1e-12)


def test_certified_cost_far_out(speedup, report):
    ratio, ball = speedup(lambda: md1().certified(30).sf(1e6), lambda: md1().certified(30).sf(40))
    report("certified cost at x = 1e6 over x = 40", 1 / ratio, "at most 20")
    assert float(ball.log()) == approx(md1().logsf(1e6), rel=1e-12)


def test_mpmath_computes_the_tail():
    assert float(mpmath_talbot([40])[0]) == approx(md1("0.4").sf(40), rel=1e-12)


def test_two_workers(speedup, report):
    V = mm1(SIZES)
    ratio, values = speedup(lambda: V.sf(HUNDRED, workers=2), lambda: V.sf(HUNDRED), rounds=4)
    report("workers=2 over workers=1", ratio, "at least 1.7")
    np.testing.assert_array_equal(values, V.sf(HUNDRED))


@pytest.mark.parametrize("yardstick", [numpy_talbot, numpy_euler])
def test_the_yardstick_computes_the_tail(yardstick):
    x = np.array([10.0, 15.0])
    np.testing.assert_allclose(yardstick(x), md1().sf(x), rtol=1e-3)
