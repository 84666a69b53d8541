"""The paper's qualitative findings hold, on a simulated home and on measured ones."""

import json
import subprocess
import sys

import numpy as np
import pytest

from sim.studies.kristianstad.figures import summarise
from sim.studies.kristianstad.records import read_record
from sim.studies.kristianstad.study import run_study
from sim.studies.weather_file import normal_year, read_weather
from tests.rig import ROOT


def command(*arguments):
    line = [sys.executable, "-c", "from sim.cli import main; main()", "study", "kristianstad", *arguments]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=300)


def test_the_findings_hold_on_measured_homes(shared):
    names = ("hpm_587", "hpm_351", "swiss_2104831")
    records = [read_record(shared / "data/homes" / f"{name}.csv") for name in names]
    weather = read_weather(shared / "data/weather/stockholm_openmeteo_2022_2024.csv")
    study = run_study(records, normal_year(weather), 1)
    figures = summarise(study)
    assert "swiss_2104831 year 1" in figures.dropped
    assert all(0.5 < pump.fitted_share < 1 for pump in figures.pumps), "the SVR underestimates"
    assert np.all(np.diff([level.vcg_price for level in figures.levels]) < 0), "flexible homes are cheaper"
    assert np.all(np.diff([level.vcg_price_at_50_kw for level in figures.levels]) < 0)
    assert figures.example.winners > 0.8 * 137, "ramps spread a need over most homes"

    assert figures.even_household.shortfall_hours < figures.shortfall_hours

    some = study.offered_kw > 0
    need_kw, short = study.need_kw[some], study.short[some]
    assert short.any()
    for level in study.levels:
        vcg = level.paid[some] / level.cleared_kw[some]
        assert level.cleared_kw == pytest.approx(np.minimum(study.need_kw, study.offered_kw))
        assert np.all(vcg >= level.marginal_price[some] - 1e-6), "VCG is never below the marginal price"
        assert np.all(vcg[~short] < 4 + 1e-6), "and never dearer than reinforcing the grid"
        assert vcg[short] == pytest.approx(4)
        quarters = np.array_split(vcg[np.argsort(need_kw)], 4)
        assert np.all(np.diff([quarter.mean() for quarter in quarters]) > 0), "price rises with need"
        ample, scarce = level.prices(study.ample), level.prices(study.scarce)
        assert ample.vcg - ample.marginal < min(0.01, (scarce.vcg - scarce.marginal) / 2), "the two meet"


def test_the_command_runs_every_level_on_a_simulated_home_and_draws_three_pictures(tmp_path):
    result = command("--simulated", "1", "--json", "--out", tmp_path / "new")
    assert result.returncode == 0, result.stderr
    figures = json.loads(result.stdout)
    assert figures["auctions"] == 39_510
    assert [level["level"] for level in figures["levels"]] == list(range(1, 11))
    assert np.all(np.diff([level["vcg_price"] for level in figures["levels"]]) < 0)
    assert all(level["marginal_price"] < level["vcg_price"] < 4 for level in figures["levels"])
    assert sorted(figures["pictures"]) == sorted(map(str, (tmp_path / "new").iterdir()))
    assert [path.read_bytes()[:4] for path in (tmp_path / "new").iterdir()] == [b"\x89PNG"] * 3


def test_a_wrong_folder_is_refused_before_the_study_starts(tmp_path):
    (tmp_path / "file").touch()
    result = command("--out", tmp_path / "file")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == f"--out: cannot make the folder {tmp_path / 'file'}: File exists\n"
