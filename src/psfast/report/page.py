"""A plan as one HTML page, with no script and no link to another file."""

from __future__ import annotations

import math
from collections.abc import Callable
from importlib.resources import files
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, tostring

from psfast.files.amounts import spell_cores, spell_number, spell_percentile, spell_time
from psfast.report import wording
from psfast.report.chart import LETTER, Chart, ChartAxis, add

if TYPE_CHECKING:
    from psfast.planning.result import CapacityPlan, Curve, Forecast

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_NAMES = {"replay": "replay of the log", "poisson": "Poisson arrivals"}
# The height of one class's row, in the units of a chart.
_ROW = 34


def html_page(plan: CapacityPlan) -> str:
    root = Element("html", lang="en")
    head = add(root, "head")
    add(head, "meta", charset="utf-8")
    add(head, "meta", http_equiv="Content-Security-Policy", content=_POLICY)
    add(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    add(head, "title", "Capacity plan")
    add(head, "style", files("psfast.report").joinpath("page.css").read_text("utf-8"))
    body = add(add(root, "body"), "main")
    add(body, "h1", "Capacity plan")
    summary = add(body, "section", class_="advice")
    add(summary, "p", wording.verdict(plan), class_="verdict")
    for sentence in wording.advice(plan):
        add(summary, "p", sentence)
    add(body, "p", wording.today(plan))
    reason, *methods = wording.methods(plan)
    add(body, "p", reason)
    _against_traffic(body, plan)
    _against_servers(body, plan)
    _by_class(body, plan)
    for content in wording.tables(plan):
        _table(body, content)
    for title, paragraphs in (("Method", methods), ("Notes", plan.notes)):
        for place, text in enumerate(paragraphs):
            if not place:
                add(body, "h2", title)
            add(body, "p", text)
    return "<!DOCTYPE html>\n" + tostring(root, "unicode", method="html") + "\n"


def _against_traffic(body: Element, plan: CapacityPlan) -> None:
    most, full = plan.most_traffic.value, 1 / plan.utilisation
    ends = [found.by_traffic.at[-1] for found in (plan.poisson, plan.replay) if found]
    end = 1.04 * max(*ends, plan.traffic, 1)
    axis = ChartAxis.linear("traffic, as a multiple of today's", 0, end)
    title = f"Latency against traffic, on {spell_cores(plan.servers)}"
    chart = _curves(body, plan, title, axis, lambda found: found.by_traffic, "start")
    marks = {plan.traffic: f"planned: {plan.traffic:g}", 1: "today"}
    if most:
        marks.setdefault(most, f"most: {wording.spell_limit(most)}")
    if full < end:
        marks.setdefault(full, "cores full")
    for traffic in sorted(marks):
        chart.mark_x(traffic, marks[traffic])


def _against_servers(body: Element, plan: CapacityPlan) -> None:
    counts, fewest = plan.poisson.by_servers.at, plan.fewest_servers.value
    axis = ChartAxis.linear("cores", min(counts[0], plan.servers) - 0.5, counts[-1] + 0.5, 1)
    title = f"Latency against cores, at {wording.spell_traffic(plan.traffic)}"
    chart = _curves(body, plan, title, axis, lambda found: found.by_servers, "end")
    marks: dict[float, str] = {plan.servers: "today" + ", and fewest" * (fewest == plan.servers)}
    if fewest < math.inf:
        marks.setdefault(fewest, f"fewest: {fewest:,}")
    for count in sorted(marks):
        chart.mark_x(count, marks[count])
    if counts[0] > 1:
        add(body, "p", f"Fewer than {spell_cores(counts[0])} cannot keep up.", class_="remark")


def _curves(
    body: Element,
    plan: CapacityPlan,
    title: str,
    axis: ChartAxis,
    pick: Callable[[Forecast], Curve],
    free_side: str,
) -> Chart:
    """The deadline's label goes to the side where the curves are low."""
    forecasts = {"poisson": plan.poisson, "replay": plan.replay}
    curves = {kind: pick(found) for kind, found in forecasts.items() if found}
    add(body, "h2", title)
    _legend(body, {k: _NAMES[k] + " (the advice)" * (k == plan.basis) for k in curves})
    latencies = [value for curve in curves.values() for value in curve.latency]
    chart = Chart(body, title, axis, ChartAxis.spanning(_label(plan), [plan.deadline, *latencies]))
    chart.mark_y(plan.deadline, _deadline(plan), "deadline", free_side)
    for kind, curve in curves.items():
        points = [point for point in zip(*curve, strict=True) if point[1] < math.inf]
        chart.line(points, kind + " faint" * (kind != plan.basis))
        for at, value in points:
            hint = f"{_NAMES[kind]}, at {spell_number(at)}: {spell_time(value, plan.unit)}"
            chart.dot(at, value, kind, hint)
    return chart


def _by_class(body: Element, plan: CapacityPlan) -> None:
    labels = [None, *(job_class.label for job_class in plan.classes)]
    traffics = {"today": 1.0} | ({"planned": plan.traffic} if plan.traffic != 1 else {})
    names = {kind: wording.spell_traffic(traffic) for kind, traffic in traffics.items()}
    figures = {
        (row, kind): figure
        for row, label in enumerate(labels)
        for kind, traffic in traffics.items()
        if (figure := plan.advice.latency(traffic, plan.p, label)).value < math.inf
    }
    title = f"Latency by class, on {spell_cores(plan.servers)}"
    add(body, "h2", title)
    drawn = {kind for _, kind in figures}
    _legend(body, {k: name + " (overloaded)" * (k not in drawn) for k, name in names.items()})
    ends = [end for figure in figures.values() for end in figure[:3]]
    x = ChartAxis.spanning(_label(plan), [plan.deadline, *ends])
    texts = list(map(wording.spell_class, labels))
    left = round(LETTER * max(map(len, texts))) + 16
    rows = ChartAxis("", 0.4 - len(labels), 0.6, [])
    chart = Chart(body, title, x, rows, 96 + _ROW * len(labels), left)
    for row, text in enumerate(texts):
        chart.name_row(-row, text)
    chart.mark_x(plan.deadline, _deadline(plan), "deadline")
    for (row, kind), (value, low, high, _) in figures.items():
        y = -row + (0.15 if kind == "today" else -0.15) * (len(drawn) - 1)
        chart.line([(low, y), (high, y)], kind)
        chart.dot(value, y, kind, f"{texts[row]}, {names[kind]}: {spell_time(value, plan.unit)}", 4)
    remark = f"From the {_NAMES['replay']}" if plan.basis == "replay" else "With Poisson arrivals"
    add(body, "p", remark + ". Lines are 95% intervals.", class_="remark")


def _label(plan: CapacityPlan) -> str:
    return f"{spell_percentile(plan.p)} latency" + f" in {plan.unit}" * bool(plan.unit)


def _deadline(plan: CapacityPlan) -> str:
    return f"deadline: {spell_time(plan.deadline, plan.unit)}"


def _legend(body: Element, names: dict[str, str]) -> None:
    legend = add(body, "p", class_="legend")
    for kind, name in names.items():
        add(legend, "span", name, class_=kind)


def _table(body: Element, content: wording.Tabulation) -> None:
    add(body, "h2", content.title)
    table = add(add(body, "div", class_="wide"), "table")
    for place, cells in enumerate(content.rows):
        row = add(table, "tr", class_="first" if place and cells[0] else "")
        for cell in cells:
            add(row, "td" if place else "th", cell)
    if content.remark:
        add(body, "p", content.remark, class_="remark")
