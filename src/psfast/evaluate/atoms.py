"""The atoms of every model of a family, padded along a last axis."""

from __future__ import annotations

import math
import sys

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.errors import AccuracyWarning, underflow_warning, warn
from psfast.evaluate import jumps
from psfast.evaluate.measures import NO_DIGIT
from psfast.evaluate.store import Lease, PlanStore
from psfast.solvers.base import Solver
from psfast.solvers.plan import Atoms

# Of all models together. Each array of so many takes 80 MB.
_MOST_ATOMS = 10**7
# The atoms, and which of them are not padding.
_Padded = tuple[Atoms, NDArray[np.bool_]]


def list_atoms(store: PlanStore, upto: float) -> tuple[Floats, Floats]:
    """Their places and masses."""
    solver = store.solver
    with np.errstate(all="ignore"):
        padded = _from_plans(store, upto) if solver.lists_atoms else _at_multiples(solver, upto)
    (places, masses, errors), listed = padded
    if tiny := int(np.count_nonzero(listed & (np.abs(masses) < sys.float_info.min))):
        warn(underflow_warning("the mass", tiny, masses.size))
    if unsure := int(np.count_nonzero(errors > solver.family.rtol)):
        message = f"{unsure} of {masses.size} masses cancel, and may miss their tolerance"
        warn(AccuracyWarning(message))
    return places, np.where(errors < NO_DIGIT, masses, np.nan)


def _at_multiples(solver: Solver, upto: float) -> _Padded:
    """From the solver's closed form. In an idle queue only the first multiple has mass."""
    family, size = solver.family, solver.size
    size_error = np.zeros(()) if family.size is None else family.size.rounding_errors()
    nearest, past = jumps.nearest_multiple(upto, size, size_error)
    most = solver.count_atoms()
    counts = np.clip(nearest - (past < 0), 0, np.where(solver.load > 0, most, np.minimum(most, 1)))
    longest = np.max(counts, initial=0)
    if longest * math.prod(family.shape) > _MOST_ATOMS:
        raise ValueError(f"upto must leave at most {_MOST_ATOMS} atoms, got {upto}")
    multiples = np.arange(1.0, longest + 1)
    shape = (*family.shape, len(multiples))
    listed = np.broadcast_to(multiples <= counts[..., None], shape)
    masses = np.where(listed, np.exp(solver.log_atoms(multiples)), 0.0)
    places = np.broadcast_to(size[..., None] * multiples, shape).copy()
    return Atoms(places, masses, np.zeros(())), listed


def _from_plans(store: PlanStore, upto: float) -> _Padded:
    """The padding has infinite places and no mass."""
    unit, lease, found = float(store.solver.mean_size), Lease(store), []
    for model in range(len(store.models)):
        atoms = lease.plan(model).atoms(upto / unit)
        if atoms is None or len(atoms.places) * store.numbers.size > _MOST_ATOMS:
            raise ValueError(
                f"upto must leave at most {_MOST_ATOMS} atoms, and few enough sums of sizes to "
                f"list in seconds, got {upto}"
            )
        found.append(atoms)
    lease.release()
    counts = np.array([len(atoms.places) for atoms in found], int)
    table = np.zeros((len(Atoms._fields), len(found), counts.max(initial=0)))
    for model, atoms in enumerate(found):
        table[:, model, : counts[model]] = atoms
    listed = np.arange(table.shape[2]) < counts[store.numbers][..., None]
    places, masses, errors = table[:, store.numbers]
    places = np.where(listed, jumps.shortest_places(places * unit), np.inf)
    return Atoms(places, masses, errors), listed
