"""A law that picks one of several laws at random."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np

from psfast.arguments import Floats, Numbers, Values, nearest_double
from psfast.kept import cached_property
from psfast.laws.atomic import merge_repeats
from psfast.laws.base import Classes, Law
from psfast.laws.chain import MAX_PHASES, Chain
from psfast.laws.extrapolation import Extrapolation
from psfast.laws.from_scipy.components import is_scipy_law
from psfast.laws.mixed_profile import MixedProfile, WeightedDensity
from psfast.laws.parameters import WIDEST_RATIO, read_probabilities, require_near_mean
from psfast.laws.profile import Profile, merge_nodes
from psfast.laws.reading import read_law
from psfast.laws.spelling import MOST_IN_LABEL, MOST_IN_REPR, Record, abridged, digest_text

MAX_LAWS = 10_000
# That of the general solver, which takes even a mixture of exponentials.
_TIGHTEST_RTOL = 1e-10
# Beside other sizes, a constant one is solved as a trace of one value is.
_RTOL_WITH_ATOMS = 1e-4


class Mixture(Law):
    """With probability `probs[i]`, a job's size is drawn from `laws[i]`.

    Parameters
    ----------
    laws : list or dict
        Up to 10,000 laws, SciPy's and other mixtures among them. Each is a class of jobs, and a
        dict gives it a label.
    probs : array_like or dict
        Each law's share of the arrivals, in the order of `laws` or under the same labels. They
        must sum to 1 within 1e-9, and are then divided by their exact sum.

    Notes
    -----
    SciPy has a Mixture too, which has no classes. ``Mixture(components, weights=...)``, with that
    keyword and SciPy's laws, builds it. So a `repr` rebuilds either kind under this one name.

    Examples
    --------
    >>> from psfast import Deterministic, Exponential, Mixture
    >>> Mixture({"hit": Deterministic(1), "miss": Exponential(9)}, [0.75, 0.25]).mean
    3.0
    """

    _shares_store = False
    _laws: tuple[Law, ...]
    _labels: tuple[Hashable, ...] | None
    _probs: Numbers
    # The laws of positive probability, each after that probability.
    _parts: tuple[tuple[Fraction, Law], ...]

    def __init__(
        self, laws: Sequence[Any] | Mapping[Any, Any], probs: Values | Mapping[Any, Any]
    ) -> None:
        labels, members = _read_laws(laws)
        given, shares = read_probabilities("probs", _in_order(probs, labels), MAX_LAWS)
        if len(shares) != len(members):
            raise ValueError(
                f"probs must have an entry for each of {len(members)} laws, got {len(shares)}"
            )
        parts = tuple((p, law) for p, law in zip(shares, members, strict=True) if p)
        mean = sum((p * law._mean.at() for p, law in parts), Fraction(0))
        used = [law for _, law in parts]
        require_near_mean("the means of laws", np.array([law.mean for law in used]), float(mean))
        self._set(
            _arguments=(labels, members, given),
            _laws=members,
            _labels=labels,
            _probs=given,
            _parts=parts,
            _mean=Numbers.read_one_positive("the mean", mean),
            _mean_error=max(law._mean_error for law in used),
            _rtol=max(
                _RTOL_WITH_ATOMS if law._atoms[0].any() else max(law._rtol, _TIGHTEST_RTOL)
                for law in used
            ),
            _has_density=any(law._has_density for law in used),
            _is_heavy=any(law._is_heavy for law in used),
            _tail_index=min(law._tail_index for law in used),
        )

    # Type checkers and `help` see only the signature above.
    if not TYPE_CHECKING:

        @wraps(__init__, assigned=())
        def __new__(cls, *arguments, **keywords):
            components = arguments[0] if arguments else keywords.get("components")
            if "weights" in keywords and components and all(map(is_scipy_law, components)):
                import scipy.stats

                return scipy.stats.Mixture(*arguments, **keywords)
            return super().__new__(cls)

    @property
    def laws(self) -> list[Any] | dict[Any, Any]:
        """The laws, as given."""
        return self._labelled([law._as_given for law in self._laws])

    @property
    def probs(self) -> Floats:
        """The probability of each law, in the order of `laws`."""
        return self._probs.doubles.view()

    @property
    def _classes(self) -> Classes:
        labels = self._labels or tuple(range(len(self._laws)))
        return Classes(labels, self._laws, self.probs / self.probs.sum())

    @property
    def _support(self) -> tuple[float, float]:
        bottoms, tops = zip(*(law._support for _, law in self._parts), strict=True)
        return min(bottoms), max(tops)

    @property
    def _atoms(self) -> tuple[Floats, Floats]:
        return self._merged_atoms

    @cached_property
    def _merged_atoms(self) -> tuple[Floats, Floats]:
        lists = [(law._atoms[0], float(p) * law._atoms[1]) for p, law in self._parts]
        sizes, masses = merge_repeats(*merge_nodes(lists))
        return sizes[masses > 0], masses[masses > 0]

    @property
    def _extrapolation(self) -> Extrapolation:
        return self._profile.extrapolation

    @property
    def _chain(self) -> Chain | None:
        return self._kept("chain", self._join_chains)

    def _join_chains(self) -> Chain | None:
        """The chains side by side, if that is within the limits of a PhaseType."""
        chains = [(p, chain) for p, law in self._parts if (chain := law._chain) is not None]
        phases = sum(len(chain.initial) for _, chain in chains)
        if len(chains) < len(self._parts) or phases > MAX_PHASES:
            return None
        initial: list[Fraction] = []
        rows: list[tuple[Fraction, ...]] = []
        zeros = (Fraction(0),) * phases
        for p, chain in chains:
            rows += [(zeros[: len(initial)] + row + zeros)[:phases] for row in chain.generator]
            initial += [p * share for share in chain.initial]
        rates = [nearest_double(-row[i]) * self.mean for i, row in enumerate(rows)]
        is_narrow = min(rates) >= 1 / WIDEST_RATIO and max(rates) <= WIDEST_RATIO
        return Chain(tuple(initial), tuple(rows)) if is_narrow else None

    def _build_profile(self) -> Profile:
        if (chain := self._chain) is not None and chain.is_parallel:
            from psfast.laws.phase_density import parallel_profile

            # One table in place of one for each law.
            return parallel_profile(chain, self._mean.at())
        return _joined_profile(self._parts, self._atoms, self.mean)

    def _spell(self, most: int) -> str:
        if len(self._laws) > most:
            return f"Mixture({len(self._laws)} laws, mean {self.mean:.6g})"
        texts = [law._spell(most) for law in self._laws]
        if self._labels is None:
            return f"Mixture([{', '.join(texts)}], {self._probs!r})"
        items = (f"{label!r}: {text}" for label, text in zip(self._labels, texts, strict=True))
        return f"Mixture({{{', '.join(items)}}}, {self._probs!r})"

    @property
    def _record(self) -> Record:
        records = [law._record for law in self._laws]
        if len(records) <= MOST_IN_REPR and not any("sha256" in found for found in records):
            return {"law": repr(self)}
        whole = repr((self._labels, records, self._probs))
        return {"law": abridged(self._spell(MOST_IN_LABEL)), "sha256": digest_text(whole)}

    @property
    def _constructor_arguments(self) -> tuple[Any, ...]:
        return self._labelled(list(self._laws)), self._probs

    def _labelled(self, items: list[Any]) -> list[Any] | dict[Any, Any]:
        return items if self._labels is None else dict(zip(self._labels, items, strict=True))


def profile_in(law: Law, unit: float) -> Profile:
    """With sizes in this unit, in place of the law's own mean."""
    return law._profile if unit == law.mean else _joined_profile([(1, law)], law._atoms, unit)


def _joined_profile(
    parts: Sequence[tuple[Fraction | int, Law]], atoms: tuple[Floats, Floats], unit: float
) -> Profile:
    densities = []
    for p, law in parts:
        if law._has_density:
            mass, profile = law._profile.without_atoms
            if weight := float(p) * mass:
                densities.append(WeightedDensity(weight, law.mean / unit, profile))
    return MixedProfile.of(atoms[0] / unit, atoms[1], densities)


def _read_laws(laws: object) -> tuple[tuple[Hashable, ...] | None, tuple[Law, ...]]:
    """The labels, if there are any, and the laws."""
    if not isinstance(laws, Mapping | list | tuple) or not 1 <= len(laws) <= MAX_LAWS:
        raise ValueError(
            f"laws must be a list or a dict of 1 to {MAX_LAWS} laws, got {reprlib.repr(laws)}"
        )
    if not isinstance(laws, Mapping):
        return None, tuple(read_law(f"laws[{i}]", law) for i, law in enumerate(laws))
    # NumPy's scalars would not be spelled as they are typed.
    labels = tuple(label.item() if isinstance(label, np.generic) else label for label in laws)
    return labels, tuple(read_law(f"laws[{label!r}]", law) for label, law in laws.items())


def _in_order(probs: Any, labels: tuple[Hashable, ...] | None) -> Any:
    """A pandas Series with these labels counts as a dict, since its order may be another."""
    if not hasattr(probs, "keys"):
        return probs
    keys = list(probs.keys())
    if labels is not None and len(keys) == len(labels) and set(keys) == set(labels):
        return [probs[label] for label in labels]
    if isinstance(probs, Mapping) or keys != list(range(len(keys))):
        raise ValueError(
            f"probs must be a list, or a dict with the labels of laws, got the labels "
            f"{reprlib.repr(keys)}"
        )
    return probs
