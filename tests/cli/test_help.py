import pytest
import typer
from typer.testing import CliRunner

from shadeflow.cli.app import build_app

COMMANDS = [[name] for name in typer.main.get_command(build_app()).commands]


@pytest.mark.parametrize("arguments", [[], *COMMANDS], ids=str)
def test_flag_shows_no_value(arguments):
    text = CliRunner().invoke(build_app(), [*arguments, "--help"]).output
    assert "--help" in text
    assert "bool" not in text


def test_version_needs_no_command(run_command):
    assert CliRunner().invoke(build_app(), ["--version"]).output.startswith("shadeflow 0.")
    assert run_command("")[0] == 2
