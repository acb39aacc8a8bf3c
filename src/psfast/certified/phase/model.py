"""What the phase-type models share."""

from __future__ import annotations

from fractions import Fraction

from flint import arb

from psfast.certified.base import BallModel
from psfast.certified.phase.spectrum import Spectrum
from psfast.certified.phase.system import System
from psfast.certified.precision import precisions, working
from psfast.errors import NotSupportedError
from psfast.kept import cached_property

OFFERED = "sf, cdf, pdf, isf, lst and decay_rate"


class PhaseModel(BallModel):
    """Raises the precision itself, so its balls are as tight as the one it was built for."""

    def __init__(self, system: System, load: Fraction, size: Fraction) -> None:
        super().__init__(load, size)
        self.system = system
        self.spare = system.spare_bits()

    @cached_property
    def rough(self) -> Spectrum:
        """For forecasts: at the least precision that tells the size's own rates apart."""
        ladder = precisions(64 + self.spare)
        while True:
            with working(next(ladder)):
                spectrum = Spectrum(self.system)
                if spectrum.size_rate > 0 and spectrum.busy_rate.rel_accuracy_bits() > 20:
                    return spectrum

    @property
    def forecast_bits(self) -> int:
        return self.rough.bits

    def moment(self, order: int) -> arb:
        raise NotSupportedError(f"moments are not certified for phase-type sizes; {OFFERED} are")
