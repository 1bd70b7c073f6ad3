from pathlib import Path

import pytest

from shadeflow.core.errors import InputError
from shadeflow.pipeline.layout import ROOT
from shadeflow.pipeline.plan import plan_study, read_config_layers
from tests.workflow.studies import write_files


@pytest.fixture(autouse=True)
def use_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plan_config(text="", **overrides):
    Path("mine.yaml").write_text(text)
    return plan_study(read_config_layers(["mine.yaml"], overrides))


def test_each_layer_overrides_the_previous_one(tmp_path):
    write_files(tmp_path, {"config/config.yaml": "seed: 1\nnoise: 1\nimage_size: 50"})
    config = plan_config("noise: 2\nimage_size: 60", image_size=70)
    assert (config.seed, config.noise, config.image_size) == (1, 2, 70)


def test_the_sample_is_available_in_any_directory_and_can_be_disabled():
    manifest = Path(plan_config().photos)
    assert not manifest.is_absolute() and manifest.samefile(ROOT / "data/photos/photos.csv")
    assert plan_config("photos: null").photos is None
    assert plan_config(photos="null").photos is None


@pytest.mark.parametrize("directory", ["study/config", "study/data/meshes", "elsewhere"])
def test_the_default_config_does_not_replace_a_studys(directory, tmp_path, monkeypatch):
    write_files(tmp_path, {"study/config/config.yaml": "seed: 3"})
    start_directory = tmp_path / ("study" if directory == "elsewhere" else directory)
    (tmp_path / directory).mkdir(parents=True, exist_ok=True)
    monkeypatch.chdir(directory)
    with pytest.raises(InputError, match="default config would replace"):
        read_config_layers([], {}, start_directory)
    layers = read_config_layers([tmp_path / "study/config/config.yaml"], {}, start_directory)
    assert plan_study(layers).seed == 3


@pytest.mark.parametrize("name", ["config.yaml", "config/config.yml"])
def test_a_misplaced_config_is_not_ignored(name, tmp_path):
    write_files(tmp_path, {name: "seed: 3"})
    with pytest.raises(InputError, match=f"^{name} would be ignored"):
        read_config_layers([], {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shapes:\n- {name: a, kind: mesh, path: a.obj}", r"line 2: shapes\[0\].path .* got a.obj"),
        ("photos: data/photos/photos.csv", "line 1: photos must name an existing"),
        ("settings: [{name: a, method: 'a.py:f'}]", r"settings\[0\].method .* got a.py"),
        ("settings: [{name: a, method: 'mine.py:f', inputs: x}]", r"inputs .* got x"),
        ("results: mine.yaml/out", "mine.yaml is a file"),
    ],
)
def test_a_missing_file_is_refused(text, message):
    Path("mine.py").touch()
    with pytest.raises(InputError, match=f"^mine.yaml, .*{message}"):
        plan_config(text)


def test_a_missing_config_is_refused():
    with pytest.raises(InputError, match=r"absent\.yaml"):
        read_config_layers(["absent.yaml"], {})


def test_too_many_jobs_are_refused():
    shapes = [{"name": f"s{index}", "kind": "blob"} for index in range(500)]
    settings = [{"name": f"s{index}", "weights": {"intensity": 1}} for index in range(100)]
    sweeps = dict.fromkeys(plan_config().sweeps)
    assert plan_config(shapes=shapes[:480], settings=settings, sweeps=sweeps)
    with pytest.raises(InputError, match=r"101,\d\d\d jobs, and the limit is 100,000"):
        plan_config(shapes=shapes, settings=settings, sweeps=sweeps)
