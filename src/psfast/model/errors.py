"""What psfast raises and warns."""


class AccuracyWarning(UserWarning):
    """A returned number may miss its tolerance."""


class UnderflowWarning(AccuracyWarning):
    """A true value is too small for a double to hold at full precision."""


class NotSupportedError(NotImplementedError):
    """The model or operation makes sense, but psfast does not cover it."""


class CertificationError(ArithmeticError):
    """The digits asked for cannot be proven within the certified path's limits."""
