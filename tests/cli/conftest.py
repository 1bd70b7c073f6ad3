import sys

import pytest

from shadeflow.cli.app import main


@pytest.fixture
def run_command(tmp_path, monkeypatch, capsys):
    """Run `shadeflow` in an empty directory, and return its exit status and its error stream."""
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["shadeflow", *arguments.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, capsys.readouterr().err

    return run
