"""When to stop searching, so that the result is ready in time on a machine of any speed."""

from collections.abc import Callable

# Steps in reserve: the next may be twice the longest so far, and finishing takes about as long as starting.
RESERVE = 4


class Deadline:
    """An `expired` for one call of `clear`, to be made just before it. The caller supplies the clock."""

    def __init__(self, seconds: float, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._asked = clock()
        self._end = self._asked + seconds
        self._longest = 0.0

    def __call__(self) -> bool:
        now = self._clock()
        self._longest, self._asked = max(self._longest, now - self._asked), now
        return now + RESERVE * self._longest >= self._end
