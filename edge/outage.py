"""Logs a fault once, and its recovery once."""

import logging

log = logging.getLogger(__name__)


class Outage:
    def __init__(self, job: str) -> None:
        self._job = job
        self.problem: str | None = None

    def failed(self, cause: object) -> None:
        if self.problem is None:
            log.warning("%s failed: %s", self._job, cause)
        self.problem = str(cause)

    def worked(self) -> None:
        if self.problem is not None:
            log.info("%s works again", self._job)
            self.problem = None
