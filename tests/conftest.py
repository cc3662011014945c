import matplotlib
import pytest

from ssj_models.cli import main

matplotlib.use("Agg")


@pytest.fixture
def ssj(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder. Returns its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(line.split() if isinstance(line, str) else line)
        return status, *capsys.readouterr()

    return run
