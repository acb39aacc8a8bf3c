"""Answers the calls of one `Sojourn`: by its solver's kernel or plans, then mends and warns."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast._kernels.scalar import ScalarKernel
from psfast.arguments import Floats
from psfast.errors import AccuracyWarning, underflow_warning, warn
from psfast.evaluate.load_grid import LoadGrid, suits_interpolation
from psfast.evaluate.measures import Measures
from psfast.evaluate.misses import ARGUMENT_NAMES, Misses
from psfast.evaluate.sources import KernelSource, PlanSource
from psfast.evaluate.store import Lease, PlanStore
from psfast.evaluate.walk import Index, ModelGrid, Request
from psfast.kept import cached_property
from psfast.model.family import Family
from psfast.model.methods import read_tolerance, read_workers
from psfast.solvers.base import KernelSolver
from psfast.solvers.table import require_solver


class Driver:
    """It is shared between threads. A family that no solver covers is refused at once."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self.solver = solver = require_solver(family)(family)
        self._kernels = KernelSource(solver) if isinstance(solver, KernelSolver) else None

    @cached_property
    def _plans(self) -> PlanSource:
        return PlanSource(self.solver)

    @property
    def store(self) -> PlanStore:
        return self._plans.store

    @cached_property
    def scalar_kernel(self) -> ScalarKernel | None:
        """For a family of one model, if it has kernels of its own."""
        if self._kernels is None or self._family.shape:
            return None
        load, slack, size, size_error = (column.item() for column in self._kernels.parameters)
        kernel = self._kernels.solver.kernel(self._family.rtol, "auto")
        return ScalarKernel(kernel, load, slack, self._family.law.mean, size, size_error)

    def evaluate(
        self,
        measure: str,
        points: NDArray[Any],
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The keywords are the user's, and so is the form of the result."""
        family, lease = self._family, None
        tolerance, threads = read_tolerance(method, rtol, family.rtol), read_workers(workers)
        shape = family.shape_with(ARGUMENT_NAMES.get(measure, "x"), points.shape)
        if not (shape or self._kernels or measure == "lst"):
            lease = Lease(self.store)
            with np.errstate(all="ignore"):
                found = Measures(lease, method, tolerance).plain_value(measure, float(points))
            if found is not None:
                lease.release()
                value = np.float64(found[0])
                return (value, np.float64(found[1])) if return_error else value
        values = np.empty(shape, dtype=complex if points.dtype.kind == "c" else float)
        errors = np.empty(shape) if return_error else None
        request = Request(measure, points, values, errors, method, tolerance, threads)
        self.fill(request, lease=lease).warn()
        return values[()] if errors is None else (values[()], errors[()])

    def constant(self, name: str) -> Any:
        """The "decay_rate", "log_coefficient" or "variation" of each model."""
        return self.evaluate(name, np.zeros(()))

    def fill(
        self,
        request: Request,
        on_fault: Callable[[Index], None] | None = None,
        lease: Lease | None = None,
    ) -> Misses:
        """Gives no warning, but calls `on_fault` for each miss that is not mended.

        A call of one point may bring the `lease` on which it has begun.
        """
        misses = Misses(self._family, request, on_fault)
        kernels = self._kernels
        source = kernels if kernels and kernels.solver.has_kernel(request.method) else self._plans
        if suits_interpolation(source, request):
            underflows = LoadGrid(source, request, misses).fill()
        else:
            models = ModelGrid.of(self._family, source.parameters)
            if lease is None:
                underflows = source.fill(models, request, misses)
            else:
                underflows = self._plans.fill(models, request, misses, lease)
        misses.underflows += underflows
        return misses


def closed_form(family: Family, name: str, values: Floats, factor: Floats | float = 1.0) -> Any:
    """A result with its warnings. `values` is 0 or infinite by right only where `factor` is."""
    values = np.broadcast_to(values, family.shape).copy()
    family.warn_of_inexact_load(name)
    if tiny := int(np.count_nonzero((values < sys.float_info.min) & (factor > 0))):
        warn(underflow_warning(name, tiny, values.size))
    if ((values == np.inf) & (factor < np.inf)).any():
        warn(AccuracyWarning(f"{name} overflows a double"))
    return values[()]
