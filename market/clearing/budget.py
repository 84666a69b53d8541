"""Work counted in place of time, so that a search cut short by a deadline can be repeated."""

from collections.abc import Callable


class Budget:
    """The work of one auction, in partial solutions examined.

    Every permission costs at least one unit, and nothing is counted after a refusal. So a limit equal to an
    earlier run's `spent` refuses at exactly the point where that run was refused, whatever refused it.
    """

    def __init__(self, limit: int | None = None, expired: Callable[[], bool] | None = None) -> None:
        self._limit, self._expired = limit, expired
        self.spent = 0
        self.stopped = False

    def allows(self) -> bool:
        """Whether one more short step may begin. Once refused, always refused."""
        self.stopped = (
            self.stopped
            or (self._limit is not None and self.spent >= self._limit)
            or (self._expired is not None and self._expired())
        )
        self.charge(1)
        return not self.stopped

    def charge(self, work: int) -> None:
        """Count work done."""
        if not self.stopped:
            self.spent += work
