"""Arguments keep their exact values, and a mask is never dropped."""

from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from support import approx, md1, mm1

import psfast as ps
from psfast.arguments import Numbers, joint_shape
from psfast.errors import DeadlineWarning, UnstableError

MASKED = np.ma.masked_greater([0.25, 0.5], 0.3)
LAW = ps.Exponential(1)


@pytest.mark.parametrize(
    ("value", "size"), [("0.1", 0.1), (0.1, "0.1"), ("1/3", [1 / 3]), (2**53 + 1, 2**53)]
)
def test_a_size_that_only_rounds_to_the_constant_is_not_proven_as_md1(value, size):
    V = ps.Queue(ps.Deterministic(value), load=0.5).sojourn(size)
    exact = Fraction(np.ravel(np.array(size, dtype=object))[0])
    if exact > Fraction(value):
        with pytest.raises(ps.NotSupportedError, match="for a job of that size"):
            V.certified()
    else:
        # M/D/1 has no atom at twice the size, and a smaller job has a tiny one.
        before, at = np.ravel(V.certified(40).sf([2 * exact - Fraction(1, 10**60), 2 * exact]))
        assert 1e-18 < before - at < 1e-16
    assert V.sf(2.5 * float(Fraction(value))) == approx(md1(0.5).sf(2.5), rel=1e-4)


@pytest.mark.parametrize("size", ["0.1", Fraction(1, 10), [Decimal("0.1"), "1/10"]])
def test_the_exact_constant_is_md1_however_it_is_spelled(size):
    proven = ps.Queue(ps.Deterministic("0.1"), load=0.5).sojourn(size).certified().sf("0.1")
    assert float(np.ravel(proven)[0]) == approx(1 - 0.5 * np.exp(-0.5), rel=1e-15)


@pytest.mark.parametrize(
    "x", [[1, 2.5], (np.int64(1), 2.5), [[1], [2.5]], [np.array([1]), np.array([2.5])], [1, "2.5"]]
)
def test_an_integer_beside_a_float_stays_exact(x):
    """The float 1.0 counts as five times the size 0.2, and the integer is just short of that."""
    proven = mm1(0.5, 0.2).certified(15)
    assert float(proven.sf(x).flat[0]) == approx(0.0482038466628, rel=1e-11)
    assert float(proven.sf([1.0, 2])[0]) == approx(mm1(0.5, 0.2).sf(1.0), rel=1e-12)


def test_a_long_integer_beside_a_float_keeps_its_digits():
    long, proven = 2**53 + 1, mm1(0.5).certified(25)
    assert ps.Queue(LAW, load=0.5).sojourn([long, 0.5])._size.at((0,)) == long
    for beside in (0.5, 1j):
        assert proven.lst([long, beside])[0].real.overlaps(proven.lst(long))
    assert not proven.lst(long).overlaps(proven.lst(long - 1))


def test_an_exact_real_beside_a_complex_number():
    proven = mm1(0.5).certified(25)
    assert proven.lst(["0.1", 1j])[0].real.overlaps(proven.lst("0.1"))


@pytest.mark.parametrize("masked", [MASKED, [MASKED, MASKED], [0.25, np.ma.masked], np.ma.masked])
@pytest.mark.parametrize(
    "call",
    [
        lambda a: mm1(0.5).sf(a),
        lambda a: mm1(0.5).isf(a),
        lambda a: mm1(0.5).lst(a),
        lambda a: mm1(0.5).certified().sf(a),
        lambda a: mm1(0.5).certified().lst(a),
        lambda a: mm1(0.5).simulated().sf(a),
        lambda a: md1(0.5).asymptotic().sf(a),
        lambda a: mm1(a),
        lambda a: mm1(0.5, a),
        lambda a: ps.Queue(LAW, arrival_rate=a),
        lambda a: ps.Queue(LAW, load=0.5).occupancy().pmf(a),
        lambda a: ps.Queue(LAW, load=0.5).jobs_to_slow(a),
        lambda a: ps.Queue(LAW, load=0.5).simulate(100, x=a),
        lambda a: ps.max_load(LAW, a, 0.1),
        lambda a: ps.max_load(LAW, 10, a),
        lambda a: ps.min_servers(LAW, 10, 0.9, arrival_rate=a),
        lambda a: ps.invert(lambda s: 1 / (s + 1), a),
        lambda a: ps.PhaseType([1, 0], a),
    ],
)
def test_masked_entries_are_refused(call, masked):
    with pytest.raises(ValueError, match="must have no masked entries"):
        call(masked)


def test_a_mask_that_hides_nothing_is_accepted():
    np.testing.assert_array_equal(mm1(0.5).sf(np.ma.array([1, 2])), mm1(0.5).sf([1, 2]))


def test_a_list_that_holds_itself_is_refused():
    loop = [1.0]
    loop.append(loop)
    with pytest.raises(ValueError, match="rectangular"):
        mm1(0.5).sf(loop)


@pytest.mark.parametrize(
    "keywords",
    [
        {"load": 1},
        {"arrival_rate": 3, "servers": 2},
        {"interarrival": ps.Deterministic(1)},
        {"load": 2, "rates": lambda n: 1 / n},
    ],
)
def test_instability_has_a_class(keywords):
    with pytest.raises(UnstableError):
        ps.Queue(LAW, **keywords)


def test_a_search_does_not_take_a_bad_rate_for_instability():
    def rates(n):
        return 1 / n if n < 1500 or n > 1600 else -1

    with pytest.raises(ValueError, match=r"rates\(1500\) must be positive"):
        ps.max_load(LAW, 8000, 0.99, rates=rates, capacity=5000)


def test_a_deadline_that_no_load_meets_has_a_class():
    with pytest.warns(DeadlineWarning):
        assert np.isnan(ps.max_load(LAW, [0.1, 20], 0.99)[0])


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize(
    "value",
    [0, -3, 2**53, 2**53 + 1, 10**400, 0.1, np.inf, "0", "0.4", "1/4", "5%", "1e-320", "inf", "x"],
    ids=lambda value: repr(value)[:20],
)
def test_a_plain_number_is_read_as_in_an_array(value):
    read = outcome(Numbers.read, "load", value)
    assert read == outcome(Numbers.read, "load", np.array(value, dtype=object))
    if isinstance(read, Numbers) and read.fractions is not None:
        assert read.rounding_errors() == float(read.at() - Fraction(float(read.doubles)))


@pytest.mark.parametrize("bad", [np.nan, -1e-300, 1, np.inf])
@pytest.mark.parametrize("place", [0, 17, 99])
def test_one_bad_load_among_many_is_named(bad, place):
    loads = np.linspace(0, 0.9, 100)
    loads[place] = bad
    with pytest.raises(UnstableError, match=f"got {loads[place]}"):
        ps.Queue(LAW, load=loads.reshape(10, 10).T)


def test_shapes_broadcast_as_in_numpy():
    shapes = [shape for axes in range(3) for shape in product([0, 1, 2, 3], repeat=axes)]
    for pair in product(shapes, repeat=2):
        found, wanted = outcome(joint_shape, *pair), outcome(np.broadcast_shapes, *pair)
        assert found == wanted or (isinstance(found, str) and isinstance(wanted, str))
