"""The result of one check."""

from typing import Literal, NamedTuple

Verdict = Literal["ok", "warning", "failed", "skipped"]


class Check(NamedTuple):
    name: str
    verdict: Verdict
    found: str
    mend: tuple[str, ...] = ()
