import json
import shutil
from pathlib import Path

import pytest
import yaml

import shadeflow as sf
from shadeflow.pipeline.config.load import Layer, load_config
from shadeflow.pipeline.provenance import write_resolved_config, write_run_provenance


@pytest.fixture
def results(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "release/v4", tmp_path / "results")


@pytest.mark.parametrize(
    ("change", "is_stale"),
    [
        (lambda record: record["config"]["solver"].update(image_weight=1), True),
        (lambda record: record["config"].update(perturbation_deg=10), True),
        (lambda record: record.update(solver_code="edited"), True),
        (lambda record: record["config"]["figures"].update(width_in=4), False),
    ],
)
def test_sweep_is_stale_if_the_main_experiment_was_solved_differently(results, change, is_stale):
    path = results / "provenance/reconstructions.csv.json"
    change(record := json.loads(path.read_text()))
    path.write_text(json.dumps(record))
    study = sf.load_study(results)
    for read_table in (study.sweep, study.verdicts):
        if is_stale:
            with pytest.raises(sf.InputError, match="out of date"):
                read_table("noise")
        else:
            assert len(read_table("noise"))


def test_only_the_redefined_sweep_is_stale(results):
    config = yaml.safe_load((results / "resolved.yaml").read_text())
    config["sweeps"]["noise"]["vary"] = {"noise": [0.5]}
    write_resolved_config(load_config([Layer(config)]), results)
    assert len(sf.load_study(results).sweep("image_weight"))
    with pytest.raises(sf.InputError, match=r"`sweeps\.noise` has changed"):
        sf.load_study(results).sweep("noise")


def test_saved_config_and_provenance_hold_no_absolute_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("mesh.obj", "term.py"):
        (tmp_path / name).write_text(name)
    content = {
        "results": str(tmp_path / "out"),
        "shapes": [{"name": "a", "kind": "mesh", "path": str(tmp_path / "mesh.obj")}],
        "terms": {"custom": f"{tmp_path}/term.py:compute_energy"},
        "settings": [{"name": "a", "weights": {"custom": 1}}],
    }
    config = load_config([Layer(content)])
    write_resolved_config(config, tmp_path / "out")
    write_run_provenance(tmp_path / "out/provenance.json", config, [])
    assert all(str(tmp_path) not in file.read_text() for file in (tmp_path / "out").iterdir())
    saved = load_config([Layer.read(tmp_path / "out/config.resolved.yaml")])
    assert (saved.shapes[0].path, saved.terms) == ("mesh.obj", {"custom": "term.py:compute_energy"})
    assert "mesh.obj" in json.loads((tmp_path / "out/provenance.json").read_text())["inputs"]
