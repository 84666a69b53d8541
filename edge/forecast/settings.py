"""The `[forecast]` table of the agent's configuration."""

from typing import Literal

from pydantic import Field

from market.protocol.documents import Strict


class ForecastSettings(Strict):
    """One set of defaults serves every home."""

    model: Literal["profile", "paper"] = "profile"
    c: float = Field(default=0.2, gt=0, le=10)
    epsilon: float = Field(default=0.1, ge=0.01, le=1)
    max_rows: int = Field(default=2500, ge=100, le=10_000)
