"""Several servers or limited room: the values, and each bound where it is not negligible."""

import csv
import math
from fractions import Fraction

import pytest
from flint import acb, arb, arb_mat
from support import DATA, approx, mm1

import psfast as ps
from psfast.certified.birth_death import ChainSum, CutChain, Room
from psfast.certified.inverted import ErrorBudget
from psfast.certified.precision import ball, working

M = ps.Exponential(1)
measures = pytest.mark.parametrize("measure", ["sf", "cdf", "pdf"])


def shared(load, **options):
    return ps.Queue(M, load=load, **options).sojourn()


def by_matrix_exponential(load, servers, capacity, t):
    """The sf, the cdf and the pdf."""
    load, generator, found = ball(Fraction(load)), arb_mat(capacity, capacity), [arb(1)]
    exits = [arb(min(n + 1, servers)) / (n + 1) for n in range(capacity)]
    for n in range(capacity):
        generator[n, n] -= (n + 1) * exits[n]
        if n:
            generator[n, n - 1] = n * exits[n]
            generator[n - 1, n] = load
            generator[n - 1, n - 1] -= load
            found.append(found[-1] * load / min(n, servers))
    present = (arb_mat([found]) * (generator * ball(Fraction(t))).exp() / sum(found)).entries()
    sf, pdf = sum(present), sum(p * rate for p, rate in zip(present, exits, strict=True))
    return {"sf": sf, "cdf": 1 - sf, "pdf": pdf}


def test_reference_rows():
    with (DATA / "shared-tails.csv").open() as file:
        for row in csv.DictReader(file):
            options = {k: int(n) for k, n in (o.split("=") for o in row["options"].split(", "))}
            proven = shared(float(row["load"]), **options).certified(12)
            assert float(proven.sf(float(row["x"]))) == approx(float(row["sf"]), rel=1e-11)


@pytest.mark.parametrize(
    ("load", "servers", "capacity"),
    [("0.5", 1, 1), ("2", 2, 20), ("1e-30", 1, 3), ("1e40", 3, 6), ("7", 9, 4)],
)
def test_balls_hold_the_matrix_exponential(load, servers, capacity):
    proven = shared(load, servers=servers, capacity=capacity).certified(25)
    for t in ("0", "1e-12", "3", "900"):
        with working(1200):
            truths = by_matrix_exponential(load, servers, capacity, t)
        for measure, truth in truths.items():
            result = getattr(proven, measure)(t)
            assert result.is_exact() or result.rel_accuracy_bits() > 84
            assert result.overlaps(truth)


@measures
def test_a_vast_room_is_mm1_in_any_unit(measure):
    V = ps.Queue(ps.Exponential(3), load="0.4", capacity=2**31).sojourn()
    ours, theirs = (getattr(W.certified(20), measure)([0.5, 200]) for W in (V, mm1("0.4", None, 3)))
    assert all(one.overlaps(other) for one, other in zip(ours, theirs, strict=True))


def test_countless_servers_leave_the_size():
    with working(200):
        assert shared(3, servers=2**31).certified(30).sf(50).overlaps(arb(-50).exp())


@pytest.mark.parametrize("p", [1e-12, 0.9])
def test_quantiles(p):
    V = shared(3, servers=4)
    assert float(V.certified(12).isf(p)) == approx(V.isf(p), rel=1e-10)


@measures
@pytest.mark.parametrize(("load", "servers", "capacity"), [("0.3", 1, 24), ("1.5", 4, 24)])
def test_a_coarse_rule_needs_and_keeps_its_bounds(load, servers, capacity, measure):
    room = Room(Fraction(load), servers, capacity)
    assert room.states(6) < capacity
    rule = ChainSum(room, Fraction(4), measure, ErrorBudget(6, 100))
    with working(200):
        for t in (1, 4):
            coarse = rule.value(Fraction(t))
            truth = by_matrix_exponential(load, servers, capacity, t)[measure]
            assert coarse.rad() < 0.02
            assert coarse.contains(truth)
            assert not truth.overlaps(coarse.mid())


@pytest.mark.parametrize(("load", "servers", "states"), [("0.5", 1, 1), ("0.2", 1, 4), ("2", 4, 7)])
def test_the_bound_on_the_cut(load, servers, states):
    with working(200):
        error = CutChain(Room(Fraction(load), servers, 20), states).error
        for t in ("0", "1", "5"):
            cut, whole = (by_matrix_exponential(load, servers, n, t) for n in (states, 20))
            assert all(abs(cut[measure] - whole[measure]) < error for measure in cut)


def test_recentring_keeps_the_transform_in_its_ball():
    room, s = Room(Fraction(19, 10), 2, 400), acb(-0.5, 0.25)
    with working(300):
        fine = CutChain(room, 400).transform(s)
    with working(50):
        coarse = CutChain(room, 400).transform(s)
    assert coarse.rad() < 1e-4
    assert coarse.contains(fine)


def test_a_shift_past_the_decay_rate_is_not_proven():
    rate = shared(2, servers=2, capacity=9).decay_rate()
    with working(100):
        chain = CutChain(Room(Fraction(2), 2, 9), 9)
        assert chain.decays_faster_than(arb(rate * (1 - 1e-9)))
        assert not any(chain.decays_faster_than(arb(rate * k)) for k in (1 + 1e-9, 5, 100))


def test_load_0():
    assert float(shared(0, capacity=3).certified().sf(2)) == approx(math.exp(-2), rel=1e-15)


@pytest.mark.parametrize(
    ("V", "x"), [(shared(2, capacity=2**31), 1), (shared(1 - 1e-9, capacity=2**31), 1)]
)
def test_a_long_chain_is_refused(V, x):
    with pytest.raises(ps.CertificationError, match="states"):
        V.certified().sf(x)


def test_what_is_not_proven_is_refused():
    proven = shared(3, servers=4).certified()
    for ask in (proven.decay_rate, lambda: proven.lst(1)):
        with pytest.raises(ps.NotSupportedError, match="sf, cdf, pdf and isf are"):
            ask()
    with pytest.raises(ps.NotSupportedError, match=r"rates=.*return_error"):
        shared(0.5, rates=lambda n: 1 / n).certified()
    for law, size in ((M, 1), (ps.Erlang(2, 1), None), (ps.Deterministic(1), 1)):
        with pytest.raises(ps.NotSupportedError, match="servers=2"):
            ps.Queue(law, load=1, servers=2).sojourn(size).certified()
