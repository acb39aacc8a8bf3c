"""V's exact law when sizes, or the ends of a uniform law, are whole numbers.

With p = s + rate, v = 1/p and z = exp(-p), slack z^u a(s, u) is a polynomial in z and v. Its
reciprocal is expanded in both, in ball arithmetic.
"""

from fractions import Fraction
from math import comb, factorial

from flint import arb, arb_poly, ctx


class LatticeOracle:
    """With `uniform`, the two values are the ends of that law, and a size must be given."""

    def __init__(self, values, weights, load, size=None, upto=30, terms=120, uniform=False):
        self._terms, self._bits, self._uniform = terms, 200 + 2 * terms, uniform
        with ctx.workprec(self._bits):
            total = sum(arb(weight) for weight in weights)
            self._law = {v: arb(w) / total for v, w in zip(values, weights, strict=True)}
            self._rate = arb(load) / sum(v * w for v, w in self._law.items())
            if uniform:
                height = 1 / arb(values[1] - values[0])
                self._law = {values[0]: height, values[1]: -height}
            self._series = [arb_poly([]) for _ in range(upto + 1)]
            for u, weight in ({size: 1} if size else self._law).items():
                for t, term in enumerate(self._reciprocal(u, 1 - arb(load), upto - u)):
                    self._series[u + t] += term * weight * (1 - arb(load))

    def _reciprocal(self, u, slack, longest):
        rate, v = self._rate, arb_poly([0, 1])
        kernel = [arb_poly([]) for _ in range(u + 1)]
        sums, m = {0: arb(1)}, 0
        while sums:
            for t, mass in sums.items():
                # The residues of exp(q r)/(q^(n + 2) (q - p)^(m + 1)) at p and at 0, times p^2.
                r, n = arb(u - t), m * self._uniform
                at_p = [
                    comb(n + 1 + j, j) * (-r) ** (m - j) / factorial(m - j) for j in range(m + 1)
                ]
                kernel[t] += arb_poly(at_p) * v**n * mass * rate**m
                if m:
                    at_0 = [
                        comb(m + j, j) * r ** (n + 1 - j) / factorial(n + 1 - j)
                        for j in range(n + 2)
                    ]
                    kernel[u] -= arb_poly(at_0) * v ** (m - 1) * mass * rate**m
            longer = {}
            for t, mass in sums.items():
                for b, weight in self._law.items():
                    if t + b < u:
                        longer[t + b] = longer.get(t + b, 0) + mass * weight
            sums, m = longer, m + 1
        square = arb_poly([1, -rate]) ** 2
        kernel = [term * square for term in kernel]
        kernel[u] += slack + u * rate * arb_poly([1, -rate]) - square
        first = arb_poly([(j + 1) * rate**j for j in range(self._terms)])
        series = [first]
        for t in range(1, longest + 1):
            step = sum((kernel[j] * series[t - j] for j in range(1, min(t, u) + 1)), arb_poly([]))
            series.append((-step.truncate(self._terms) * first).truncate(self._terms))
        return series[: max(longest + 1, 0)]

    def _sum(self, x, density):
        with ctx.workprec(self._bits):
            total, over_s = arb(0), arb_poly([self._rate**j for j in range(self._terms)])
            for t in range(int(Fraction(x)) + 1):
                term = self._series[t].right_shift(1) if density else self._series[t] * over_s
                coefficients = term.coeffs()[: self._terms - 1]
                shape = arb_poly([c / factorial(j) for j, c in enumerate(coefficients)])
                total += shape(arb(x) - t)
            return total * (-self._rate * x).exp()

    def cdf(self, xs):
        return [float(self._sum(x, False)) for x in xs]

    def sf(self, xs):
        with ctx.workprec(self._bits):
            return [float(1 - self._sum(x, False)) for x in xs]

    def pdf(self, xs):
        return [float(self._sum(x, True)) for x in xs]

    def atom(self, place):
        return float(self._series[place][0] * (-self._rate * place).exp())
