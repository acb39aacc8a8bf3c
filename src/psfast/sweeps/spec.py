"""Checks the arguments of a sweep, and records them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from psfast.arguments import read_integer, require, require_probabilities
from psfast.errors import NotSupportedError, UnstableError
from psfast.laws.reading import read_law
from psfast.model.family import Family
from psfast.model.patience import Proportional
from psfast.model.sharing import MOST_JOBS, Sharing
from psfast.sweeps.axes import QUEUE_AXES, Axis, count_labels
from psfast.sweeps.block import Block, QueueTemplate
from psfast.sweeps.laws import LabelledLaw, read_services, record_law, record_rates
from psfast.sweeps.question import Question
from psfast.sweeps.rows import UNSTABLE, Note
from psfast.sweeps.text import storable

MAX_POINTS = 10**11
_MOST_QUEUES = 10**6


@dataclass(frozen=True)
class SweepSpec:
    """`families` has a model of each queue, or the note that all its rows get.

    A queue is a law with one of the `variants`, which are the combinations along `QUEUE_AXES`.
    """

    services: list[LabelledLaw]
    axes: dict[str, Axis]
    keywords: dict[str, Any]
    variants: list[dict[str, Any]]
    question: Question
    families: list[Family | Note]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.services), *map(len, self.axes.values())

    @property
    def block(self) -> Block:
        return block_of(self.axes)

    def template(self, number: int) -> QueueTemplate:
        place, variant = divmod(number, len(self.variants))
        service, name = self.services[place], ""
        if self.question.seed is not None:
            name = service.record.get("sha256", service.record["law"])
            name += repr(self.variants[variant]) if self.variants[variant] else ""
        return _template(service, self.keywords | self.variants[variant], name)

    def inputs(self) -> dict[str, Any]:
        """All that decides the result, but for the seed."""
        queue = dict(self.keywords)
        if "rates" in queue:
            queue["rates"] = record_rates(queue["rates"], self._most_jobs)
        for name in queue.keys() & {"interarrival", "patience"}:
            queue[name] = record_law(queue[name])
        for name in queue.keys() & {"arrivals", "weights", "job_class"}:
            queue[name] = repr(queue[name])
        return {
            "measure": self.question.measure,
            "options": self.question.options,
            "queue": queue,
            "services": [service.record for service in self.services],
            "axes": [
                {"name": name, "length": len(a), "exact": a.exact is not None, "sha256": a.digest()}
                | ({"labels": list(a.texts)} if a.texts else {})
                for name, a in self.axes.items()
            ],
        }

    @property
    def _most_jobs(self) -> int | None:
        rooms = [(self.keywords | variant).get("capacity") for variant in self.variants]
        return None if None in rooms else max(map(int, filter(None, rooms)))


def block_of(axes: dict[str, Axis]) -> Block:
    traffic = "load" if "load" in axes else "arrival_rate"
    return Block(traffic, (axes.get(traffic), axes.get("size"), axes.get("x", axes.get("p"))))


def read_spec(
    service: Any,
    lists: dict[str, Any],
    measure: str | None,
    options: dict[str, Any],
    keywords: dict[str, Any],
) -> SweepSpec:
    lists = {name: values for name, values in lists.items() if values is not None}
    if "x" in lists and "p" in lists:
        raise ValueError("give x or p, not both")
    question = Question.read(measure, next((n for n in "xp" if n in lists), None), options)
    if "size" in lists and question.options.get("discipline", "ps") != "ps":
        raise ValueError('size must be left out unless the discipline is "ps"')
    services = read_services(service)
    listed = {name: _read_list(name, keywords.get(name)) for name in QUEUE_AXES}
    choices = {name: values for name, values in listed.items() if values is not None}
    require_few_queues(queues := len(services) * math.prod(map(len, choices.values())))
    require_few_points(queues * math.prod(count_labels(*pair) for pair in lists.items()))
    axes = {name: Axis.read(name, values) for name, values in lists.items()}
    for name, axis in axes.items():
        values = axis.doubles
        if name == "p":
            require_probabilities(axis.given)
        elif name == "size":
            require(name, values, (values > 0) & (values < np.inf), "positive and finite")
        elif name != "x":
            require(name, values, (values >= 0) & (values < np.inf), "finite and not negative")
    axes = {name: _queue_axis(name, values) for name, values in choices.items()} | axes
    keywords = _read_keywords({k: v for k, v in keywords.items() if k not in choices})
    variants = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    tried = [
        _try(service, block_of(axes), keywords | variant, question)
        for service, variant in product(services, variants)
    ]
    if not (working := [found for found in tried if isinstance(found, Family)]):
        raise next(found[0] for found in tried if isinstance(found, tuple))
    families = [found if isinstance(found, Family) else found[1] for found in tried]
    return SweepSpec(services, axes, keywords, variants, question.suited_to(working), families)


def require_few_points(points: int) -> None:
    if points > MAX_POINTS:
        raise ValueError(f"the lists must make at most {MAX_POINTS:.0e} points, got {points}")


def require_few_queues(count: int) -> None:
    if count > _MOST_QUEUES:
        raise ValueError(
            f"the laws and the lists of {', '.join(QUEUE_AXES)} must make at most {_MOST_QUEUES} "
            f"queues, got {count}"
        )


def _read_list(name: str, given: Any) -> list[Any] | None:
    """None for a single value. A tuple may be a class's label, so it is no list of classes."""
    is_list = isinstance(given, list | range) or (name != "job_class" and isinstance(given, tuple))
    if not is_list and getattr(given, "ndim", 0) == 0:
        return None
    require_few_queues(count := count_labels(name, given))
    if not count:
        raise ValueError(f"{name} must list one or more values, got none")
    values = list(given.tolist() if hasattr(given, "tolist") else given)
    if name == "job_class":
        return values
    is_optional = name != "servers"
    return [
        None if is_optional and n in (None, math.inf) else read_integer(name, n, 1, MOST_JOBS)
        for n in values
    ]


def _queue_axis(name: str, values: list[Any]) -> Axis:
    if name != "job_class":
        return Axis.read(name, [n or math.inf for n in values])
    return Axis.of_texts(["any" if label is None else storable(str(label)) for label in values])


def _template(service: LabelledLaw, keywords: dict[str, Any], name: str = "") -> QueueTemplate:
    assert service.law is not None
    of_queue = {key: value for key, value in keywords.items() if key != "job_class"}
    return QueueTemplate(service.law, of_queue, name, keywords.get("job_class"))


def _read_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Those that are not at their default."""
    laws = {
        name: law if isinstance(law, Proportional) else read_law(name, law)
        for name in ("interarrival", "patience")
        if (law := given.get(name)) is not None
    }
    counts = given.get("capacity"), None, given.get("concurrency")
    sharing = Sharing.read(given.get("servers", 1), given["rates"], *counts)
    weights = given.get("weights")
    if hasattr(weights, "keys"):
        weights = dict(given["weights"].items())
    elif weights is not None:
        weights = np.asarray(weights).tolist()
    others = {"arrivals": given.get("arrivals"), "job_class": given.get("job_class")}
    found = {**sharing.given, **laws, **others, "weights": weights}
    return {name: value for name, value in found.items() if value is not None}


def _try(
    service: LabelledLaw, block: Block, keywords: dict[str, Any], question: Question
) -> Family | tuple[Exception, Note]:
    """At the least load and the size nearest the mean. What fails there fails everywhere."""
    if service.law is None:
        assert service.refusal is not None
        return service.refusal, Note.of(service.refusal)
    loads, sizes, _ = block.axes
    least = 0 if loads is None else int(np.argmin(loads.given))
    nearest = 0
    if sizes is not None:
        nearest = int(np.argmin(np.abs(np.log(sizes.doubles) - math.log(service.law.mean))))
    block, template = block.at((least, nearest, 0)), _template(service, keywords)
    try:
        block.queue(template)
    except UnstableError as error:
        return error, UNSTABLE
    try:
        family = block.sojourn(template)._family
        question.require_covered(family)
    except (ValueError, NotSupportedError) as error:
        return error, Note.of(error)
    return family
