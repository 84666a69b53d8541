"""Reads a home's past from the files that people have, as slot means."""

from edge.history.hints import Hints
from edge.history.reader import History, read_history

__all__ = ["Hints", "History", "read_history"]
