"""Direct values: a walk over models, by a solver's compiled kernel or by its plans."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.evaluate.measures import Measures
from psfast.evaluate.runners import KernelRunner, PlanRunner
from psfast.evaluate.store import MOST_PLANS, Lease, PlanStore
from psfast.evaluate.walk import MissHandler, ModelGrid, Request, Walk
from psfast.kept import cached_property
from psfast.solvers.base import KernelSolver, Solver

# Fewer points of a kernel do not repay a thread.
_KERNEL_GRAIN = 64
# The plans kept at nodes of interpolation, beside those of the family's own models.
_MOST_NODE_PLANS = MOST_PLANS // 4
_ZERO = np.zeros(1)


class Source(ABC):
    """It is shared between threads."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.family = solver, solver.family

    @property
    @abstractmethod
    def parameters(self) -> list[NDArray[Any]]:
        """What describes the family's models to a runner. Each broadcasts to its shape."""

    @abstractmethod
    def fill(self, models: ModelGrid, request: Request, on_miss: MissHandler) -> int:
        """For some of the family's `parameters`. Returns how many values underflowed."""

    @abstractmethod
    def fill_nodes(
        self, load: Floats, slack: Floats, size: Sequence[float], request: Request
    ) -> None:
        """A row for each of some other loads. `size` has the tagged size and its rounding error.

        Misses show only in the errors.
        """

    @cached_property
    def sizes(self) -> list[Floats]:
        """The tagged sizes (0 for any job) and their rounding errors."""
        size = self.family.size
        return [_ZERO, _ZERO] if size is None else [size.doubles, size.rounding_errors()]


class KernelSource(Source):
    solver: KernelSolver

    @property
    def parameters(self) -> list[NDArray[Any]]:
        return [self.solver.load, self.solver.slack, *self.sizes]

    def fill(self, models: ModelGrid, request: Request, on_miss: MissHandler) -> int:
        walk, mean = Walk(models, request, on_miss), self.family.law.mean

        def new_runner() -> KernelRunner:
            kernel = self.solver.kernel(request.tolerance, request.method)
            return KernelRunner(kernel, request.measure, mean, walk.per_model, walk.pause)

        return walk.run(new_runner, _KERNEL_GRAIN)

    def fill_nodes(
        self, load: Floats, slack: Floats, size: Sequence[float], request: Request
    ) -> None:
        parameters = [load[:, None], slack[:, None], np.array(size[0]), np.array(size[1])]
        self.fill(ModelGrid.column(parameters, len(load)), request, _ignore)


class PlanSource(Source):
    def __init__(self, solver: Solver) -> None:
        super().__init__(solver)
        self._node_stores: dict[tuple[bytes, bytes, float, float], PlanStore] = {}

    @cached_property
    def store(self) -> PlanStore:
        return PlanStore(self.solver, [self.solver.load, self.solver.slack, *self.sizes])

    @property
    def parameters(self) -> list[NDArray[Any]]:
        return [self.store.numbers]

    def fill(
        self, models: ModelGrid, request: Request, on_miss: MissHandler, lease: Lease | None = None
    ) -> int:
        """A call of one point may bring the `lease` on which it has begun."""
        return _by_plans(self.store, Walk(models, request, on_miss), request, lease)

    def fill_nodes(
        self, load: Floats, slack: Floats, size: Sequence[float], request: Request
    ) -> None:
        key = load.tobytes(), slack.tobytes(), size[0], size[1]
        if (store := self._node_stores.get(key)) is None:
            columns = [load, slack, *np.array(size)[:, None]]
            store = PlanStore(self.solver, columns, math.prod(self.family.shape))
            kept = sum(len(other.models) for other in list(self._node_stores.values()))
            # As in a store, the first stay: each call begins with the same nodes.
            if kept + len(load) <= _MOST_NODE_PLANS:
                self._node_stores[key] = store
        models = ModelGrid.column([store.numbers.reshape(-1, 1)], len(load))
        _by_plans(store, Walk(models, request, _ignore), request)


def _by_plans(store: PlanStore, walk: Walk, request: Request, lease: Lease | None = None) -> int:
    def new_runner() -> PlanRunner:
        own = lease or Lease(store, walk.pause)
        return PlanRunner(request.measure, Measures(own, request.method, request.tolerance))

    return walk.run(new_runner)


def _ignore(*miss: Any) -> None:
    return None
