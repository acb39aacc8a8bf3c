"""A plan for a terminal."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from psfast.report import wording

if TYPE_CHECKING:
    from psfast.planning.result import CapacityPlan

_WIDTH, _INDENT = 92, "  "


def plain_text(plan: CapacityPlan) -> str:
    sections = [
        _paragraphs("Advice", [wording.verdict(plan), *wording.advice(plan)]),
        _paragraphs("Today", [wording.today(plan)]),
        *map(_aligned, wording.tables(plan)),
        _paragraphs("Method", wording.methods(plan)),
        _paragraphs("Notes", list(plan.notes)),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if len(lines) > 1)


def _paragraphs(title: str, texts: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, _INDENT, 2 * _INDENT, break_on_hyphens=False)
    return [title, *map(wrapper.fill, texts)]


def _aligned(table: wording.Tabulation) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    lines = ["  ".join(filter(None, map(str.ljust, row, widths))) for row in table.rows]
    return [table.title, *((_INDENT + line).rstrip() for line in [*lines, table.remark] if line)]
