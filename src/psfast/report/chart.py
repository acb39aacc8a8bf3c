"""Charts as SVG elements. Text goes in as text nodes, so it can never become markup."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from psfast.files.amounts import spell_number

# Lengths are in the units of the SVG's view box, which are about pixels.
_WIDTH = 760
# The width of a letter and the height of a line; and the lines for labels above the frame.
LETTER, _LINE, _LABEL_LINES = 7.5, 14, 3
# The margins around the frame.
_TOP, _RIGHT, _BOTTOM = 48, 24, 48
_MOST_TICKS, _MOST_LOG_TICKS = 8, 13
# Latencies that span more than this factor get a log axis.
_WIDE = 30


def add(parent: Element, tag: str, text: str | None = None, **attributes: str | float) -> Element:
    """An underscore in a keyword is a hyphen, or is dropped from the end."""
    spelled = {
        key.rstrip("_").replace("_", "-"): value if isinstance(value, str) else f"{value:.1f}"
        for key, value in attributes.items()
    }
    child = SubElement(parent, tag, spelled)
    child.text = text
    return child


class ChartAxis(NamedTuple):
    label: str
    low: float
    high: float
    ticks: Sequence[float]
    is_log: bool = False

    @classmethod
    def linear(cls, label: str, low: float, high: float, least_step: float = 0) -> ChartAxis:
        rough = max((high - low) / _MOST_TICKS, least_step)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(k * decade for k in (1, 2, 5, 10) if k * decade >= rough)
        ticks = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
        return cls(label, low, high, ticks)

    @classmethod
    def spanning(cls, label: str, values: Iterable[float]) -> ChartAxis:
        """Of latencies, with room above the largest finite one."""
        shown = [value for value in values if 0 < value < math.inf]
        low, high = min(shown), max(shown)
        if high < _WIDE * low:
            return cls.linear(label, 0, 1.1 * high)
        low, high = low / 1.5, high * 1.5
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        factors = (1, 2, 5) if len(powers) < 6 else (1,)
        ticks = [k * 10.0**n for n in powers for k in factors if low <= k * 10.0**n <= high]
        return cls(
            label + ", log scale", low, high, ticks[:: len(ticks) // _MOST_LOG_TICKS + 1], True
        )

    def share(self, value: float) -> float:
        """How far along it a value lies. Those beyond it lie at its ends."""
        value = min(max(value, self.low), self.high)
        if self.is_log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Chart:
    """A frame with two axes. A `kind` is a class of the style sheet."""

    def __init__(
        self,
        parent: Element,
        title: str,
        x: ChartAxis,
        y: ChartAxis,
        height: int = 360,
        left: int = 76,
    ) -> None:
        self._x, self._y, self._left, self._bottom = x, y, left, height - _BOTTOM
        self._svg = add(
            parent, "svg", viewBox=f"0 0 {_WIDTH} {height}", role="img", aria_label=title
        )
        self._label_ends = [0.0] * _LABEL_LINES
        for tick in x.ticks:
            self.line([(tick, y.low), (tick, y.high)], "grid")
            self._text(spell_number(tick), self.place(tick, 0)[0], self._bottom + 18, "middle")
        for tick in y.ticks:
            self.name_row(tick, spell_number(tick))
        self._text(x.label, (left + _WIDTH - _RIGHT) / 2, height - 8, "middle")
        middle = (_TOP + self._bottom) / 2
        self._text(y.label, -middle, 14, "middle").set("transform", "rotate(-90)")

    def place(self, x: float, y: float) -> tuple[float, float]:
        return (
            self._left + self._x.share(x) * (_WIDTH - _RIGHT - self._left),
            self._bottom - self._y.share(y) * (self._bottom - _TOP),
        )

    def name_row(self, y: float, text: str) -> None:
        self.line([(self._x.low, y), (self._x.high, y)], "grid")
        self._text(text, self._left - 8, self.place(0, y)[1] + 4, "end")

    def line(self, points: Iterable[tuple[float, float]], kind: str) -> None:
        places = (self.place(x, y) for x, y in points)
        add(
            self._svg,
            "polyline",
            points=" ".join(f"{x:.1f},{y:.1f}" for x, y in places),
            class_=kind,
        )

    def dot(self, x: float, y: float, kind: str, hint: str, radius: float = 3) -> None:
        across, down = self.place(x, y)
        add(add(self._svg, "circle", cx=across, cy=down, r=radius, class_=kind), "title", hint)

    def mark_x(self, x: float, text: str, kind: str = "mark") -> None:
        """From left to right. A label takes the lowest line on which it finds room."""
        half = LETTER * len(text) / 2
        middle = min(self.place(x, 0)[0], _WIDTH - half)
        free = (line for line, end in enumerate(self._label_ends) if end < middle - half)
        line = next(free, _LABEL_LINES - 1)
        self._label_ends[line] = middle + half
        self.line([(x, self._y.low), (x, self._y.high)], kind)
        self._text(text, middle, _TOP - 7 - _LINE * line, "middle").set("class", kind)

    def mark_y(self, y: float, text: str, kind: str, anchor: str) -> None:
        self.line([(self._x.low, y), (self._x.high, y)], kind)
        across = self._left + 6 if anchor == "start" else _WIDTH - _RIGHT - 6
        self._text(text, across, self.place(0, y)[1] - 6, anchor).set("class", kind)

    def _text(self, text: str, x: float, y: float, anchor: str) -> Element:
        return add(self._svg, "text", text, x=x, y=y, text_anchor=anchor)
