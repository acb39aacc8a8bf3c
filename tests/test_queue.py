import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
from support import md1, mm1

import psfast as ps


def root(n):
    return n**-0.5


OBJECTS = [
    ps.Queue(ps.Exponential(2), load=0.5),
    ps.Queue(ps.Exponential(2), load=0.5, servers=2),
    ps.Queue(ps.Exponential(2), load=0.5, servers=2, capacity=3).sojourn(1),
    ps.Queue(ps.Exponential(2), load=0.5, rates=root),
    ps.Queue(ps.Exponential(2), interarrival=ps.Erlang(2, 4)),
    ps.Queue(ps.Exponential(2), load=2, capacity=4, patience=ps.Proportional("2.1")),
    ps.Queue(ps.Exponential(2), load=2, patience=ps.Erlang(2, 4)),
    ps.Deterministic(1),
    ps.Exponential(Fraction(1, 3)),
    ps.Queue(ps.Exponential(2), arrival_rate=[[0.1], [0.2]]),
    md1(["0.4", 0.1]),
    mm1(0.5, [1, 2.5]),
    mm1("0.5", "0.1").certified(12),
]


@pytest.mark.parametrize("thing", OBJECTS, ids=repr)
def test_objects_rebuild_pickle_and_copy(thing):
    names = {**vars(ps), "root": root}
    for twin in (eval(repr(thing), names), pickle.loads(pickle.dumps(thing)), copy.copy(thing)):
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
        {"load": 0.5, "rates": root},
        {"load": 1.5, "capacity": 5},
    ],
)
@pytest.mark.parametrize(("law", "size"), [(ps.Erlang(2, 1), None), (ps.Exponential(1), 1)])
def test_other_queues_are_refused_with_the_nearest_that_works(options, law, size):
    V = ps.Queue(law, **options).sojourn(size)
    calls = dict.fromkeys(
        ["sf", "logsf", "cdf", "pdf", "isf", "ppf", "lst", "moment", "atoms"], (1,)
    )
    for name, arguments in (
        calls | dict.fromkeys(["median", "var", "std", "certified"], ())
    ).items():
        with pytest.raises(ps.NotSupportedError, match=r"simulated.*Queue\(service, load=...\)"):
            getattr(V, name)(*arguments)


@pytest.mark.parametrize("patience", [ps.Exponential(1), ps.Proportional(3), scipy.stats.gamma(2)])
@pytest.mark.parametrize("options", [{}, {"servers": 2}, {"rates": lambda n: n**-2}])
def test_patience_makes_any_load_valid(patience, options):
    queue = ps.Queue(ps.Exponential(1), load=50, patience=patience, **options)
    assert (queue.load, queue.patience) == (50, patience)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load": 4, "servers": 4}, r"load must be in \[0, 4\)"),
        ({"arrival_rate": 2, "servers": 4}, r"arrival_rate must be in \[0, 2.0\)"),
        ({"load": np.inf, "capacity": 4}, "load must be in"),
        ({"arrival_rate": np.inf, "capacity": 4}, "arrival_rate must be in"),
        ({"load": 1, "capacity": 0}, "capacity must be an integer"),
        ({"load": 1, "servers": 2.5}, "servers must be an integer"),
        ({"load": 1, "servers": 2, "rates": root}, "servers or rates"),
        ({"load": 1, "rates": [1, 0.5]}, "rates must be a function"),
        ({"load": 1, "rates": lambda n: 3 - n}, r"rates\(3\) must be positive"),
        ({"load": 1, "rates": lambda n: [1, 1][n]}, r"rates\(2\) raised IndexError"),
        ({"load": 1, "rates": lambda n: 1 / n}, "stable"),
        ({"load": 0.001, "rates": lambda n: n**-2}, "stable"),
        ({"interarrival": ps.Deterministic(2)}, "interarrival must have a mean above 2.0"),
        ({"load": 1, "patience": 3}, r"patience must be Proportional\(theta\)"),
        ({"interarrival": 3}, "interarrival must be Deterministic"),
        ({"interarrival": scipy.stats.norm(5)}, "interarrival must have its support"),
    ],
)
def test_bad_or_unstable_options(options, message):
    with pytest.raises(ValueError, match=message):
        ps.Queue(ps.Exponential(2), **options)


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
