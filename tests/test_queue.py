import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
from support import md1, mm1

import psfast as ps

OBJECTS = [
    ps.Deterministic(1),
    ps.Exponential(Fraction(1, 3)),
    ps.Queue(ps.Exponential(2), arrival_rate=[[0.1], [0.2]]),
    md1(["0.4", 0.1]),
    mm1(0.5, [1, 2.5]),
    mm1("0.5", "0.1").certified(12),
]


@pytest.mark.parametrize("thing", OBJECTS, ids=repr)
def test_objects_rebuild_pickle_and_copy(thing):
    for twin in (eval(repr(thing), vars(ps)), pickle.loads(pickle.dumps(thing)), copy.copy(thing)):
        assert twin == thing
        assert hash(twin) == hash(thing)
    assert [other for other in OBJECTS if other == thing] == [thing]


@pytest.mark.parametrize("thing", OBJECTS, ids=repr)
def test_objects_are_immutable(thing):
    with pytest.raises(AttributeError):
        thing.load = 0.5


def test_a_queue_keeps_its_own_copy_of_an_array():
    load = np.array([0.2, 0.4])
    queue = ps.Queue(ps.Deterministic(2), load=load)
    load[0] = 0.9
    assert (queue.load.tolist(), queue.arrival_rate.tolist()) == ([0.2, 0.4], [0.1, 0.2])
    with pytest.raises(ValueError, match="read-only"):
        queue.load[0] = 0.9


def test_an_arrival_rate_is_a_load():
    queue = ps.Queue(ps.Exponential(4), arrival_rate=0.125)
    assert (queue.load, queue.arrival_rate, queue.service.mean) == (0.5, 0.125, 4)
    assert queue.sojourn(3).sf(9) == mm1(0.5, 3, 4).sf(9)


@pytest.mark.parametrize("given", [{}, {"load": 0.5, "arrival_rate": 0.5}])
def test_exactly_one_arrival_keyword(given):
    with pytest.raises(ValueError, match="exactly one of load, arrival_rate and interarrival"):
        ps.Queue(ps.Exponential(1), **given)


@pytest.mark.parametrize(
    "options",
    [
        {"interarrival": ps.Deterministic(2)},
        {"load": 0.5, "servers": 2},
        {"load": 0.5, "rates": abs},
        {"load": 1.5, "capacity": 5},
        {"load": 0.5, "patience": ps.Exponential(1)},
    ],
)
def test_other_queues_are_refused_with_the_nearest_that_works(options):
    with pytest.raises(ps.NotSupportedError, match=r"Queue\(service, load=...\)"):
        ps.Queue(ps.Exponential(1), **options)


def test_the_service_must_be_a_law():
    with pytest.raises(ValueError, match=r"service must be Deterministic\(value\) or"):
        ps.Queue(1.0, load=0.5)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, [1, -2]])
def test_bad_size(bad):
    with pytest.raises(ValueError, match="size must be positive and finite"):
        mm1(0.5, bad)


def test_a_constant_size_may_be_repeated_or_changed():
    queue = ps.Queue(ps.Deterministic(2), load=0.5)
    assert queue.sojourn([2, 2]).sf(5).tolist() == [queue.sojourn().sf(5)] * 2
    assert repr(queue.sojourn(3)) == "Queue(Deterministic(2.0), load=0.5).sojourn(size=3.0)"
