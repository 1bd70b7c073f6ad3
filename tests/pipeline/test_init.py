from pathlib import Path

import pytest

from shadeflow.cli.commands.init import init
from shadeflow.core.errors import InputError
from shadeflow.pipeline.plan import plan_study, read_config_layers


def test_a_new_study_has_a_snakefile_a_config_profiles_and_the_sample(tmp_path, monkeypatch):
    init(tmp_path / "mon étude")
    monkeypatch.chdir(tmp_path / "mon étude")
    Path("config/config.yaml").write_text("")
    config = plan_study(read_config_layers(["config/quick.yaml"], {}))
    assert config.photos == "data/photos/photos.csv"
    profiles = {path.parent.name for path in Path().glob("config/profiles/*/config.yaml")}
    assert profiles == {"workstation", "slurm"}
    assert Path("Snakefile").is_file()


def test_nothing_is_overwritten_without_force(tmp_path, capsys):
    (snakefile := tmp_path / "Snakefile").write_text("mine")
    init(tmp_path)
    assert snakefile.read_text() == "mine"
    assert f"Kept the existing {snakefile}" in capsys.readouterr().out
    with pytest.raises(InputError, match="already contains"):
        init(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        init(snakefile, force=True)
    init(tmp_path, force=True, verbose=True)
    assert "include: SNAKEFILE" in snakefile.read_text()
    assert f"Wrote {snakefile}" in capsys.readouterr().out
