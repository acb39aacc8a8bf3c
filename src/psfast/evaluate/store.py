"""The plans of one `Sojourn`, kept between calls.

A thread takes a plan out of the store to use it, and puts it back when it is done. So no plan is
ever used by two threads, and no lock is needed. A plan that was in use at a fork, an error or a
Ctrl-C is simply missing, and is made again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from psfast.arguments import Floats
from psfast.solvers.base import Solver
from psfast.solvers.plan import Plan

# Limits for one store. Each model has an equal share of the bytes.
MOST_PLANS = 1024
MOST_BYTES = 2**27


class PlanStore:
    """The distinct models of a family are numbered by rising load, then by size.

    A row of `models` holds the load, the slack, the tagged size in the user's unit (0 for any
    job), and that size's rounding error. `columns` are these four, and `numbers` has the
    number of the model at each place of their broadcast shape. The bytes are shared among these
    models, or among so many `sharers` if that is given.
    """

    def __init__(self, solver: Solver, columns: Sequence[Floats], sharers: int = 0) -> None:
        self.solver, family = solver, solver.family
        self._unit = float(solver.mean_size)
        if family.shape:
            rows = np.stack(np.broadcast_arrays(*columns), axis=-1)
            self.models, numbers = np.unique(
                rows.reshape(-1, len(columns)), axis=0, return_inverse=True
            )
            self.numbers = numbers.reshape(rows.shape[:-1])
        else:
            self.models = np.array([[column.item() for column in columns]])
            self.numbers = np.zeros((), np.intp)
        self._bytes_each = MOST_BYTES / max(1, min(sharers or len(self.models), MOST_PLANS))
        self._plans: dict[int, Plan] = {}

    def __len__(self) -> int:
        return len(self._plans)

    def new(self, model: int) -> Plan:
        load, slack, size, _ = self.models[model].tolist()
        return self.solver.plan(load, slack, size / self._unit if size else None)

    def take(self, model: int) -> Plan | None:
        return self._plans.pop(model, None)

    def put(self, model: int, plan: Plan) -> None:
        """It keeps the plans of the first models, and drops the rest.

        A call visits every model in turn, so evicting the oldest would leave none for the next.
        """
        if model < MOST_PLANS and plan.nbytes <= self._bytes_each:
            self._plans[model] = plan
        else:
            self._plans.pop(model, None)


class Lease:
    """One thread's use of a store during one call. It holds one plan at a time.

    `pause` is called before each new model, and may raise to end the call.
    """

    def __init__(self, store: PlanStore, pause: Callable[[], None] | None = None) -> None:
        self.store, self._pause = store, pause
        # The models whose plans came out of the store, and those whose plans must not.
        self.reused: set[int] = set()
        self._refused: set[int] = set()
        self._held: tuple[int, Plan] | None = None

    def plan(self, model: int) -> Plan:
        if self._held is None or self._held[0] != model:
            self.release()
            if self._pause is not None:
                self._pause()
            if model in self._refused or (plan := self.store.take(model)) is None:
                plan = self.store.new(model)
            else:
                plan.renew()
                self.reused.add(model)
            self._held = model, plan
        return self._held[1]

    def start_afresh(self, models: set[int]) -> None:
        """For the rest of this call, these models get new plans."""
        self.release()
        self._refused |= models
        self.reused -= models

    def release(self) -> None:
        if self._held is not None:
            held, self._held = self._held, None
            self.store.put(*held)
