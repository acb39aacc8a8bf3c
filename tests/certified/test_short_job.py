"""A job no larger than any other: its values, and each bound where it is not negligible."""

import csv
import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, arb_series, ctx, fmpq
from support import DATA, approx, sojourn

import psfast as ps
from psfast.certified.precision import working
from psfast.certified.short_job.pieces import DelayPolynomials
from psfast.certified.short_job.poles import Poles
from psfast.certified.short_job.transform import Transform
from psfast.numerics.sums import exact_dot

UNIT = ps.Deterministic(1)
densities = pytest.mark.parametrize("density", [False, True])


def transform_of(load, share):
    return Transform(Fraction(load), Fraction(load) * Fraction(share))


def by_polynomial(transform, t, density):
    multiple, past = divmod(Fraction(t), 1)
    return DelayPolynomials(transform).tail(multiple, fmpq(*past.as_integer_ratio()), density)


def cdf_by_mpmath(rho, r, t):
    """In units of the size: each delay term in powers of 1/s, inverted power by power."""
    eps, cdf = 1 - rho, 0
    powers = np.array([1, 2 * r, r**2], dtype=object)
    for n in range(int(t)):
        term = sum(c * (t - n - 1) ** j / mpmath.factorial(j) for j, c in enumerate(powers))
        cdf += eps * mpmath.exp(-r * (n + 1)) * term
        powers = np.convolve(powers, [rho - r, -r * (2 * eps + r), -eps * r**2])
    return cdf


def test_reference_rows():
    with (DATA / "general-tails.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if r["family"] == "general-size"]
    rows = [row for row in rows if row["service"] == "Empirical([1, 5], [0.75, 0.25])"]
    assert len(rows) == 10
    for row in rows:
        V = sojourn(ps.Empirical([1, 5], [3, 1]), float(row["load"]), float(row["size"]))
        with ctx.workprec(200):
            assert V.certified(30).sf(float(row["x"])).overlaps(arb(row["sf"]) * arb(1, 1e-30))


@pytest.mark.parametrize(
    ("load", "size", "t", "digits"),
    [
        ("0.5", "0.5", "7", 30),
        ("0.99", "0.9", "60.25", 8),
        ("1e-5", "0.3", "12.999", 30),
        ("0.7", "1e-4", "90", 3),
        ("0.7", "1e-4", "90.5", 3),
    ],
)
def test_balls_hold_independent_values(load, size, t, digits):
    proven, x = sojourn(UNIT, load, size).certified(digits), Fraction(t) * Fraction(size)
    with mpmath.workdps(220), ctx.workprec(700):
        rho, u, step = mpmath.mpf(load), mpmath.mpf(size), mpmath.mpf(10) ** -70
        cdf, later = (cdf_by_mpmath(rho, rho * u, mpmath.mpf(t) + h) for h in (0, step))
        truths = {"cdf": cdf, "sf": 1 - cdf, "pdf": (later - cdf) / (step * u)}
        for measure, truth in truths.items():
            ball = getattr(proven, measure)(x)
            assert ball.rel_accuracy_bits() > 3.33 * digits
            assert ball.overlaps(arb(mpmath.nstr(truth, 200)) * arb(1, 1e-60))


@densities
@pytest.mark.parametrize("load", ["0.001", "0.4", "0.95"])
@pytest.mark.parametrize("share", ["1", "0.5", "0.001"])
@pytest.mark.parametrize("pairs", [0, 1, 6])
def test_pole_remainder(load, share, pairs, density):
    with working(200):
        transform = transform_of(load, share)
        poles = Poles(transform)
        for t in ("1", "3", "4.999", "8.5"):
            result = poles.tail(Fraction(t), density, pairs)
            assert result.is_finite()
            assert result.rel_accuracy_bits() < 120
            assert result.contains(by_polynomial(transform, t, density))


@densities
@pytest.mark.parametrize(
    ("load", "share", "t"),
    [
        *[(load, "1", "121/3") for load in ("1e-9", "0.4", "0.999")],
        ("0.6", "0.5", "200"),
        ("0.3", "0.02", "60001/3"),
    ],
)
def test_polynomials_agree_with_the_poles(load, share, t, density):
    with working(200):
        transform = transform_of(load, share)
        first = Poles(transform).tail(Fraction(t), density, 20)
        second = by_polynomial(transform, t, density)
    assert min(first.rel_accuracy_bits(), second.rel_accuracy_bits()) > 60
    assert first.overlaps(second)


@densities
@pytest.mark.parametrize("t", ["30", "30.75"])
@pytest.mark.parametrize("terms", [2, 5, 12])
def test_a_cut_sum_needs_and_keeps_its_bound(t, terms, density, monkeypatch):
    with working(200):
        transform = transform_of("0.6", "0.01")
        whole = by_polynomial(transform, t, density)
        monkeypatch.setattr(DelayPolynomials, "_terms_needed", lambda *_: terms)
        cut = by_polynomial(transform, t, density)
    assert cut.is_finite()
    assert cut.contains(whole)
    assert not whole.overlaps(cut.mid())


def test_quantiles_inside_and_between_atoms():
    proven = sojourn(UNIT, "0.5", "0.25").certified(20)
    before, at = proven.sf(["0.74999999999", "0.75"])
    assert float(before - at) == approx(0.5 * 0.375**2 * np.exp(-0.375), rel=1e-9)
    assert proven.isf(float((before + at) / 2)) == 0.75
    assert float(proven.isf(float(proven.sf(0.9)))) == approx(0.9, rel=1e-13)


def test_the_other_measures_match_the_fast_path():
    V = sojourn(ps.Empirical([0, 2, 7], [1, 5, 2]), 0.6, 1.5)
    proven, x = V.certified(16), np.array([1.5, 2.9, 3.0, 20.0])
    assert proven.sf(x).astype(float) == approx(V.sf(x), rel=1e-4)
    assert float(proven.lst(0.3)) == approx(V.lst(0.3), rel=1e-4)
    assert float(proven.decay_rate()) == approx(V.decay_rate(), rel=1e-4)
    assert proven.lst(-2 * V.decay_rate()) == arb.pos_inf()


def test_the_transform_is_infinite_at_a_rational_decay_rate():
    proven = sojourn(UNIT, "0.625", "0.8").certified(10)
    assert proven.decay_rate().contains(0.625)
    assert proven.lst(-0.625) == arb.pos_inf()
    assert 1e6 < proven.lst(-0.625 + 1e-9) < 1e12


def test_a_listed_law_is_not_rounded():
    law, x = ps.Empirical([0, 1, 1, 2, 0.25], [1, 1, 1, 4, 0]), "9.5"
    # The mean is 10/7, and 6 jobs in 7 have a size above 0.
    same = ps.Queue(ps.Deterministic("5/3"), arrival_rate="3/7").sojourn(1).certified(50).sf(x)
    for queue in (
        ps.Queue(law, arrival_rate="1/2"),
        ps.Queue(law, interarrival=ps.Exponential(2)),
        ps.Queue(pickle.loads(pickle.dumps(law)), load="5/7"),
    ):
        assert queue.sojourn(1).certified(50).sf(x).overlaps(same)


def test_exact_dot():
    first, second = np.array([1e300, 0.1, -1e300, 5e-324, 0]), np.array([3, 0.3, 3, 0.5, 7])
    assert exact_dot(first, second) == Fraction(0.1) * Fraction(0.3) + Fraction(1, 2**1075)


@pytest.mark.parametrize("law", [UNIT, ps.Empirical([1, 5])])
def test_a_larger_job_is_refused(law):
    with pytest.raises(ps.NotSupportedError, match="no larger than the least size"):
        sojourn(law, 0.5, 1 + Fraction(1, 10**30)).certified()
    with pytest.raises(ps.NotSupportedError, match="no larger than the least size"):
        sojourn(law, 0.5, [0.5, 2]).certified().sf(3)


def test_a_sweep_proves_the_sizes_that_it_can():
    with pytest.warns(ps.AccuracyWarning, match="1 unsupported"):
        frame = ps.sweep(UNIT, load=[0.5], size=[0.5, 1, 2], x=[3], digits=10).to_pandas()
    assert (frame["status"] == "ok").tolist() == [True, True, False]
    assert frame["sf"][0] == approx(sojourn(UNIT, 0.5, 0.5).sf(3), rel=1e-4)


def test_balls_mend_what_the_general_solver_misses():
    V, x = sojourn(ps.Empirical([1, 5]), 0.01, 0.5), [1.0, 2.0, 3.25]
    assert V.pdf(x, rtol=1e-15) == approx(V.certified(20).pdf(x).astype(float), rel=1e-15)


@pytest.mark.parametrize("terms", [1, 2, 3, 12, 90])
@pytest.mark.parametrize(
    ("load", "arrivals"), [("0.01", "0.01"), ("0.999", "0.999"), ("0.7", "0.2")]
)
def test_the_series_holds_the_plain_quotient(load, arrivals, terms):
    load, arrivals = Fraction(load), Fraction(arrivals)
    with working(64, series_terms=terms):
        series = Transform(load, arrivals).series(terms)
    with working(3000, series_terms=terms):
        fine, s = Transform(load, arrivals), arb_series([0, 1], prec=terms)
        p = s + fine.r
        plain = fine.eps * p * p / (s * (s * (p.exp() - fine.sigma) + fine.c1) + fine.c0)
    assert all(series[k].contains(plain[k]) for k in range(terms))
    assert series[min(terms - 1, 3)].rel_accuracy_bits() > 40


@pytest.mark.parametrize("kept", [0, 1, 7, 100])
@pytest.mark.parametrize("share", [1, Fraction(1, 10**20)])
@pytest.mark.parametrize("load", [Fraction(1, 10**30), Fraction(2, 5), 1 - Fraction(1, 10**40)])
def test_the_series_holds_wherever_it_is_cut(load, share, kept, monkeypatch):
    """Against m's coefficients from their series in r, whose terms are all positive."""
    monkeypatch.setattr(Transform, "_terms_that_matter", lambda _, wanted: min(kept, wanted))
    with working(300):
        series = Transform(load, load * share).series(14)
    r, eps = (fmpq(*value.as_integer_ratio()) for value in (load * share, 1 - load))
    with working(900):
        m = [
            sum(arb(r) ** j * math.comb(k + j, k) / math.factorial(k + j + 2) for j in range(150))
            for k in range(12)
        ]
        exact = [arb(1)]
        for k in range(1, 14):
            exact.append(-sum(a * g for a, g in zip([1, *m][:k], exact[::-1], strict=True)) / eps)
            assert series[k].contains(exact[k])
