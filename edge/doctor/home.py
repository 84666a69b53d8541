"""The checks of the page and of Home Assistant. Each gives nothing if its part is turned off."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from edge.doctor.check import Check
from edge.ipc.visit import Visit
from market.protocol.link import is_loopback

_NOT_RUNNING = "Only a running agent can tell."


def check_page(visit: Visit) -> Iterator[Check]:
    report = visit.report
    if not visit.config.page.enabled:
        return
    if not report.running:
        yield Check("page", "skipped", _NOT_RUNNING)
    elif report.page_url is None:
        mend = "Set a free port, and a host that this gateway has, under [page]. Then restart the agent."
        yield Check("page", "failed", "Not served, so the homeowner cannot reach it.", (mend,))
    elif not is_loopback(urlsplit(report.page_url).hostname or ""):
        yield Check("page", "ok", f"At {report.page_url}")
    elif is_loopback(visit.config.page.host):
        yield Check("page", "ok", f"At {report.page_url}, for this gateway only, as page.host says.")
    else:
        mend = "Run heatbid passcode if there is none, and restart the agent."
        yield Check("page", "warning", f"At {report.page_url}, which no phone reaches.", (mend,))


def check_home_assistant(visit: Visit) -> Iterator[Check]:
    settings = visit.config.home_assistant
    if settings is None:
        return
    if not visit.report.running:
        yield Check("home_assistant", "skipped", _NOT_RUNNING)
    elif problem := visit.report.problems.get("Home Assistant"):
        mend = ["Check the address and the login in [home_assistant.broker]."]
        if settings.room:
            mend += ["Nothing is bid until a fresh temperature comes on home_assistant.room.topic."]
        yield Check("home_assistant", "failed" if settings.room else "warning", problem, tuple(mend))
    else:
        yield Check("home_assistant", "ok", "The agent reports no fault.")
