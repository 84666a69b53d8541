"""The agent's [page] table."""

from pydantic import Field

from market.protocol.web import PageSettings


class HomePageSettings(PageSettings):
    port: int = Field(default=8470, ge=0, le=65535)
    """0 takes any free port."""
