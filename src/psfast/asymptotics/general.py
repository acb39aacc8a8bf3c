"""Regimes that hold for any law of sizes."""

from __future__ import annotations

from psfast.asymptotics.regime import Formula, Regime, Setting


def _dominant_pole(setting: Setting) -> Formula:
    rate, log_coefficient = setting.exact("decay_rate"), setting.exact("log_coefficient")
    constants = {"rate": rate, "log_coefficient": log_coefficient}
    return Formula(lambda x: log_coefficient - rate * x, constants)


REGIMES = [
    Regime(
        "tail",
        "sf",
        "Yashkov's theorem: the rightmost pole of the transform",
        "x → ∞ at a fixed load and size",
        lambda family: family.size is not None or family.name == "empirical",
        _dominant_pole,
    ),
]
