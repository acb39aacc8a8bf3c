"""Rewrites the generated blocks of a page under docs/."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def fill(page, blocks):
    """A block stands between `<!-- name -->` and `<!-- end -->`."""
    text = (DOCS / page).read_text("utf-8")
    for name, block in blocks.items():
        found = re.search(f"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if found is None:
            raise ValueError(f"{page} has no block named {name}, for:\n{block}")
        text = text[: found.start(1)] + block + "\n" + text[found.end(1) :]
    (DOCS / page).write_text(text, "utf-8")
