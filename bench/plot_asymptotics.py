"""Draws docs/asymptotics.png: each formula's relative error, against the exact value."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.stats

import psfast as ps

PANELS = [
    ("M/D/1, load 0.8", ps.Deterministic(1), 0.8, None, np.linspace(1, 12, 400)),
    ("M/M/1, any job, load 0.3", ps.Exponential(1), 0.3, None, np.geomspace(3, 1e9, 200)),
    ("M/M/1, any job, load 0.95", ps.Exponential(1), 0.95, None, np.geomspace(3, 1e9, 200)),
    ("lomax(2.5), load 0.7", scipy.stats.lomax(2.5), 0.7, None, np.geomspace(1, 1e5, 60)),
]
STYLES = {"tail": "C0-", "heavy-traffic": "C1--", "scaled-size": "C2:"}


def main():
    warnings.simplefilter("ignore", ps.AccuracyWarning)
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharey=True, layout="constrained")
    for axis, (title, law, load, size, x) in zip(axes.flat, PANELS, strict=True):
        V = ps.Queue(law, load=load).sojourn(size)
        exact = V.logsf(x)
        for name, style in STYLES.items():
            gaps = np.clip(V.asymptotic(name).logsf(x) - exact, -50, 50)
            axis.semilogy(x, np.abs(np.expm1(gaps)), style, label=name)
        axis.set(
            title=title, xlabel="x", ylim=(1e-7, 1e2), xscale="log" if x[-1] > 100 else "linear"
        )
        axis.grid(alpha=0.3)
    for axis in axes[:, 0]:
        axis.set_ylabel("|formula / exact - 1|")
    axes[0, 0].legend()
    figure.savefig(Path(__file__).parents[1] / "docs" / "asymptotics.png", dpi=90)


if __name__ == "__main__":
    main()
