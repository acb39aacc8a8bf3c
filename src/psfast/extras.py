"""Imports an optional package, or says how to install it."""

from __future__ import annotations

from importlib import import_module
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}; install it with pip install "
            f"'psfast[{extra}]', or in a clone with pip install '.[{extra}]'"
        ) from error
