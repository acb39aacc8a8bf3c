"""A job that is no larger than any other, which includes M/D/1.

The bounds are in "A job no larger than any other" of docs/certified.md. In the other files of this
folder, time is in units of the job's size.
"""

from __future__ import annotations

from fractions import Fraction

from flint import acb, arb, ctx, fmpq

from psfast.certified.base import BallModel, Measure, from_tail
from psfast.certified.budget import product_seconds
from psfast.certified.precision import ball
from psfast.certified.short_job.pieces import DelayPolynomials
from psfast.certified.short_job.poles import POLE_PRODUCTS, Poles
from psfast.certified.short_job.transform import Transform

# Within this many sizes, a polynomial costs less than the real pole alone.
_ALWAYS_POLYNOMIAL = 48


class ShortJob(BallModel):
    """`arrivals` is the mean number of jobs, of a size above 0, that arrive in a time of `size`."""

    def __init__(self, load: Fraction, size: Fraction, arrivals: Fraction) -> None:
        super().__init__(load, size)
        self._transform = transform = Transform(load, arrivals)
        self._pieces, self._poles = DelayPolynomials(transform), Poles(transform)
        self._size = ball(size)

    def value(self, measure: Measure, t: Fraction) -> arb:
        density, size = measure == "pdf", self.exact_size
        # In whole numbers, since arithmetic on fractions would take as long as the proof.
        unit = t.denominator * size.numerator
        multiple, rest = divmod(t.numerator * size.denominator, unit)
        pairs = self._affordable_pairs(multiple)
        if pairs is None:
            tail = self._pieces.tail(multiple, fmpq(rest, unit), density)
        else:
            tail = self._poles.tail(t / size, density, pairs)
        return tail / self._size if density else from_tail(measure, tail)

    def decay_rate(self) -> arb:
        return self._transform.decay_rate / self._size

    def atom(self, multiple: int) -> arb:
        transform = self._transform
        return self.eps * transform.sigma ** (multiple - 1) * (-multiple * transform.r).exp()

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        return self._transform.at(real * self.exact_size, imag * self.exact_size)

    def moment(self, order: int) -> arb:
        coefficient = self._transform.series(order + 1)[order]
        return (-self._size) ** order * arb.fac_ui(order) * coefficient

    def _affordable_pairs(self, multiple: int) -> int | None:
        """How many pairs of poles reach the precision; None where a polynomial is cheaper."""
        if multiple < _ALWAYS_POLYNOMIAL:
            return None
        pairs = self._poles.pairs_needed(multiple)
        if pairs is None:
            return None
        seconds = POLE_PRODUCTS * self._poles.missing(pairs) * product_seconds(ctx.prec)
        return pairs if not seconds or not self._pieces.seconds(multiple) < seconds else None
