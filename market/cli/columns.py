"""Tables for a terminal."""

from collections.abc import Sequence


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def named_figures(rows: Sequence[Sequence[str]]) -> list[str]:
    """Each row ends in a name that a user chose, where neither its length nor its script shifts a column."""
    width = max(len(cell) for row in rows for cell in row[:-1])
    return [
        "  ".join([*(cell.rjust(width) for cell in figures), _printable(name)]) for *figures, name in rows
    ]


def _printable(text: str) -> str:
    """Spell out line breaks and terminal codes, so that a name cannot pass for another row."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
