"""The result of a sweep."""

from __future__ import annotations

import copy
import json
import math
import os
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.extras import import_extra
from psfast.kept import cached_property
from psfast.plot.sweep import plot_sweep
from psfast.sweeps.check import Check, check
from psfast.sweeps.frames import columns_of
from psfast.sweeps.sources import InMemory, OnDisk, require_memory
from psfast.sweeps.writing import SUFFIXES, atomically, require_absent, write_sweep


class Sweep:
    """One value for each combination of the labels of `axes`, from `sweep` or `read_sweep`.

    The arrays are read-only. Those of a stored sweep are read when they are first asked for.

    Examples
    --------
    >>> import psfast as ps
    >>> result = ps.sweep(ps.Deterministic(1), load=[0.4, 0.8], x=[2, 5])
    >>> list(result.axes), result.shape, result.counts
    (['service', 'load', 'x'], (1, 2, 2), {'ok': 4})
    """

    def __init__(self, source: InMemory | OnDisk) -> None:
        self._source = source

    def __repr__(self) -> str:
        return f"<Sweep of {self.column}, shape {self.shape}, {self.counts}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self._source,)

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        """The labels of service, of any lists of keywords, and of load, size, and x or p."""
        numeric = {name: axis.labels for name, axis in self._source.axes.items()}
        return {"service": np.array(self._source.labels, object), **numeric}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self._source.shape

    @property
    def measure(self) -> str:
        """What was asked, such as "tail"."""
        return self._source.measure

    @property
    def column(self) -> str:
        """The name of `values`: sf, logsf, quantile, decay_rate, mean or pdf."""
        return next(iter(self._source.kinds))

    @property
    def values(self) -> Floats:
        """The results. A point that has none is NaN."""
        return self.columns[self.column]

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """`values` and any further results, by name: stderr, low, high and runs."""
        return {name: self._shaped(cells) for name, cells in self._source.whole.columns.items()}

    @cached_property
    def status(self) -> NDArray[Any]:
        """For each point: ok, underflow, inaccurate, unstable, unsupported or failed."""
        return self._shaped(self._source.whole.texts("status"))

    @property
    def counts(self) -> dict[str, int]:
        """The number of points with each status that occurs."""
        return dict(self._source.summary["counts"])

    @property
    def messages(self) -> dict[str, int]:
        """The commonest 100 reasons for a status other than ok, with their numbers of points."""
        return dict(self._source.summary["messages"])

    @property
    def metadata(self) -> dict[str, Any]:
        """The record that is stored with the rows: the inputs, the seed and the versions."""
        return copy.deepcopy(self._source.header)

    def to_xarray(self) -> Any:
        """The results as labelled arrays.

        Returns
        -------
        xarray.Dataset
            Of `columns` and `status`. An exact axis has its ratios too, as in the files.

        Examples
        --------
        >>> import psfast as ps
        >>> result = ps.sweep(ps.Deterministic(1), load=[0.4, 0.8], x=[2, 5])
        >>> print(f"{result.to_xarray()['sf'].sel(load=0.8, x=5).item():.4f}")
        0.3674
        """
        xarray, axes = import_extra("xarray", "sweep"), self.axes
        arrays = {**self.columns, "status": self.status}
        variables = {name: (tuple(axes), array.copy()) for name, array in arrays.items()}
        ratios = {
            name + "_exact": (name, axis.spelled())
            for name, axis in self._source.axes.items()
            if axis.exact is not None
        }
        return xarray.Dataset(variables, axes | ratios, {"psfast": json.dumps(self._source.header)})

    def to_pandas(self) -> Any:
        """The results as a table.

        Returns
        -------
        pandas.DataFrame
            With a row for each point, and the columns of the files.

        Examples
        --------
        >>> import psfast as ps
        >>> result = ps.sweep(ps.Deterministic(1), load=[0.4, 0.8], x=[2, 5])
        >>> list(result.to_pandas())
        ['service', 'load', 'x', 'sf', 'status', 'message']
        """
        pandas, source = import_extra("pandas", "sweep"), self._source
        require_memory(math.prod(self.shape), len(self.shape) + len(source.kinds), "use values")
        columns = columns_of(source.header, source.axes, source.whole)
        return pandas.DataFrame({column.name: column.full() for column in columns})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sweep to a new file, which `read_sweep` opens.

        Parameters
        ----------
        path : path
            It ends in .parquet or .csv.

        Raises
        ------
        FileExistsError
            If the name is taken.

        Examples
        --------
        >>> import psfast as ps
        >>> result = ps.sweep(ps.Deterministic(1), load=[0.4, 0.8], x=[2, 5])
        >>> result.save("tails.parquet")
        >>> ps.read_sweep("tails.parquet").shape
        (1, 2, 2)
        """
        target, source = Path(path).expanduser(), self._source
        if target.suffix.lower() not in SUFFIXES:
            raise ValueError(f"path must end in .parquet or .csv, got {str(path)!r}")
        require_absent(target)
        with atomically(target, target.with_name(f".{uuid4().hex}"), replace=False) as stream:
            write_sweep(stream, target.suffix, source.header, source.axes, source.batches())

    def check(self, n: int, rng: Any = None) -> Check:
        """Compare random points of status ok with the certified path.

        A point that misses its tolerance comes with an `AccuracyWarning`, unless it is asymptotic
        or simulated.

        Parameters
        ----------
        n : int
            The most points to compare. They are drawn only from laws that can be certified.
        rng : optional
            A seed, or anything that numpy.random.default_rng takes.

        Returns
        -------
        points : int
            How many were compared. The three are a named tuple.
        worst : float
            Their largest relative error.
        where : dict
            The labels of that point.

        Examples
        --------
        >>> import psfast as ps
        >>> result = ps.sweep(ps.Deterministic(1), load=[0.4, 0.8], x=[2, 5])
        >>> result.check(3, rng=1).worst < 1e-12
        True
        """
        return check(self._source, n, rng)

    def plot(
        self,
        *,
        ax: Any = None,
        title: str | None = None,
        unit: str | None = None,
        kind: str = "auto",
        **fixed: Any,
    ) -> Any:
        """Draw `values`, as lines or as a heat map.

        Parameters
        ----------
        ax : Axes, optional
            By default, those of a new figure.
        title, unit : str, optional
            The title, and the unit of the sizes for the labels.
        kind : {"auto", "lines", "heat map"}
            "auto" draws lines against the longest axis if that makes at most ten.
        **fixed
            One label for each further axis that varies, such as ``size=2``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import psfast as ps
        >>> from matplotlib.figure import Figure
        >>> result = ps.sweep(ps.Deterministic(1), load=[0.4, 0.8], x=[2, 5])
        >>> len(result.plot(ax=Figure().subplots()).lines)
        2
        """
        return plot_sweep(
            self.axes,
            self.values,
            self.column,
            fixed,
            ax,
            title,
            unit,
            kind,
            self.measure == "slowdown",
        )

    def _shaped(self, cells: NDArray[Any]) -> NDArray[Any]:
        shaped = cells.reshape(self.shape)
        shaped.flags.writeable = False
        return shaped
