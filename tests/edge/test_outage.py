from types import SimpleNamespace

from edge.outage import Outage


def test_a_crash_at_every_poll_is_one_outage_though_the_ticks_between_work(monkeypatch, caplog):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr("edge.outage.time", clock)
    outage = Outage("The cycle", calm_seconds=30)
    for now in range(120):
        if now % 10 == 0 and now < 100:
            outage.crashed(RuntimeError("a bug"))
        else:
            outage.worked()
    assert (caplog.text.count("An unexpected fault"), outage.problem) == (1, "a bug")
    now = 120
    outage.worked()
    assert outage.problem is None
