import threading

import pytest

from edge.home_assistant.commands import Commands
from edge.household import Household
from edge.preferences import FILE, load_preferences
from tests.edge.bench import Bench


class Home(Bench):
    def __init__(self, folder):
        super().__init__(folder, past=False, template={"name": None, "exponent": 2, "max_price": 7})
        self.household = Household(self.agent, lambda: self.now, threading.RLock(), lambda: None)
        self.commands = Commands(self.household)

    def ask(self, name, text, retained=False):
        self.commands.take(name, text.encode(), retained=retained)
        return load_preferences(self.config.state_dir)


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


def test_choices_are_saved_and_a_template_keeps_its_price(home):
    assert home.ask("template", "dear").template.label == "dear up to 7"
    assert home.ask("comfort", "20,5").indoor_floor_c == 20.5
    home.household.pause(hours=4)
    assert home.ask("pause", "ON").is_paused(home.now.wall + 86400)
    assert not home.ask("pause", "OFF").paused


@pytest.mark.parametrize(
    ("name", "text", "retained", "cause"),
    [
        ("pause", "ON", True, "retained"),
        ("pause", "maybe", False, "neither ON nor OFF"),
        ("comfort", "nan", False, "not a number"),
        ("comfort", "4", False, "indoor_floor_c"),
        ("comfort", "68", False, "indoor_floor_c"),
        ("comfort", "2" * 65, False, "the limit is 64"),
        ("template", "cheep", False, 'did you mean "cheap"?'),
    ],
)
def test_a_bad_command_is_refused_with_its_reason(home, caplog, name, text, retained, cause):
    home.ask(name, text, retained)
    assert cause in caplog.text
    assert not (home.config.state_dir / FILE).exists()


def test_a_command_that_changes_nothing_writes_nothing(home, caplog):
    for name, text in [("template", "custom"), ("comfort", "19.0"), ("pause", "OFF")]:
        home.ask(name, text)
    assert not (home.config.state_dir / FILE).exists()
    assert "Refused" not in caplog.text


def test_a_runaway_automation_is_rationed_but_a_pause_gets_through(home, caplog):
    for step in range(1, 101):
        chosen = home.ask("comfort", f"{10 + step / 10:.1f}")
    assert chosen.indoor_floor_c == 12
    assert caplog.text.count("too many changes") == 20
    assert home.ask("pause", "ON").paused
    assert home.ask("pause", "OFF").paused
    home.now = home.now._replace(monotonic=home.now.monotonic + 600)
    assert not home.ask("pause", "OFF").paused
    assert home.ask("comfort", "21").indoor_floor_c == 12
    assert "61 refusals before it were not logged" in caplog.text
