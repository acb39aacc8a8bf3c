import csv
import functools
from fractions import Fraction

import numpy as np
import pytest
from flint import acb, arb, arb_mat, ctx
from support import DATA, mm1

import psfast as ps
from psfast.certified.distribution import BallDistribution

ERLANG = ps.Erlang(2, 1)
STIFF = ps.Hyperexponential([0.5, 0.5], [0.01, 100])
# Its eigenvalues are complex.
CYCLE = ps.PhaseType([1, 0, 0], [[-4, 4, 0], [0, -4, 4], [2, 0, -4]])
EXPONENTIALS = {
    "one phase": ps.Erlang(1, 1),
    "equal means": ps.Hyperexponential([0.25, 0.75], [1, 1]),
    "equal exits": ps.PhaseType([0.5, 0.5], [[-2, 1], [1, -2]]),
    "defective": ps.PhaseType([1, 0, 0], [[-2, 1, 0], [0, -2, 1], [0, 0, -1]]),
}


def certified(law, load, size=None, digits=30):
    return ps.Queue(law, load=load).sojourn(size).certified(digits)


def agree(ours, theirs, digits):
    return all(
        (one.is_exact() or one.rel_accuracy_bits() >= digits * 3.322 + 1) and one.overlaps(other)
        for one, other in zip(np.ravel(ours), np.ravel(theirs), strict=True)
    )


@functools.cache
def reference():
    groups = {}
    with (DATA / "phase-tails.csv").open() as file:
        for row in csv.DictReader(file):
            groups.setdefault((row["service"], row["load"], row["size"]), []).append(row)
    return groups


@pytest.mark.parametrize("key", reference(), ids=" ".join)
def test_reference_rows(key):
    service, load, size = key
    rows, digits = reference()[key], 30 if size else 12
    law = eval(service, vars(ps).copy())
    view = certified(law, float(load), float(size) if size else None, digits)
    balls = view.sf([float(row["x"]) for row in rows])
    with ctx.workprec(200):
        truths = [arb(row["sf"]) * arb(1, float(row["relative_error"])) for row in rows]
    assert agree(balls, truths, digits)


@pytest.mark.parametrize("law", EXPONENTIALS.values(), ids=EXPONENTIALS)
@pytest.mark.parametrize("size", [None, 2])
def test_a_chain_for_an_exponential_law_gives_mm1(law, size):
    ours, theirs = certified(law, 0.25, size, 10), mm1(0.25, size).certified(40)
    x = [0, 2, 4, 7.5]
    assert agree(ours.sf(x), theirs.sf(x), 10)
    assert agree(ours.pdf(x), theirs.pdf(x), 10)
    assert agree(ours.decay_rate(), theirs.decay_rate(), 10)
    assert agree(ours.lst([0, 0.5, 1e6]), theirs.lst([0, 0.5, 1e6]), 10)
    assert agree(ours.lst([1j, 2 - 3j]), theirs.lst([1j, 2 - 3j]), 10)


@pytest.mark.parametrize(
    ("load", "size", "measure", "x"),
    [
        (0.5, 1, "sf", 320),
        (0.5, 1, "isf", [0.9, 0.55, 1e-9]),
        (0.5, 200, "cdf", [200, 250, 400]),
        (0.5, 200, "isf", 0.999),
        (0.5, 1e-30, "sf", 1e-29),
        (1e-6, 1, "sf", [1, 2, 20]),
        (0.999, 1, "sf", [1, 1000]),
        (0.999, 1, "pdf", 3),
        # The two roots coincide at the first two, and the last is past the decay rate.
        (0.25, 1, "lst", [-0.25, -2.25 + 0j, -3]),
        (0.5, None, "cdf", 1e-40),
        (0.5, None, "isf", 0.01),
        (1e-6, None, "sf", 30),
        (0.999, None, "sf", 1e4),
        (0, None, "cdf", [0, 1e-50, 1]),
        (0, None, "isf", 1e-100),
        (0, None, "lst", [-0.5, 3]),
        (0, 2, "sf", [1, 2]),
    ],
)
def test_extremes_against_mm1(load, size, measure, x):
    ours = getattr(certified(EXPONENTIALS["equal exits"], load, size, 12), measure)(x)
    theirs = getattr(mm1(load, size).certified(30), measure)(x)
    finite = np.array([ball.is_finite() for ball in np.ravel(theirs)])
    assert agree(np.ravel(ours)[finite], np.ravel(theirs)[finite], 12)
    assert not any(ball.is_finite() for ball in np.ravel(ours)[~finite])


@pytest.mark.parametrize("law", EXPONENTIALS.values(), ids=EXPONENTIALS)
def test_the_transform_at_a_rational_decay_rate(law):
    at, below = (certified(law, 0.25, size, 10) for size in ("2/3", "0.666"))
    assert at.decay_rate().contains(arb(2.25))
    assert at.lst(-2.25) == arb.pos_inf()
    assert agree(below.lst(-2.25), mm1(0.25, "0.666").certified().lst(-2.25), 10)


def short_series(law, load, x, steps):
    """P(V > x) from the chain of jobs by phase, by `steps` terms of its Taylor series."""
    initial, generator = law._chain
    exits, m = law._chain.exits, len(initial)
    rate = Fraction(load) / law._mean.at()

    def real(value):
        return arb(value.numerator) / value.denominator

    def moved(others, source, target):
        return tuple(n - (i == source) + (i == target) for i, n in enumerate(others))

    @functools.cache
    def derivative(order, own, others):
        if not order:
            return arb(1)
        share, here = Fraction(1, 1 + sum(others)), derivative(order - 1, own, others)
        jumps = [(rate * initial[j], own, moved(others, None, j)) for j in range(m)]
        jumps += [(share * generator[own][j], j, others) for j in range(m) if j != own]
        for i in range(m):
            jumps.append((share * others[i] * exits[i], own, moved(others, i, None)))
            jumps += [
                (share * others[i] * generator[i][j], own, moved(others, i, j))
                for j in range(m)
                if j != i
            ]
        change = sum(real(r) * (derivative(order - 1, *to) - here) for r, *to in jumps if r)
        return change - real(share * exits[own]) * here

    row = arb_mat([[real(share * rate) for share in initial]])
    present = (row * arb_mat([[-real(r) for r in rates] for rates in generator]).inv()).entries()
    total = arb(0)
    for others in np.ndindex(*[5] * m):
        if sum(others) < 5:
            weight = real(1 - Fraction(load)) * arb.fac_ui(sum(others))
            for n, mean in zip(others, present, strict=True):
                weight *= mean**n / arb.fac_ui(n)
            for own, order in np.ndindex(m, steps):
                if initial[own]:
                    term = derivative(order, own, others) * arb(x) ** order / arb.fac_ui(order)
                    total += weight * real(initial[own]) * term
    fastest = real(rate + max(-generator[i][i] for i in range(m)))
    return total + arb(0, (2 * fastest * x) ** steps / arb.fac_ui(steps) + arb(load) ** 5)


@pytest.mark.parametrize(("law", "x"), [(CYCLE, 2**-7), (STIFF, 2**-12), (ERLANG, 2**-6)])
def test_any_job_against_the_chain_of_jobs(law, x):
    with ctx.workprec(200):
        truth = short_series(law, 2**-14, x, 12)
    assert truth.rel_accuracy_bits() > 66
    assert agree(certified(law, 2**-14, digits=20).sf(x), truth, 20)


@pytest.mark.parametrize(
    ("law", "load", "size", "x"),
    [
        (CYCLE, 0.5, 1, 6),
        (CYCLE, 0.5, None, 2),
        (STIFF, 0.5, 1, 8),
        (STIFF, 0.5, None, 100),
        (ps.Erlang(10, 1), 0.75, 1, 4),
    ],
)
def test_more_digits_stay_inside(law, load, size, x):
    coarse, fine = (certified(law, load, size, digits).sf(x) for digits in (2, 12))
    assert coarse.contains(fine)


@pytest.mark.parametrize("law", [ERLANG, CYCLE, STIFF, ps.Erlang(20, 1)])
def test_first_atom(law):
    with ctx.workprec(200):
        rate = arb(0.5) * law._mean.at().denominator / law._mean.at().numerator
        truth = (-rate / 2).exp() / 2
    assert agree(certified(law, 0.5, 0.5, 15).cdf(0.5), truth, 15)


def test_a_float_near_a_multiple_counts_as_it():
    view = certified(ERLANG, 0.5, 0.1)
    assert view.sf(0.3).overlaps(view.sf(3 * Fraction(0.1)))
    assert view.sf(Fraction(0.3)) > view.sf(0.3) + 0.01
    inside_the_jump = float(view.sf(0.3) + view.sf(Fraction(0.3))) / 2
    assert view.isf(inside_the_jump).overlaps(arb(3) * 0.1)


@pytest.mark.parametrize("size", [None, 1])
def test_rates_one_ulp_apart(size):
    law = ps.Hyperexponential([0.25, 0.25, 0.5], [1, 1 + 2**-52, 1 + 2**-51])
    nearby = mm1(0.5, size).certified().sf(2.5) * arb(1, 1e-14)
    assert agree(certified(law, 0.5, size, 10).sf(2.5), nearby, 10)


def test_far_tail_falls_at_the_decay_rate():
    view = certified(ERLANG, 0.3, 2, 10)
    near, far = view.sf([290, 300])
    assert far < 1e-100
    assert agree(view.decay_rate(), (near / far).log() / 10 + arb(0, 1e-20), 10)


def test_load_zero_is_the_size():
    with ctx.workprec(200):
        power = (arb_mat(CYCLE.generator.tolist()) * 100).exp()
        truth = power[0, 0] + power[0, 1] + power[0, 2]
    assert agree(certified(CYCLE, 0).sf(100), truth, 30)
    assert certified(ERLANG, 0).lst(-2) == arb.pos_inf()
    assert certified(ERLANG, 0).pdf(0) == 0
    assert certified(ERLANG, 0).lst(2j).overlaps(acb(0, -0.5))


@pytest.mark.parametrize(
    ("law", "size", "measure", "x", "digits"),
    [
        (ERLANG, 1, "sf", 1e6, 30),
        (ERLANG, 1, "sf", 1e300, 30),
        (ERLANG, 1e90, "sf", 2e90, 30),
        (ERLANG, None, "isf", "1e-900", 30),
        (ERLANG, 1e9, "lst", -1, 30),
        (ERLANG, None, "sf", 1e5, 30),
        (ERLANG, None, "sf", 3, 10_000),
        (ps.Erlang(50, 1), None, "sf", 300, 30),
    ],
)
def test_a_point_out_of_reach_is_refused(law, size, measure, x, digits):
    with pytest.raises(ps.CertificationError, match="past the limit of 100 s"):
        getattr(certified(law, 0.5, size, digits), measure)(x)


def test_effort_scales_the_limit_of_each_call():
    member = ps.Queue(ERLANG, load=0.5).sojourn(1)._family.exact_model(())
    law = BallDistribution(member, 56, effort=0.001)
    with pytest.raises(ps.CertificationError, match=r"limit of 0\.1 s"):
        law.value("sf", 500.0)
    for x in range(1, 12):
        assert law.value("sf", float(x)).rel_accuracy_bits() > 56
    with pytest.raises(ValueError, match="effort"):
        BallDistribution(member, 56, effort=0)


def test_what_is_not_offered_says_what_is():
    V = ps.Queue(ERLANG, load=0.5).sojourn()
    with pytest.raises(ps.NotSupportedError, match="given the size"):
        V.certified().lst(-0.01)
    with pytest.raises(ps.NotSupportedError, match="sf, cdf"):
        BallDistribution(V._family.exact_model(()), 56).moment(2)


def test_other_laws_are_refused_at_once():
    covered = r"Deterministic.*Exponential.*Erlang.*Hyperexponential.*PhaseType"
    V = ps.Queue(ps.Empirical([1, 2]), load=0.5).sojourn()
    with pytest.raises(ps.NotSupportedError, match=covered):
        V.certified()
    with pytest.raises(ps.NotSupportedError, match=covered):
        BallDistribution(V._family.exact_model(()), 56)
