import pytest

from shadeflow.core.errors import InputError
from shadeflow.pipeline.config.load import Layer, load_config

CLAIM = "claims: [{name: a, better: gradient, "


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("terms: {gradient: 'mine.py:f'}", "'gradient' is reserved"),
        ("terms: {up: mine.py}", "like mine.py:solve"),
        ("settings: [{name: a, weights: {upright: 1}}]", "define it under `terms`"),
        ("terms: {up: 'm.py:f'}\nsettings: [{name: a, weights: {upp: 1}}]", "line 2.*mean 'up'"),
        ("terms: {up: 'm.py:f'}\nsettings: [{name: a, weights: {up: -1}}]", "greater than"),
        ("settings: [{name: a, method: network}]", "Choose paper, auto or"),
        ("settings: [{name: a, method: auto, normals: '{shape}.npy'}]", "Keep one"),
        ("settings: [{name: a, normals: '{shape}/{index}.npy'}]", "cannot name the file"),
        ("settings: [{name: a, solver: auto}]", "with `method`.*under `solver`"),
        ("settings: [{name: a, method: auto, inputs: [a.h5]}]", "runs no custom code"),
        (CLAIM + "worse: intesity}]", "not a setting. Did you mean 'intensity'"),
        (CLAIM + "worse: gradient}]", "one setting twice"),
        (CLAIM + "worse: auto, measure: rotation_error}]", "mean 'rotation_error_deg'"),
        ("lights: {directions: [[0, 0, 0]]}", r"directions\[0\].* no direction"),
        ("solver: {restarts: -1}", "solver.restarts is '-1'"),
        ("appearance: {gamma: 0}", "appearance.gamma is '0'"),
    ],
)
def test_error_names_file_and_fix(tmp_path, text, message):
    (path := tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as raised:
        load_config([Layer.read(path)])
    assert "mine.yaml, line" in str(raised.value)


def test_sections_that_are_commented_out_are_empty(tmp_path):
    (path := tmp_path / "mine.yaml").write_text("terms:\nclaims:\nappearance:")
    assert load_config([Layer.read(path)]) == load_config([])


@pytest.mark.parametrize(("text", "inputs"), [("a.h5", ["a.h5"]), ("[a, 7]", ["a", "7"]), ("", [])])
def test_inputs_are_one_path_or_a_list(tmp_path, text, inputs):
    (path := tmp_path / "mine.yaml").write_text(
        f"settings:\n  - name: a\n    method: m.py:f\n    inputs: {text}"
    )
    assert load_config([Layer.read(path)]).settings[0].inputs == inputs
