"""Show a study's progress on standard error."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from rich.console import Console
from rich.progress import Progress

T = TypeVar("T")


class Track(Protocol):
    """Yields the items of one stage of a study, and may show how far it has come."""

    def __call__(self, items: Sequence[T], stage: str) -> Iterator[T]: ...


def silently(items: Sequence[T], stage: str) -> Iterator[T]:
    return iter(items)


def on_stderr(items: Sequence[T], stage: str) -> Iterator[T]:
    """A bar on a terminal, and one line in a log."""
    console = Console(stderr=True, highlight=False)
    if not console.is_terminal:
        console.print(f"{stage} ({len(items)})", markup=False)
        yield from items
        return
    with Progress(console=console, redirect_stdout=False) as bar:
        yield from bar.track(items, description=f"{stage:<30}")
