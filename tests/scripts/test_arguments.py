import pytest

from shadeflow.core.errors import InputError
from shadeflow.io.arrays import save_arrays
from tests.scripts.support import SCRIPTS, run_script


@pytest.mark.parametrize("name", sorted(path.stem for path in SCRIPTS.glob("*.py")))
def test_help_describes_the_script(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        run_script(name, "--help")
    docstring = (SCRIPTS / f"{name}.py").read_text("utf-8").split('"""')[1]
    assert "".join(docstring.split()) in "".join(capsys.readouterr().out.split())


def test_a_bad_config_is_one_message(tmp_path, capsys):
    (config := tmp_path / "config.yaml").write_text("seed: -1")
    with pytest.raises(SystemExit, match="2"):
        run_script("sample_lights", tmp_path / "lights.npz", "--config", config)
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: {config}, line 1: seed")


def test_scores_do_not_overwrite_their_solves(tmp_path):
    save_arrays(path := tmp_path / "gradient.npz", mask=[True])
    with pytest.raises(InputError, match="would overwrite"):
        run_script("score_solves", path, path, tmp_path)
