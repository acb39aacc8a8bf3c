"""How a law is written in a repr, in a label, and in the record of a sweep."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

# Under "law", a spelling. Under "sha256", a digest of whatever that leaves out.
Record: TypeAlias = dict[str, str]

# A longer list of sizes or of laws is summarised.
MOST_IN_REPR, MOST_IN_LABEL = 100, 8
LONGEST_LABEL = 120


def abridged(text: str) -> str:
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 3] + "..."


def digest(*arrays: Any) -> str:
    """Of arrays of doubles, the same on any machine."""
    from hashlib import sha256

    found = sha256()
    for array in arrays:
        found.update(np.ascontiguousarray(array, "<f8").data)
    return found.hexdigest()


def digest_text(text: str) -> str:
    from hashlib import sha256

    return sha256(text.encode(errors="backslashreplace")).hexdigest()
