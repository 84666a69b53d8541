"""Shows that a heat pump obeys, and records it. The running agent needs only the record."""

from edge.commissioning.record import connect_as_commissioned, mark_commissioned, read_commissioning

__all__ = ["connect_as_commissioned", "mark_commissioned", "read_commissioning"]
