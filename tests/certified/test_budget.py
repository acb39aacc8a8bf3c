"""No proof runs on without end: each is charged to a budget before it starts."""

import time
from fractions import Fraction

import pytest
from support import log_error, md1, mm1

import psfast as ps
from psfast.certified.distribution import BallDistribution


@pytest.mark.parametrize(("load", "size", "x"), [(1e-100, 1, 1e5), (1e-300, 1e3, 1e8)])
def test_a_miss_that_is_dear_to_prove_warns_within_seconds(load, size, x):
    start = time.process_time()
    with pytest.warns(ps.AccuracyWarning, match="past the limit of 3 s"):
        mm1(load, size).logsf(x)
    assert time.process_time() - start < 30


@pytest.mark.parametrize(
    ("V", "x", "task"),
    [
        (md1(0.4), 15, "polynomial"),
        (md1(0.4), 1000, "a real root"),
        (ps.Queue(ps.Exponential(1), load=1, servers=2).sojourn(), 3, "states"),
        (mm1(0.4), 3, "quadrature"),
        (mm1(0.4, 1), 3, "circle"),
    ],
)
def test_every_model_is_charged(V, x, task):
    law = BallDistribution(V._family.exact_model(()), 100, effort=1e-6)
    with pytest.raises(ps.CertificationError, match=task):
        law.value("sf", Fraction(x))


def test_each_value_has_a_budget_of_its_own():
    law = BallDistribution(mm1(0.4, 1)._family.exact_model(()), 56, effort=3e-4)
    assert all(law.value("sf", Fraction(3)).is_finite() for _ in range(40))


def test_the_far_tail_at_a_vanishing_load_is_proven():
    V = mm1(1e-100, 1)
    assert log_error(float(V.logsf(1e12)), V.certified(16).sf(1e12)) <= 1e-12
