"""Warnings that point at the caller's line."""

from __future__ import annotations

import sys
import warnings


def warn(message: str) -> None:
    """However deep in the package it is given."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
