import pytest

from edge.cli import main


@pytest.fixture
def heatbid(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in an empty folder. Gives its status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["heatbid", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        code, (out, err) = ended.value.code, capsys.readouterr()
        return (1, out, err + code) if isinstance(code, str) else (code, out, err)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HEATBID_CONFIG", str(tmp_path / "agent.toml"))
    return run
