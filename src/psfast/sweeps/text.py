"""Text in a stored cell."""

from __future__ import annotations

# A spreadsheet runs a cell that starts with one of these. The apostrophe is the guard itself.
_ACTIVE = ("=", "+", "-", "@", "'")


def guarded(text: str) -> str:
    is_active = text.lstrip().startswith(_ACTIVE) or text.startswith(("\t", "\r"))
    return "'" + text if is_active else text


def quoted(text: str) -> str:
    """Some spreadsheets also split at a semicolon or a tab."""
    is_plain = not any(mark in text for mark in ',;\t"\r\n')
    return text if is_plain else '"' + text.replace('"', '""') + '"'


def storable(label: str) -> str:
    """A file's name may hold bytes that are no text."""
    return label.encode(errors="backslashreplace").decode()
